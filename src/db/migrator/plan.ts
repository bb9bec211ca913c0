import { type AdoptionPlan, type AdoptOptions, exposeSteps, planAdoption } from "./adopt.ts";
import { COLUMNS, ZONELESS } from "./columns.ts";
import { defaultSteps } from "./defaults.ts";
import { indexSteps, staleIndexSteps } from "./indexes.ts";
import type { DatabaseState } from "./inspect.ts";
import { displaceAutovacuum, GIVE_WAY } from "./locks.ts";
import { refuseForeignTable, refuseSoftDeletion } from "./obstacles.ts";
import { findMisfit, refuse, refuseIncompatible } from "./refusals.ts";
import { LIFT_TIMEOUTS } from "./session.ts";
import type { Adoption, TableShape } from "./shape.ts";
import { type IdType, readSql, type Step, tableName } from "./sources.ts";
import {
  batchKeySteps,
  batchNumberSteps,
  dataApiSteps,
  functionSteps,
  migrationSteps,
  recordSteps,
  sparedHelperSteps,
  storedWatchSteps,
  tableSteps,
  triggerSteps,
  upgradeLockSteps,
} from "./steps.ts";

export interface Plan {
  /** Where the table is, or will be. */
  tableSchema: string;
  /** Run in one transaction. Steps that lock the user's table come as late as they can, so that writers wait the least. */
  steps: Step[];
  /** Further transactions, for what needs `steps` to have committed. Nodes work without them. */
  followUps: Step[][];
  /** Run afterwards, one statement each, outside any transaction. */
  concurrentSteps: Step[];
  /** What the user should know, and no step can settle. */
  notes: string[];
}

export interface MigrateOptions extends AdoptOptions {
  tableSchema?: string | undefined;
  idType?: IdType | undefined;
  adopt?: boolean | undefined;
  /** Leaves the indexes that an existing table lacks to a later run. */
  skipIndexes?: boolean;
}

function adoptionOf(state: DatabaseState, options: MigrateOptions): AdoptionPlan | undefined {
  const { table, tableSchema } = state;
  if (!options.adopt) {
    if (table) refuseForeignTable(table, tableSchema, tableName(tableSchema));
    if (table?.adoption) refuseSoftDeletion(table, tableName(tableSchema), options.expose ?? []);
    if (table?.adoption && options.timeZone && options.timeZone !== table.adoption.timeZone) {
      refuse(
        "time_zone_differs",
        `The table was adopted with the zone ${table.adoption.timeZone}, but PGBELL_TABLE_TIME_ZONE is ${options.timeZone}.`,
        "Correct the setting, or add --adopt to read its times in the new zone.",
      );
    }
    return undefined;
  }
  if (!table) {
    refuse(
      "table_missing",
      `There is no table ${tableSchema}.notifications to adopt.`,
      "Run your app's migrations first, name its schema in PGBELL_TABLE_SCHEMA, or leave out --adopt to get a new table.",
    );
  }
  if (options.idType && options.idType !== table.columns.notifiable_id) {
    refuse(
      "adoption_refused",
      `notifiable_id is of type ${table.columns.notifiable_id}, and adoption changes no type.`,
      "Leave out --id-type, or run it by itself afterwards.",
    );
  }
  const isOwnTable = !table.adoption && "pgbell_insert" in table.triggerComments && findMisfit(table) === undefined;
  if (isOwnTable && tableSchema !== "public" && state.publicTableExists) {
    refuse(
      "adoption_refused",
      `public.notifications cannot be adopted while pgbell runs on its own table, ${tableSchema}.notifications.`,
      "Stop the nodes, run `pgbell uninstall`, and adopt without PGBELL_TABLE_SCHEMA.",
    );
  }
  return isOwnTable ? undefined : planAdoption(table, tableName(tableSchema), options);
}

function shapeOf(state: DatabaseState, idType: IdType | undefined, adoption: Adoption | null | undefined): TableShape {
  const { notifiable_id, created_at, data = "jsonb" } = state.table?.columns ?? {};
  const formerIdType = COLUMNS.notifiable_id?.own.find((type) => type === state.installation?.idType);
  return {
    schema: state.tableSchema,
    idType: idType ?? notifiable_id ?? formerIdType ?? "text",
    adopted: adoption
      ? { ...adoption, zonelessCreatedAt: created_at === ZONELESS, dataIsJsonb: data === "jsonb" }
      : undefined,
  };
}

/** What it takes to bring the database up to date: nothing at all when it is. */
export function planMigration(state: DatabaseState, options: MigrateOptions): Plan {
  refuseIncompatible(state);
  const { table } = state;
  const name = tableName(state.tableSchema);
  const adopting = adoptionOf(state, options);
  const shape = shapeOf(state, options.idType, adopting?.adoption ?? table?.adoption);
  const migrations = migrationSteps(state);
  const reshaping = [
    ...tableSteps(state, shape),
    ...defaultSteps(state, shape),
    ...(adopting?.steps ?? []),
    ...(table ? staleIndexSteps(table, shape) : []),
  ];
  const attaching = [
    ...exposeSteps(table, name, options.expose ?? []),
    ...triggerSteps(table, shape),
    ...batchKeySteps(table, shape),
  ];
  const reserve = { description: "Reserve the table; writers go on", sql: displaceAutovacuum(name) };
  const defining = functionSteps(state, shape);
  const steps = [
    ...(table && reshaping.length + attaching.length > 0 ? [reserve] : []),
    ...recordSteps(state),
    ...upgradeLockSteps(state, shape, migrations),
    ...migrations,
    ...batchNumberSteps(state, shape),
    ...reshaping,
    ...defining,
    ...attaching,
    ...dataApiSteps(state, shape),
  ];
  if (steps.length > 0) {
    const renew = table && table.columns.notifiable_id !== shape.idType ? "select pgbell.reset_feed();\n" : "";
    steps.push({ description: "Start the feed", sql: `${renew}select from pgbell.check_feed(null);` });
  }
  const concurrentSteps = table && !options.skipIndexes ? indexSteps(table, shape) : [];
  const followUps = [storedWatchSteps(state, defining), sparedHelperSteps(state, shape)];
  return { tableSchema: state.tableSchema, steps, followUps, concurrentSteps, notes: adopting?.notes ?? [] };
}

export function printPlan({ steps, followUps, concurrentSteps, notes }: Plan): string {
  // A column's name may hold a line break, which would end the comment.
  const comment = (text: string): string => `-- ${text.replace(/[\r\n]/g, " ")}\n`;
  const print = ({ description, sql }: Step): string => `${comment(description)}${sql.trim()}\n`;
  const begin = `begin isolation level read committed;\n${readSql("install/settings.sql")}${GIVE_WAY}\n`;
  const transactions = [steps, ...followUps].flatMap((part) =>
    part.length > 0 ? [begin, ...part.map(print), "commit;\n"] : [],
  );
  const builds = concurrentSteps.length > 0 ? [LIFT_TIMEOUTS, ...concurrentSteps.map(print)] : [];
  const parts = [...notes.map(comment), ...transactions, ...builds];
  return parts.join("\n") || "-- The database is up to date.\n";
}
