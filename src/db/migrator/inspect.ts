import type { Sql } from "../connect.ts";
import { readSql, tableName } from "./sources.ts";

export interface Installation {
  version: number;
  oldestCompatibleVersion: number;
  functionsHash: string;
  tableSchema: string;
  idType: string;
  objectsMissing: boolean;
}

export interface Table {
  /** Column names with their types. */
  columns: Record<string, string>;
  partitioned: boolean;
  subscribed: boolean;
  isTable: boolean;
  enabledTriggers: string[];
  validIndexes: string[];
  hasBatchKey: boolean;
}

/** What the database holds now. Looking takes no lock that a writer could wait for. */
export interface DatabaseState {
  installation: Installation | undefined;
  /** Hashes by name. */
  migrations: Record<string, string>;
  hooks: string[];
  tableSchema: string;
  tableSchemaExists: boolean;
  table: Table | undefined;
}

export function emptyState(tableSchema = "public"): DatabaseState {
  const tableSchemaExists = tableSchema === "public";
  return { installation: undefined, migrations: {}, hooks: [], tableSchema, tableSchemaExists, table: undefined };
}

async function inspectInstallation(sql: Sql): Promise<Pick<DatabaseState, "installation" | "migrations" | "hooks">> {
  const [found] = await sql`select where to_regclass('pgbell.installation') is not null`;
  if (!found) return emptyState();
  const [[installation], migrations, routines] = await Promise.all([
    sql<Installation[]>`
      select version, oldest_compatible_version as "oldestCompatibleVersion", functions_hash as "functionsHash",
        table_schema as "tableSchema", id_type as "idType",
        not objects <@ (${sql.unsafe(readSql("install/objects.sql"))})::text[] as "objectsMissing"
      from pgbell.installation`,
    sql<{ name: string; hash: string }[]>`select name, hash from pgbell.migrations`,
    sql<{ name: string }[]>`select proname as name from pg_proc where pronamespace = 'pgbell'::regnamespace`,
  ]);
  return {
    installation,
    migrations: Object.fromEntries(migrations.map(({ name, hash }) => [name, hash])),
    hooks: routines.map(({ name }) => name),
  };
}

async function inspectTable(sql: Sql, schema: string): Promise<Table | undefined> {
  const [table] = await sql<Table[]>`
    select
      (select coalesce(json_object_agg(attname, format_type(atttypid, null)), '{}') from pg_attribute
        where attrelid = c.oid and attnum > 0 and not attisdropped) as columns,
      c.relkind = 'p' or c.relispartition or exists (select from pg_inherits where c.oid in (inhrelid, inhparent)) as partitioned,
      exists (select from pg_subscription_rel where srrelid = c.oid) as subscribed,
      c.relkind in ('r', 'p') as "isTable",
      array(select tgname::text from pg_trigger where tgrelid = c.oid and tgenabled in ('O', 'A')) as "enabledTriggers",
      array(select i.relname::text from pg_index x join pg_class i on i.oid = x.indexrelid
        where x.indrelid = c.oid and x.indisvalid) as "validIndexes",
      exists (select from pg_constraint
        where conrelid = c.oid and contype = 'f' and confrelid = to_regclass('pgbell.batches')) as "hasBatchKey"
    from pg_class c where c.oid = to_regclass(${tableName(schema)})`;
  return table;
}

export async function inspect(sql: Sql, wantedSchema: string | undefined): Promise<DatabaseState> {
  const installed = await inspectInstallation(sql);
  const tableSchema = wantedSchema ?? installed.installation?.tableSchema ?? "public";
  const [schema] = await sql`select from pg_namespace where nspname = ${tableSchema}`;
  return { ...installed, tableSchema, tableSchemaExists: !!schema, table: await inspectTable(sql, tableSchema) };
}
