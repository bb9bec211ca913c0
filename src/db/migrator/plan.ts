import type { DatabaseState } from "./inspect.ts";
import { refuseIncompatible } from "./refusals.ts";
import {
  fillIn,
  hashOf,
  type IdType,
  OLDEST_COMPATIBLE_VERSION,
  quoteName,
  quoteText,
  readSql,
  readSqlFolder,
  SCHEMA_VERSION,
  type TableShape,
  tableName,
} from "./sources.ts";

export interface Step {
  description: string;
  sql: string;
}

export interface Plan {
  /** Run in one transaction. Steps that lock the user's table come last, so that writers wait the least. */
  steps: Step[];
  /** Run afterwards, one statement each, outside any transaction. */
  concurrentSteps: Step[];
}

export interface MigrateOptions {
  tableSchema?: string | undefined;
  idType?: IdType | undefined;
}

function migrationSteps(state: DatabaseState): Step[] {
  return readSqlFolder("migrations")
    .filter(({ name }) => !(name in state.migrations))
    .map(({ name, text }) => ({
      description: `Run the migration ${name}`,
      sql: `${text}\ninsert into pgbell.migrations (name, hash) values (${quoteText(name)}, '${hashOf(text)}');`,
    }));
}

function tableSteps({ table, tableSchemaExists }: DatabaseState, shape: TableShape): Step[] {
  const name = tableName(shape.schema);
  if (table) {
    if (table.columns.notifiable_id === shape.idType) return [];
    const sql = `alter table ${name} alter notifiable_id type ${shape.idType} using notifiable_id::text::${shape.idType};`;
    return [{ description: `Change notifiable_id to ${shape.idType}`, sql }];
  }
  const definition = readSql("notifications.sql")
    .replace("notifiable_id text", `notifiable_id ${shape.idType}`)
    .replace(/(?<=(?:exists|on) )notifications(?= \()/g, name);
  const schema = tableSchemaExists ? "" : `create schema ${quoteName(shape.schema)};\n`;
  const revoke = fillIn(readSql("install/revoke_api_roles.sql"), shape);
  return [{ description: `Create ${shape.schema}.notifications`, sql: `${schema}${definition}\n${revoke}` }];
}

function functionSteps({ installation, hooks }: DatabaseState, shape: TableShape): Step[] {
  const join = (files: { text: string }[]): string => fillIn(files.map(({ text }) => text).join("\n"), shape);
  const functions = join(readSqlFolder("functions"));
  const hash = hashOf(functions);
  const missingHooks = readSqlFolder("hooks").filter(({ name }) => !hooks.includes(name));
  const current = installation?.functionsHash === hash && installation.version === SCHEMA_VERSION;
  if (current && !installation.objectsMissing && missingHooks.length === 0) return [];
  const sql = [
    // Bodies may then refer to functions of later files.
    "set local check_function_bodies = off;",
    installation && installation.idType !== shape.idType ? "drop function if exists pgbell.to_id;" : "",
    functions,
    join(missingHooks),
    readSql("install/rights.sql"),
    "delete from pgbell.installation;",
    "insert into pgbell.installation (version, oldest_compatible_version, functions_hash, table_schema, id_type, objects)",
    `values (${SCHEMA_VERSION}, ${OLDEST_COMPATIBLE_VERSION}, '${hash}', ${quoteText(shape.schema)}, '${shape.idType}',`,
    `(${readSql("install/objects.sql")}));`,
  ];
  return [{ description: "Define the functions", sql: sql.join("\n") }];
}

function attachSteps({ table }: DatabaseState, shape: TableShape): Step[] {
  const steps = readSqlFolder("triggers")
    .filter(({ name }) => !table?.enabledTriggers.includes(name))
    .map(({ name, text }) => ({ description: `Put the trigger ${name} in place`, sql: fillIn(text, shape) }));
  if (table?.hasBatchKey) return steps;
  return [...steps, { description: "Tie batch_id to its batch", sql: fillIn(readSql("install/batch_key.sql"), shape) }];
}

function indexSteps({ table }: DatabaseState, shape: TableShape): Step[] {
  if (!table) return [];
  const indexes = readSql("notifications.sql").matchAll(
    /create (unique )?index if not exists (\w+)\s+on notifications ([^;]+);/g,
  );
  return [...indexes]
    .filter(([, , name = ""]) => !table.validIndexes.includes(name))
    .flatMap(([, unique = "", name, definition]) => [
      {
        description: `Clear what an interrupted build of ${name} may have left`,
        sql: `drop index concurrently if exists ${quoteName(shape.schema)}.${name};`,
      },
      {
        description: `Build the index ${name}`,
        sql: `create ${unique}index concurrently ${name} on ${tableName(shape.schema)} ${definition};`,
      },
    ]);
}

/** What it takes to bring the database up to date: nothing at all when it is. */
export function planMigration(state: DatabaseState, options: MigrateOptions): Plan {
  refuseIncompatible(state);
  // An old node restarted during a rolling deploy must not put its own functions back.
  if (state.installation && state.installation.version > SCHEMA_VERSION) return { steps: [], concurrentSteps: [] };
  const idType = options.idType ?? state.table?.columns.notifiable_id ?? state.installation?.idType ?? "text";
  const shape = { schema: state.tableSchema, idType };
  const steps = [
    ...migrationSteps(state),
    ...tableSteps(state, shape),
    ...functionSteps(state, shape),
    ...attachSteps(state, shape),
  ];
  if (steps.length > 0) {
    const renew = state.table && state.table.columns.notifiable_id !== idType ? "select pgbell.reset_feed();\n" : "";
    steps.push({ description: "Start the feed", sql: `${renew}select from pgbell.check_feed();` });
  }
  return { steps, concurrentSteps: indexSteps(state, shape) };
}

export function printPlan({ steps, concurrentSteps }: Plan): string {
  const print = ({ description, sql }: Step): string => `-- ${description}\n${sql.trim()}\n`;
  const transaction = steps.length > 0 ? ["begin;\n", ...steps.map(print), "commit;\n"] : [];
  return [...transaction, ...concurrentSteps.map(print)].join("\n") || "-- The database is up to date.\n";
}
