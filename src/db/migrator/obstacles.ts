import { COLUMNS, type ColumnRule, marksSoftDeletion, TEXTS, ZONED, ZONELESS } from "./columns.ts";
import type { Table } from "./inspect.ts";
import { ELSEWHERE, findMisfit, refuse } from "./refusals.ts";
import { quoteName } from "./sources.ts";

/** Why a table cannot be adopted as it stands. */
interface Obstacle {
  fault: string;
  /** What the user can do, as parts of a sentence. `hintOf` adds the choice of a separate table for pgbell. */
  remedies: string[];
}

/** The column that holds pgbell's batches once the table is adopted. */
export function chooseBatchColumn(table: Table): string {
  const isTaken =
    "batch_id" in table.columns && !table.batchColumns.includes("batch_id") && findMisfit(table) !== undefined;
  return table.adoption?.batchColumn ?? (isTaken ? "pgbell_batch_id" : "batch_id");
}

/** The rules by the names that the columns have once the table is adopted. */
export function rulesFor(table: Table): (readonly [string, ColumnRule])[] {
  const batchColumn = chooseBatchColumn(table);
  return Object.entries(COLUMNS).map(([column, rule]) => [column === "batch_id" ? batchColumn : column, rule]);
}

/** An expression that gives each of the column's values the wanted type, if there is one. */
function conversionOf(table: Table, column: string, wanted: string | undefined): string | undefined {
  const type = table.columns[column] ?? "";
  if (wanted === "jsonb") return `to_jsonb(${column})`;
  const casts =
    wanted === "text" ||
    (wanted === "uuid" && table.idsAreUuids && !table.isReferredTo) ||
    (wanted === ZONED && [ZONELESS, "date"].includes(type)) ||
    (wanted === "text[]" && TEXTS.some((text) => type === `${text}[]`));
  return casts ? `${column}::${wanted}` : undefined;
}

function obstacleIn(
  table: Table,
  name: string,
  [column, rule]: readonly [string, ColumnRule],
  consented: boolean,
): Obstacle | undefined {
  const obstacle = (fault: string, ...remedies: (string | false | undefined)[]): Obstacle => ({
    fault: `its column ${column} ${fault}`,
    remedies: remedies.filter((remedy) => typeof remedy === "string"),
  });
  const alter = `alter table ${name}`;
  const rename = !rule.required && `rename ${column} (${alter} rename ${column} to own_${column})`;
  const type = table.columns[column];
  if (type === undefined) {
    return rule.required ? obstacle("is missing", `add ${column}`, "rename the column that does its job") : undefined;
  }
  if (!rule.adoptable.includes(type)) {
    const [wanted] = rule.own;
    const conversion = conversionOf(table, column, wanted);
    const dropDefault = column in table.defaults ? `alter ${column} drop default, ` : "";
    const convert = `convert ${column} (${alter} ${dropDefault}alter ${column} type ${wanted} using ${conversion})`;
    return obstacle(`is of type ${type}, not ${rule.adoptable.join(" or ")}`, conversion && convert, rename);
  }
  if (column === "id" && !table.idIsKey) {
    const key = table.hasPrimaryKey ? "alter id set not null, add unique (id)" : "add primary key (id)";
    return obstacle("is no key", `make id a key (${alter} ${key})`);
  }
  if (rule.nullable && table.notNull.includes(column)) {
    return obstacle("is NOT NULL", `allow nulls in ${column} (${alter} alter ${column} drop not null)`, rename);
  }
  if (rule.effect && !consented) {
    const accept = `accept that meaning with \`pgbell migrate --adopt --expose ${column}\``;
    return obstacle(`has a meaning in pgbell, which ${rule.effect}`, rename, accept);
  }
  return undefined;
}

/** The column that marks rows as deleted, unless a trigger on it shows that the user has seen to those rows. */
export function softDeletionColumn(table: Table): string | undefined {
  return Object.keys(table.columns).find(
    (column) => marksSoftDeletion(column) && !table.triggerColumns.includes(column),
  );
}

/** To expose the column is to accept that such rows show. */
function softDeletionIn(table: Table, name: string, expose: readonly string[]): Obstacle | undefined {
  const column = softDeletionColumn(table);
  if (column === undefined || expose.includes(column) || (table.adoption && !table.hiddenBy[column])) return undefined;
  return {
    fault: `its column ${column} marks rows as deleted, which pgbell would go on listing and counting`,
    remedies: [
      `have your app delete rows for good (delete from ${name} where ${quoteName(column)} is not null; alter table ${name} drop ${quoteName(column)})`,
      `accept that they show with \`pgbell migrate --adopt --expose ${column}\``,
    ],
  };
}

/** For a table that is adopted already. */
export function refuseSoftDeletion(table: Table, name: string, expose: readonly string[]): void {
  const obstacle = softDeletionIn(table, name, expose);
  if (!obstacle) return;
  const remedies = ["have them archived by the trigger that `pgbell doctor` prints", ...obstacle.remedies];
  refuse("soft_deletes", `pgbell does not run on ${name}: ${obstacle.fault}.`, hintOf(remedies));
}

/** An obstacle that has no remedy goes first, so that nobody mends the others in vain. */
function findObstacle(table: Table, name: string, expose: readonly string[]): Obstacle | undefined {
  const meaningsKnown = table.adoption !== null || table.batchColumns.length > 0 || findMisfit(table) === undefined;
  const obstacles = rulesFor(table).flatMap(
    (entry) => obstacleIn(table, name, entry, meaningsKnown || expose.includes(entry[0])) ?? [],
  );
  return obstacles.find(({ remedies }) => remedies.length === 0) ?? obstacles[0] ?? softDeletionIn(table, name, expose);
}

function hintOf(remedies: string[]): string {
  return [...remedies, ELSEWHERE].join(", or ").replace(/^./, (first) => first.toUpperCase());
}

export function refuseUnadoptableTable(table: Table, name: string, expose: readonly string[]): void {
  const obstacle = findObstacle(table, name, expose);
  if (obstacle)
    refuse("adoption_refused", `The table cannot be adopted: ${obstacle.fault}.`, hintOf(obstacle.remedies));
}

/** It offers adoption only where that would succeed. */
export function refuseForeignTable(table: Table, schema: string, name: string): void {
  const misfit = findMisfit(table);
  if (misfit === undefined) return;
  const obstacle = findObstacle(table, name, []);
  const faults = obstacle && !obstacle.fault.startsWith(misfit) ? `${misfit}, and ${obstacle.fault}` : misfit;
  refuse(
    "table_foreign",
    `${schema}.notifications is not a table as pgbell makes it: ${faults}.`,
    hintOf(obstacle?.remedies ?? ["run `pgbell migrate --adopt` to take it over"]),
  );
}
