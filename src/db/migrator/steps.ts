import type { DatabaseState, Table } from "./inspect.ts";
import { lockAllTables } from "./locks.ts";
import { batchColumnOf, fillIn, substitute, type TableShape } from "./shape.ts";
import {
  hashOf,
  presentSchemaRecord,
  quoteName,
  quoteText,
  readSql,
  readSqlFolder,
  SCHEMA_VERSION,
  type Step,
  tableName,
} from "./sources.ts";
import { tableSql } from "./table.ts";

/** Mends what the tools that set up a test database leave of the schema pgbell. */
export function recordSteps({ lostRecord, schemaIsEmpty, table }: DatabaseState): Step[] {
  // Rails' schema.rb leaves an empty schema. This cannot be a restore under way, which makes functions before tables.
  if (schemaIsEmpty && table) return [{ description: "Replace the empty schema pgbell", sql: "drop schema pgbell;" }];
  if (!lostRecord) return [];
  const hashes = quoteText(JSON.stringify(lostRecord.migrations));
  const sql = `insert into pgbell.migrations (name, hash) select key, value from json_each_text(${hashes});`;
  return [{ description: "Record the migrations that the schema has had", sql }];
}

export function migrationSteps(state: DatabaseState): Step[] {
  return readSqlFolder("migrations")
    .filter(({ name }) => !(name in state.migrations))
    .map(({ name, text }) => ({
      description: `Run the migration ${name}`,
      sql: `${text}\ninsert into pgbell.migrations (name, hash) values (${quoteText(name)}, '${hashOf(text)}');`,
    }));
}

/** An upgrade that changes tables first locks them all, so that it cannot deadlock with a writer. */
export function upgradeLockSteps(
  { installation, table }: DatabaseState,
  shape: TableShape,
  migrations: Step[],
): Step[] {
  if (!installation || migrations.length === 0) return [];
  return [{ description: "Hold the writers", sql: lockAllTables(table && tableName(shape.schema)) }];
}

export function tableSteps({ table, tableSchemaExists }: DatabaseState, shape: TableShape): Step[] {
  const name = tableName(shape.schema);
  if (table) {
    if (table.columns.notifiable_id === shape.idType) return [];
    const sql = `alter table ${name} alter notifiable_id type ${shape.idType} using notifiable_id::text::${shape.idType};`;
    return [{ description: `Change notifiable_id to ${shape.idType}`, sql }];
  }
  const definition = tableSql(shape.idType, shape.schema);
  const schema = tableSchemaExists ? "" : `create schema ${quoteName(shape.schema)};\n`;
  const finish = fillIn(readSql("install/table_comments.sql"), shape);
  return [{ description: `Create ${shape.schema}.notifications`, sql: `${schema}${definition}\n${finish}` }];
}

export function functionSteps({ installation, routines }: DatabaseState, shape: TableShape): Step[] {
  const join = (files: { text: string }[]): string => fillIn(files.map(({ text }) => text).join("\n"), shape);
  const definitions = substitute(join([...readSqlFolder("functions"), { text: readSql("install/own_triggers.sql") }]), {
    schema_record: quoteText(JSON.stringify(presentSchemaRecord())),
  });
  const comments = join(readSqlFolder("comments"));
  const hash = hashOf(definitions + comments);
  const hooks = readSqlFolder("hooks");
  const missingHooks = hooks.filter(({ name }) => !routines.includes(name));
  if (installation?.functionsHash === hash && !installation.objectsMissing && missingHooks.length === 0) return [];
  const define = substitute(readSql("install/define.sql"), {
    definitions,
    missing_hooks: join(missingHooks),
    hook_names: `array[${hooks.map(({ name }) => quoteText(name)).join(", ")}]`,
    objects: readSql("install/objects.sql"),
    outside_dependents: readSql("install/outside_dependents.sql"),
    schema_version: String(SCHEMA_VERSION),
    functions_hash: quoteText(hash),
    table_schema: quoteText(shape.schema),
    id_type_name: quoteText(shape.idType),
  });
  return [{ description: "Define the functions", sql: `${define}\n${comments}` }];
}

/** Replacing a trigger resets every client, so each has a hash of its own, and only a changed one is replaced. */
export function triggerSteps(table: Table | undefined, shape: TableShape): Step[] {
  const files = readSqlFolder("triggers");
  const isHash = (comment: string | null): boolean => /^[0-9a-f]{64}$/.test(comment ?? "");
  const drops = Object.entries(table?.triggerComments ?? {})
    .filter(([name, comment]) => name.startsWith("pgbell_") && isHash(comment) && !files.some((f) => f.name === name))
    .map(([name]) => ({
      description: `Drop the trigger ${name}`,
      sql: `drop trigger if exists ${quoteName(name)} on ${tableName(shape.schema)};`,
    }));
  const changes = files.flatMap(({ name, text }) => {
    const hash = hashOf(fillIn(text, { ...shape, schema: "" }));
    if (table?.enabledTriggers.includes(name) && table.triggerComments[name] === hash) return [];
    const sql = `${fillIn(text, shape)}comment on trigger ${name} on ${tableName(shape.schema)} is '${hash}';`;
    return [{ description: `Put the trigger ${name} in place`, sql }];
  });
  return [...drops, ...changes];
}

/** For a table that is new to pgbell. The step may scan the table, so it runs before any lock that writers wait for. */
export function batchNumberSteps({ table, installation }: DatabaseState, shape: TableShape): Step[] {
  const column = batchColumnOf(shape);
  if (!table?.columns[column] || (installation && table.batchColumns.includes(column))) return [];
  const sql = fillIn(readSql("install/batch_numbers.sql"), shape);
  return [{ description: "Skip the batch numbers that are in use", sql }];
}

/** Also for a table that is yet to be made, which gets the default privileges of its schema. */
export function dataApiSteps({ table }: DatabaseState, shape: TableShape): Step[] {
  if (table && !table.isOpenToDataApi) return [];
  const sql = `select pgbell.close_to_data_api(${quoteText(tableName(shape.schema))});`;
  return [{ description: "Close the table to the roles anon and authenticated, if they exist", sql }];
}

export function sparedHelperSteps({ installation }: DatabaseState, shape: TableShape): Step[] {
  if (!installation || installation.version >= SCHEMA_VERSION) return [];
  const sql = fillIn(readSql("install/spared_helpers.sql"), shape);
  return [{ description: "Drop the functions that are no longer needed", sql }];
}

export function storedWatchSteps({ hasWatches }: DatabaseState, defining: Step[]): Step[] {
  if (defining.length === 0 || !hasWatches) return [];
  return [{ description: "Bring the stored watches up to date", sql: readSql("install/stored_watches.sql") }];
}

export function batchKeySteps(table: Table | undefined, shape: TableShape): Step[] {
  if (!table?.hasBatchKey) return [];
  const sql = `alter table ${tableName(shape.schema)} drop constraint notifications_pgbell_batch_fkey;`;
  return [{ description: "Drop the foreign key into the schema pgbell; triggers do its work", sql }];
}
