import { type Sql, withClient } from "../db/connect.ts";
import { withMigrationLock } from "../db/migrator/locks.ts";
import { runWithoutTimeouts } from "../db/migrator/session.ts";
import { quoteName, tableName } from "../db/migrator/sources.ts";
import { repeat } from "../runtime/repeat.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { pause } from "../shared/timers.ts";

const INDEX = "notifications_pgbell_read_idx";
const BATCH_ROWS = 500;
const BETWEEN_BATCHES_MS = 50;
const LONGEST_INTERVAL_MS = 60_000;

/** The table's schema, if the index is missing there or its build was interrupted. */
async function schemaWithoutIndex(sql: Sql): Promise<string | undefined> {
  const [row] = await sql<{ schema: string }[]>`
    select table_schema as schema from pgbell.installation where not exists (
      select from pg_index where indexrelid = to_regclass(format('%I.%I', table_schema, ${INDEX}::text)) and indisvalid)`;
  return row?.schema;
}

/** The index exists only where pruning is on. It holds no unread row, and writers go on while it is built. */
async function buildIndex(sql: Sql): Promise<void> {
  await withMigrationLock(sql, async () => {
    const schema = await schemaWithoutIndex(sql);
    if (schema === undefined) return;
    await runWithoutTimeouts(sql, `drop index concurrently if exists ${quoteName(schema)}.${INDEX}`);
    await runWithoutTimeouts(
      sql,
      `create index concurrently ${INDEX} on ${tableName(schema)} (read_at) where read_at is not null`,
    );
  });
}

export function registerReadPruning(runtime: Runtime, ageSeconds: number): void {
  const { db, stopping } = runtime;
  repeat(runtime, "Pruning read notifications", Math.min(ageSeconds * 250, LONGEST_INTERVAL_MS), async () => {
    if (await schemaWithoutIndex(db.sql)) await withClient(db.settings.url, buildIndex, stopping);
    const [{ more }] = await db.sql<[{ more: boolean }]>`
      select pgbell.prune_read(make_interval(secs => ${ageSeconds}), ${BATCH_ROWS}) as more`;
    if (more) await pause(BETWEEN_BATCHES_MS, stopping);
    return more;
  });
}
