import type postgres from "postgres";
import type { Sql } from "../connect.ts";
import { quoteText, readSql } from "./sources.ts";

export type Transaction = postgres.TransactionSql;

/** The timeouts that can end a single statement. Postgres has transaction_timeout from version 17. */
const STATEMENT_TIMEOUTS = ["statement_timeout", "lock_timeout", "transaction_timeout"];

/** For a printed script, which has a session of its own. */
export const LIFT_TIMEOUTS = `select set_config(name, '0', false) from pg_settings where name in (${STATEMENT_TIMEOUTS.map(quoteText).join(", ")});\n`;

/** A transaction that has no timeout, and works alike whatever the settings of the role and the database. */
export async function inMigratorTransaction<T>(sql: Sql, work: (transaction: Transaction) => Promise<T>): Promise<T> {
  const { result } = await sql.begin("isolation level read committed", async (transaction) => {
    const { state } = await transaction.unsafe("set local statement_timeout = 0");
    await transaction.unsafe(readSql("install/settings.sql"));
    // Behind a pooler the process id differs, and the session is not ours to change.
    await transaction.unsafe(
      `select set_config('idle_session_timeout', '0', false) where pg_backend_pid() = ${state.pid}`,
    );
    return { result: await work(transaction) };
  });
  return result;
}

/** Runs a statement that cannot be in a transaction, such as `create index concurrently`, without any timeout. */
export async function runWithoutTimeouts(sql: Sql, statement: string): Promise<void> {
  const timeouts = await sql<{ name: string }[]>`
    select name from unnest(${STATEMENT_TIMEOUTS}::text[]) name where current_setting(name, true) <> '0'`;
  if (timeouts.length === 0) return void (await sql.unsafe(statement));
  const lift = timeouts.map(({ name }) => `set ${name} = 0;`).join(" ");
  const restore = timeouts.map(({ name }) => `reset ${name};`).join(" ");
  const session = await sql.reserve();
  // Sent without waiting for answers. PgBouncer keeps to one server connection while any is due, so the statement
  // meets these settings, and no other client does.
  const outcomes = await Promise.allSettled([lift, statement, restore].map((text) => session.unsafe(text).execute()));
  session.release();
  for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
}
