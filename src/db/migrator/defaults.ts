import { COLUMNS, defaultOf } from "./columns.ts";
import type { DatabaseState } from "./inspect.ts";
import type { TableShape } from "./shape.ts";
import { type Step, tableName } from "./sources.ts";

/** The default of `id` in schema version 1, as Postgres prints it. drizzle-kit cuts it off at its first cast. */
const FORMER_ID_DEFAULT =
  "((OVERLAY(lpad(to_hex(((date_part('epoch'::text, clock_timestamp()) * (4096000)::double precision))::bigint), 15, '0'::text)" +
  ` PLACING '7'::text FROM 13 FOR 0) || "right"((gen_random_uuid())::text, 17)))::uuid`;

/**
 * Gives a table that an ORM made the defaults that it lacks, and replaces pgbell's former default of `id`. It happens
 * only when pgbell is first installed on the table, or upgraded, so a default that the user drops or sets later stays
 * that way.
 */
export function defaultSteps({ table, installation }: DatabaseState, shape: TableShape): Step[] {
  if (!table) return [];
  const isNew = !("pgbell_insert" in table.triggerComments);
  // Adoption has defaults of its own, which fit the columns' types.
  const missing = isNew && !shape.adopted ? Object.keys(COLUMNS).filter((column) => !table.defaults[column]) : [];
  const outdated = (isNew || installation?.version === 1) && table.defaults.id === FORMER_ID_DEFAULT ? ["id"] : [];
  return [...outdated, ...missing].filter(defaultOf).map((column) => ({
    description: `Set the default of ${column}`,
    sql: `alter table ${tableName(shape.schema)} alter ${column} set default ${defaultOf(column)};`,
  }));
}
