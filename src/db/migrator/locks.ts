import { codeOf, PgbellError } from "../../shared/errors.ts";
import { pause } from "../../shared/timers.ts";
import type { Sql } from "../connect.ts";
import { inMigratorTransaction } from "./session.ts";
import { quoteText } from "./sources.ts";

const MIGRATION_LOCK = "x'706762656c6c0004'::bigint";
/** The longest that writers queue behind a statement of ours that waits for a lock. */
export const GIVE_WAY = "set local lock_timeout = '100ms';";
const OUTWAIT_AUTOVACUUM = "set local lock_timeout = '3s';";
const BUSY_TABLE_PATIENCE_MS = 30_000;

/**
 * Runs `work` while no other process migrates; `sql` needs a second connection for it. The lock is polled, since a
 * waiting statement would deadlock with `create index concurrently`. An idle transaction holds the lock, since it has
 * no snapshot for an index build to wait for, and works behind a pooler.
 */
export async function withMigrationLock<T>(sql: Sql, work: () => Promise<T>): Promise<T> {
  for (;;) {
    const outcome = await inMigratorTransaction(sql, async (holder) => {
      const [locked] = await holder.unsafe(`select where pg_try_advisory_xact_lock(${MIGRATION_LOCK})`);
      return locked && { result: await work() };
    });
    if (outcome) return outcome.result;
    await pause(100);
  }
}

/** Runs DDL in one transaction. Writers queue behind a statement that waits for a lock, so it steps back and retries. */
export async function runGivingWay(sql: Sql, statements: string[], patienceMs = BUSY_TABLE_PATIENCE_MS): Promise<void> {
  const deadline = Date.now() + patienceMs;
  for (;;) {
    try {
      await inMigratorTransaction(sql, async (transaction) => {
        await transaction.unsafe(GIVE_WAY);
        for (const statement of statements) await transaction.unsafe(statement);
      });
      return;
    } catch (cause) {
      if (!["55P03", "40P01"].includes(codeOf(cause) ?? "")) throw cause;
      if (Date.now() > deadline) {
        throw new PgbellError(
          "table_busy",
          `An open transaction has kept a table locked for ${patienceMs / 1000} s, so the change is not finished.`,
          {
            hint: "Find it in pg_stat_activity, end it or wait for it, and run the command again, which resumes the work.",
            status: 500,
            cause,
          },
        );
      }
      await pause(400);
    }
  }
}

/**
 * Locks pgbell's tables and the user's at once, in the writers' order: `notify()` begins at the preferences, and an INSERT
 * at the user's table. In any other order, a writer that waits for one table would be holding the next.
 */
export function lockAllTables(userTable: string | undefined): string {
  const order = ["pgbell.preferences", userTable ?? [], "pgbell.rules"]
    .flat()
    .map((name) => `to_regclass(${quoteText(name)})`);
  const lockAll = (mode: string): string => `do $locks$
declare
  first constant regclass[] := array[${order.join(", ")}];
begin
  execute format('lock table %s in ${mode} mode', (
    select string_agg(c.oid::regclass::text, ', ' order by array_position(first, c.oid::regclass), c.relname) from pg_class c
    where c.oid = any (first) or (c.relnamespace = 'pgbell'::regnamespace and c.relkind = 'r')
  ));
end $locks$;`;
  return [OUTWAIT_AUTOVACUUM, lockAll("share update exclusive"), GIVE_WAY, lockAll("access exclusive")].join("\n");
}

/** Autovacuum yields only to a statement that has waited a second. Writers do not queue behind this lock. */
export function displaceAutovacuum(table: string): string {
  return `${OUTWAIT_AUTOVACUUM}\nlock table ${table} in share update exclusive mode;\n${GIVE_WAY}`;
}
