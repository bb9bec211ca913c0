import type { Sql } from "../connect.ts";
import { TEXTS } from "./columns.ts";
import { inMigratorTransaction, type Transaction } from "./session.ts";
import type { Adoption } from "./shape.ts";
import { presentSchemaRecord, readSql, readSqlFolder, type SchemaRecord, tableName } from "./sources.ts";

interface Installation {
  version: number;
  functionsHash: string;
  tableSchema: string;
  idType: string;
  /** A function, view or trigger is gone, or a restore without privileges has opened a function to PUBLIC. */
  objectsMissing: boolean;
}

export interface Table {
  /** Column names with their types. */
  columns: Record<string, string>;
  /** Column names with their default expressions; identity and generated columns count as having one. */
  defaults: Record<string, string>;
  notNull: string[];
  idIsKey: boolean;
  /** `id` is of a text type, and the first rows all hold UUIDs. */
  idsAreUuids: boolean;
  hasPrimaryKey: boolean;
  /** By a foreign key. */
  isReferredTo: boolean;
  partitioned: boolean;
  subscribed: boolean;
  isTable: boolean;
  /** Supabase's `anon` or `authenticated` may use it, and no row-level security guards it. */
  isOpenToDataApi: boolean;
  enabledTriggers: string[];
  /** Trigger names with their comments, which hold the hash of the definition. */
  triggerComments: Record<string, string | null>;
  validIndexes: string[];
  invalidIndexes: string[];
  /** Names in the table's schema that an index of this table cannot take. */
  takenNames: string[];
  /** Columns that are known to hold pgbell's batches: its trigger watches them, or a foreign key says so. */
  batchColumns: string[];
  /** Columns that an enabled trigger names in its UPDATE OF. */
  triggerColumns: string[];
  /** It has the foreign key to pgbell.batches that schema version 1 made. */
  hasBatchKey: boolean;
  /** Columns with a foreign key to anything but pgbell.batches. */
  foreignKeyColumns: string[];
  adoption: Adoption | null;
  /** Hidden columns with the constraints that mark them. */
  hiddenBy: Record<string, string>;
}

/** What the database holds now. Looking takes no lock that a writer could wait for. */
export interface DatabaseState {
  installation: Installation | undefined;
  /** Hashes by name. */
  migrations: Record<string, string>;
  /** The names of all functions in the schema pgbell. */
  routines: string[];
  /** What pgbell.migrations held before a schema-only dump or a TRUNCATE emptied it. `migrations` then repeats it. */
  lostRecord?: SchemaRecord | undefined;
  /** The schema pgbell has its tables, but lacks what a restore makes last. */
  isHalfRestored?: boolean;
  /** There is a schema pgbell, with nothing in it. */
  schemaIsEmpty?: boolean;
  /** A watch may be stored. */
  hasWatches?: boolean;
  tableSchema: string;
  tableSchemaExists: boolean;
  table: Table | undefined;
  /** A table that has pgbell's triggers under another name: it was renamed or moved. */
  movedTable?: string | undefined;
  /** Whether `public.notifications` exists, wherever pgbell's table is. */
  publicTableExists?: boolean;
}

export function emptyState(tableSchema = "public"): DatabaseState {
  const tableSchemaExists = tableSchema === "public";
  return { installation: undefined, migrations: {}, routines: [], tableSchema, tableSchemaExists, table: undefined };
}

type Installed = Omit<DatabaseState, "tableSchema" | "tableSchemaExists" | "table">;

/** Version 1 kept no record but its table. */
async function readSchemaRecord(sql: Transaction, routines: string[]): Promise<SchemaRecord> {
  if (routines.includes("schema_record")) {
    const [{ record }] = await sql<[{ record: SchemaRecord }]>`select pgbell.schema_record() as record`;
    return record;
  }
  return { version: 1, migrations: Object.fromEntries(Object.entries(presentSchemaRecord().migrations).slice(0, 2)) };
}

async function inspectInstallation(sql: Transaction): Promise<Installed> {
  // A restore loads the data, then adds keys and indexes, and then triggers, in the order of their names.
  const [found] = await sql<
    { hasTables: boolean; schemaIsEmpty: boolean; hasKeys: boolean; hasTriggers: boolean; hasWatches: boolean }[]
  >`
    select to_regclass('pgbell.installation') is not null as "hasTables",
      not exists (select from pg_depend where refclassid = s.tableoid and refobjid = s.oid) as "schemaIsEmpty",
      exists (select from pg_index where indrelid = to_regclass('pgbell.migrations')) as "hasKeys",
      exists (select from pg_trigger where tgname = 'pgbell_update') as "hasTriggers",
      (pg_relation_size(to_regclass('pgbell.watch_definitions')) > 0) is true as "hasWatches"
    from pg_namespace s where s.nspname = 'pgbell'`;
  if (!found?.hasTables) return { ...emptyState(), schemaIsEmpty: found?.schemaIsEmpty ?? false };
  const hookNames = readSqlFolder("hooks").map(({ name }) => name);
  const [[installation], migrations, functions] = await Promise.all([
    sql<Installation[]>`
      select version, functions_hash as "functionsHash",
        table_schema as "tableSchema", id_type as "idType",
        not objects <@ array(select name from (${sql.unsafe(readSql("install/objects.sql"))}) present) or exists (
          select from pg_proc where pronamespace = 'pgbell'::regnamespace and prosecdef and proacl is null
            and proname = any (objects) and proname <> all (${hookNames}::text[])
        ) as "objectsMissing"
      from pgbell.installation`,
    sql<{ name: string; hash: string }[]>`select name, hash from pgbell.migrations`,
    sql<{ name: string }[]>`select proname as name from pg_proc where pronamespace = 'pgbell'::regnamespace`,
  ]);
  const routines = functions.map(({ name }) => name);
  const lostRecord = migrations.length === 0 ? await readSchemaRecord(sql, routines) : undefined;
  return {
    installation,
    migrations: lostRecord?.migrations ?? Object.fromEntries(migrations.map(({ name, hash }) => [name, hash])),
    routines,
    lostRecord,
    hasWatches: found.hasWatches,
    isHalfRestored: !found.hasKeys || (lostRecord !== undefined && !found.hasTriggers),
  };
}

/** The tables that have pgbell's triggers, by their quoted names. */
export async function findAttachedTables(sql: Transaction): Promise<{ name: string; schema: string }[]> {
  return sql<{ name: string; schema: string }[]>`
    select format('"%s".%I', replace(s.nspname, '"', '""'), c.relname) as name, s.nspname as schema
    from pg_trigger t join pg_class c on c.oid = t.tgrelid join pg_namespace s on s.oid = c.relnamespace
    where t.tgname = 'pgbell_insert'`;
}

async function holdsUuids(sql: Transaction, name: string): Promise<boolean> {
  const [readable] = await sql`select where has_table_privilege(${name}::text, 'select')`;
  if (!readable) return false;
  const others = await sql.unsafe(`
    select from (select id from ${name} limit 1000) first where replace(id::text, '-', '') !~* '^[0-9a-f]{32}$' limit 1`);
  return others.length === 0;
}

async function inspectTable(sql: Transaction, name: string): Promise<Table | undefined> {
  const [table] = await sql.unsafe<Omit<Table, "idsAreUuids">[]>(readSql("install/inspect_table.sql"), [name]);
  if (!table) return undefined;
  // A column may be named "constructor".
  for (const byColumn of [table.columns, table.defaults, table.hiddenBy]) Object.setPrototypeOf(byColumn, null);
  const idIsText = table.isTable && [...TEXTS, "character"].includes(table.columns.id ?? "");
  return { ...table, idsAreUuids: idIsText && (await holdsUuids(sql, name)) };
}

export function inspect(client: Sql, wantedSchema: string | undefined): Promise<DatabaseState> {
  return inMigratorTransaction(client, async (sql) => {
    const installed = await inspectInstallation(sql);
    const attached = await findAttachedTables(sql);
    const tableSchema = wantedSchema ?? installed.installation?.tableSchema ?? attached[0]?.schema ?? "public";
    const name = tableName(tableSchema);
    const [schema] = await sql`select from pg_namespace where nspname = ${tableSchema}`;
    const table = await inspectTable(sql, name);
    const movedTable = attached.find((other) => other.name !== name)?.name;
    const [inPublic] = await sql`select from pg_tables where schemaname = 'public' and tablename = 'notifications'`;
    return { ...installed, tableSchema, tableSchemaExists: !!schema, table, movedTable, publicTableExists: !!inPublic };
  });
}
