import { codeOf, PgbellError } from "../../errors.ts";
import { pause } from "../../timers.ts";
import type { Sql } from "../connect.ts";

const MIGRATION_LOCK = "x'706762656c6c0004'::bigint";
const WRITER_WAIT_MS = 100;
const BUSY_TABLE_PATIENCE_MS = 30_000;

/**
 * Runs `work` while no other process migrates; `sql` needs a second connection for it. The lock is polled, since a
 * waiting statement would deadlock with `create index concurrently`. It belongs to an idle transaction, which has no
 * snapshot and survives a transaction pooler.
 */
export async function withMigrationLock<T>(sql: Sql, work: () => Promise<T>): Promise<T> {
  for (;;) {
    const outcome = await sql.begin("isolation level read committed", async (holder) => {
      const [locked] = await holder.unsafe(`select where pg_try_advisory_xact_lock(${MIGRATION_LOCK})`);
      if (!locked) return undefined;
      await holder.unsafe("set local idle_in_transaction_session_timeout = 0");
      return { result: await work() };
    });
    if (outcome) return outcome.result;
    await pause(100);
  }
}

/** Runs DDL in one transaction. Writers queue behind a statement that waits for a lock, so it steps back and retries. */
export async function runGivingWay(sql: Sql, statements: string[]): Promise<void> {
  const deadline = Date.now() + BUSY_TABLE_PATIENCE_MS;
  for (;;) {
    try {
      await sql.begin("isolation level read committed", async (transaction) => {
        await transaction.unsafe(`set local lock_timeout = ${WRITER_WAIT_MS}; set local statement_timeout = 0`);
        for (const statement of statements) await transaction.unsafe(statement);
      });
      return;
    } catch (cause) {
      if (!["55P03", "40P01"].includes(codeOf(cause) ?? "")) throw cause;
      if (Date.now() > deadline) {
        throw new PgbellError("table_busy", "An open transaction has kept a table locked for 30 s; nothing changed.", {
          hint: "Find it in pg_stat_activity, end it or wait for it, and try again.",
          status: 500,
          cause,
        });
      }
      await pause(400);
    }
  }
}
