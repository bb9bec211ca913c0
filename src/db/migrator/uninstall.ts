import { PgbellError } from "../../shared/errors.ts";
import type { Sql } from "../connect.ts";
import { findAttachedTables } from "./inspect.ts";
import { displaceAutovacuum, runGivingWay, withMigrationLock } from "./locks.ts";
import { explainMigrationFailure } from "./migrate.ts";
import { inMigratorTransaction, type Transaction } from "./session.ts";
import { quoteName, readSql, readSqlFolder } from "./sources.ts";

/** Tables that hold nothing of the user's. Any other counts, so that a new table is never dropped unasked. */
const BOOKKEEPING =
  /^(channel_|delivery_|console_|node_)|^(migrations|installation|in_doubt|stuck_rows|deleted_batches|batch_totals|pauses|unsubscribe_keys|pusher_app|presence_changes|watch_rows|watch_changes)$/;

/** What the schema holds that nothing could bring back, such as "3 in pgbell.preferences". */
async function findLosses(sql: Transaction): Promise<string[]> {
  const tables = await sql<{ name: string }[]>`
    select relname as name from pg_class
    where relnamespace = 'pgbell'::regnamespace and relkind = 'r' and relpersistence = 'p' order by 1`;
  const losses: string[] = [];
  for (const { name } of tables.filter(({ name }) => !BOOKKEEPING.test(name))) {
    const isQueue = name === "deliveries";
    const [{ count }] = await sql.unsafe<[{ count: string }]>(
      `select count(*)::text from pgbell.${quoteName(name)} ${isQueue ? "where finished_at is null or state = 'failed'" : ""}`,
    );
    if (count !== "0") losses.push(`${count} ${isQueue ? "unsent " : ""}in pgbell.${name}`);
  }
  for (const { name, text } of readSqlFolder("hooks")) {
    const [replaced] = await sql`
      select from pg_proc where pronamespace = 'pgbell'::regnamespace and proname = ${name}
        and (prosrc = '' or strpos(${text}, '$$' || prosrc || '$$') = 0)`;
    if (replaced) losses.push(`your hook pgbell.${name}`);
  }
  return losses;
}

/** Drops the schema pgbell, and with it the triggers. The table and its rows stay. False if it was not installed. */
export async function uninstall(sql: Sql, { force = false } = {}): Promise<boolean> {
  return withMigrationLock(sql, async () => {
    const [installed] = await sql`select where to_regclass('pgbell.installation') is not null`;
    if (!installed) return false;
    const dependents = await inMigratorTransaction(sql, (transaction) =>
      transaction.unsafe<{ description: string }[]>(readSql("install/outside_dependents.sql")),
    );
    if (dependents.length > 0) {
      const list = dependents.map(({ description }) => description).join(", ");
      throw new PgbellError("uninstall_blocked", `Objects of yours depend on the schema pgbell: ${list}.`, {
        hint: "Drop or change them first; nothing was removed.",
      });
    }
    const losses = force ? [] : await inMigratorTransaction(sql, findLosses);
    if (losses.length > 0) {
      throw new PgbellError("uninstall_would_lose_data", `Uninstalling would lose: ${losses.join(", ")}.`, {
        hint: "Nothing was removed. Save them with `pg_dump --schema=pgbell`, and add --force.",
      });
    }
    const tables = await inMigratorTransaction(sql, findAttachedTables);
    await runGivingWay(sql, [...tables.map(({ name }) => displaceAutovacuum(name)), "drop schema pgbell cascade"]);
    return true;
  }).catch(explainMigrationFailure);
}
