import { codeOf } from "../../shared/errors.ts";
import type { Sql } from "../connect.ts";
import type { DatabaseState } from "../migrator/inspect.ts";
import { softDeletionColumn } from "../migrator/obstacles.ts";
import { quoteName, tableName } from "../migrator/sources.ts";
import { type Finding, fail, nameSome, warn } from "./finding.ts";

const SAMPLE_ROWS = 2000;
const SAMPLE_PAGES = 200;
const SCAN_TIMEOUT_MS = 1000;

/** The rows of a query that may scan the table; undefined if that takes too long, or the role may not read it. */
async function tryScan<Row extends object>(sql: Sql, query: string, values: string[] = []): Promise<Row[] | undefined> {
  try {
    return await sql.begin("isolation level read committed", async (transaction) => {
      await transaction.unsafe(`set local statement_timeout = ${SCAN_TIMEOUT_MS}; set local row_security = off`);
      return transaction.unsafe<Row[]>(query, values);
    });
  } catch (error) {
    if (["57014", "55P03", "42501"].includes(codeOf(error) ?? "")) return undefined;
    throw error;
  }
}

/** What keeps the unique index from being built, if anything does. */
export async function checkDuplicateKeys(sql: Sql, { tableSchema }: DatabaseState): Promise<Finding | undefined> {
  const name = tableName(tableSchema);
  const [indexed] = await sql`select where pgbell.has_dedupe_index()`;
  if (indexed) return undefined;
  const key = "dedupe_key, notifiable_id, notifiable_type";
  const duplicates = await tryScan(
    sql,
    `select from ${name} where dedupe_key is not null group by ${key} having count(*) > 1 limit 1`,
  );
  if (duplicates?.length === 0) return undefined;
  return warn(
    "dedupe_keys",
    `Some recipient ${duplicates ? "has" : "may have"} several rows with one dedupe_key, so the unique index cannot be built.`,
    "Take the key from all but the newest, and then migrate. To do so, run: " +
      `update ${name} set dedupe_key = null where id in (select id from (select id, row_number() over ` +
      `(partition by ${key} order by coalesce(surfaced_at, created_at) desc nulls last, id desc) as place ` +
      `from ${name} where dedupe_key is not null) ranked where place > 1);`,
  );
}

export async function checkTenantColumn(sql: Sql, { table }: DatabaseState): Promise<Finding | undefined> {
  const [{ name }] = await sql<[{ name: string | null }]>`select pgbell.tenant_column() as name`;
  if (name === null || table?.columns[name]) return undefined;
  return fail(
    "tenant_column",
    `The tenant column ${name} is gone, so sending fails.`,
    "Call pgbell.set_tenant_column with its new name, or with null.",
  );
}

/** Rows that land in an inbox which no token names. It goes by the first rows, the newest, and some pages between. */
export async function checkRecipientTypes(
  sql: Sql,
  { tableSchema }: DatabaseState,
  tokenType: string,
): Promise<Finding | undefined> {
  const name = tableName(tableSchema);
  const sample = await tryScan<{ type: string }>(
    sql,
    `select distinct pgbell.printable(coalesce(notifiable_type::text, '')) as type from (
      (select notifiable_type from ${name} limit ${SAMPLE_ROWS}) union all
      (select notifiable_type from ${name} order by id desc limit ${SAMPLE_ROWS}) union all
      (select notifiable_type from ${name} tablesample system (
        least(100, 100.0 * ${SAMPLE_PAGES} * 8192 / greatest(pg_relation_size($1::text::regclass), 1))))
    ) sample order by 1`,
    [name],
  );
  const types = sample?.map(({ type }) => type) ?? [];
  const found = `Types found: ${nameSome(types.map((type) => `'${type.slice(0, 80)}'`))}.`;
  if (types.includes("")) {
    return warn(
      "recipients",
      `Some rows have an empty notifiable_type, so they are in nobody's inbox. ${found}`,
      `Write the type that your tokens name, which is '${tokenType}' unless you change PGBELL_JWT_NOTIFIABLE_TYPE.`,
    );
  }
  if (types.length === 0 || types.includes(tokenType)) return undefined;
  const missed = await tryScan(sql, `select from ${name} where notifiable_type = $1 limit 1`, [tokenType]);
  if (missed?.length) return undefined;
  return warn(
    "recipients",
    `No ${missed ? "" : "sampled "}row has the notifiable_type '${tokenType}', which tokens name by default. ${found}`,
    "Set PGBELL_JWT_NOTIFIABLE_TYPE to your users' type. If your tokens have the claim notifiable_type, all is well.",
  );
}

export function checkSoftDeletion({ table, tableSchema }: DatabaseState): Finding | undefined {
  const column = table && softDeletionColumn(table);
  if (column === undefined) return undefined;
  const name = tableName(tableSchema);
  const [deletedAt, routine] = [quoteName(column), `${quoteName(tableSchema)}.archive_deleted_notification()`];
  return warn(
    "soft_deletes",
    `pgbell ignores the column ${column}, so rows that your app has deleted that way still show, and count as unread.`,
    "Delete such rows for good, and drop the column. Or, to have them archived, run: " +
      `create function ${routine} returns trigger language plpgsql as ` +
      "'begin new.archived_at := coalesce(new.archived_at, now()); return new; end'; " +
      `create trigger archive_deleted before insert or update of ${deletedAt}, archived_at on ${name} ` +
      `for each row when (new.${deletedAt} is not null) execute function ${routine}; ` +
      `update ${name} set archived_at = now() where ${deletedAt} is not null and archived_at is null;`,
  );
}
