import { whenDue } from "../runtime/jobs.ts";
import { repeat } from "../runtime/repeat.ts";
import type { Runtime } from "../runtime/runtime.ts";

const SWEEP_ROWS = 1000;
const PRUNE_ROWS = 10_000;

/** Every node does the upkeep; row locks and a try-lock keep two nodes from doing the same work. */
export function registerUpkeep(runtime: Runtime): void {
  const { db, settings } = runtime;
  whenDue(runtime, "Surfacing and expiring rows", "sweep_due_at", async () => {
    const [{ more }] = await db.sql<[{ more: boolean }]>`select pgbell.sweep_due(${SWEEP_ROWS}) as more`;
    return more;
  });
  repeat(
    runtime,
    "Pruning the log",
    Math.min((settings.retentionSeconds * 1000) / 4, 10_000),
    async () => {
      const [{ more }] = await db.sql<[{ more: boolean }]>`
      select pgbell.prune_log(make_interval(secs => ${settings.retentionSeconds}), ${PRUNE_ROWS}) as more`;
      return more;
    },
    { needsTable: false },
  );
}
