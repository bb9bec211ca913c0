import { PgbellError } from "../../shared/errors.ts";
import { COLUMNS } from "./columns.ts";
import type { DatabaseState, Table } from "./inspect.ts";
import { hashOf, readSqlFolder, SCHEMA_VERSION } from "./sources.ts";

export const ELSEWHERE = "set PGBELL_TABLE_SCHEMA to give pgbell a table of its own in another schema.";

export function refuse(code: string, message: string, hint: string): never {
  throw new PgbellError(code, message, { hint, status: 500 });
}

function refuseUnwatchableTable(table: Table, name: string): void {
  if (!table.isTable) refuse("table_foreign", `${name} exists, but is not a table.`, `Rename it, or ${ELSEWHERE}`);
  if (table.partitioned) {
    refuse(
      "table_partitioned",
      `${name} is partitioned or inherited, so some writes would bypass its triggers.`,
      `Use a plain table, or ${ELSEWHERE}`,
    );
  }
  if (table.subscribed) {
    refuse(
      "table_subscribed",
      `${name} is filled by a logical replication subscription, which fires no statement triggers.`,
      "Run pgbell on the publishing database.",
    );
  }
}

/** Why pgbell cannot run on the table as it stands, if it cannot. */
export function findMisfit({ columns, adoption, foreignKeyColumns }: Table): string | undefined {
  for (const [name, rule] of Object.entries(COLUMNS)) {
    const column = name === "batch_id" ? (adoption?.batchColumn ?? name) : name;
    const type = columns[column];
    if (type === undefined) return `its column ${column} is missing`;
    if (!(adoption ? rule.adoptable : rule.own).includes(type)) return `its column ${column} is of type ${type}`;
    if (name === "batch_id" && foreignKeyColumns.includes(column))
      return `its column ${column} refers to another table`;
  }
  return undefined;
}

/** Throws unless this version can bring the database up to date, or run on it as it is. The columns are checked apart. */
export function refuseIncompatible(state: DatabaseState): void {
  const { installation, migrations, table, tableSchema, movedTable } = state;
  if (state.isHalfRestored) {
    refuse(
      "schema_without_data",
      "The schema pgbell is only partly there, as in the middle of a restore.",
      "Let a restore that is under way finish. Otherwise run `pgbell uninstall`, and migrate again.",
    );
  }
  const version = installation?.version ?? state.lostRecord?.version ?? 0;
  if (version > SCHEMA_VERSION) {
    refuse(
      "schema_too_new",
      `The schema pgbell has version ${version}, which is too new for this pgbell (version ${SCHEMA_VERSION}).`,
      "Upgrade pgbell.",
    );
  }
  if (installation && installation.tableSchema !== tableSchema && !table?.enabledTriggers.includes("pgbell_insert")) {
    refuse(
      "table_schema_differs",
      `pgbell is installed on ${installation.tableSchema}.notifications, but PGBELL_TABLE_SCHEMA is "${tableSchema}".`,
      "Correct the setting, move the table first with ALTER TABLE … SET SCHEMA, or run `pgbell uninstall` to start anew there.",
    );
  }
  if (state.routines.length > 0 && movedTable) {
    refuse(
      "table_moved",
      `pgbell's triggers are on ${movedTable}, not on ${tableSchema}.notifications.`,
      "Name its schema in PGBELL_TABLE_SCHEMA, give it its name back, or run `pgbell uninstall` to start anew.",
    );
  }
  const edited = readSqlFolder("migrations").find(
    ({ name, text }) => name in migrations && migrations[name] !== hashOf(text),
  );
  if (edited) {
    refuse(
      "migration_changed",
      `The migration ${edited.name} differs from the one that this database ran: the hashes do not match.`,
      "Reinstall the pgbell package; released migrations never change.",
    );
  }
  if (table) refuseUnwatchableTable(table, `${tableSchema}.notifications`);
}
