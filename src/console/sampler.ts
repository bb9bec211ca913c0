import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import type { Runtime } from "../runtime/runtime.ts";
import { VERSION } from "../shared/package.ts";
import { pause } from "../shared/timers.ts";

const RETRY_MS = 2000;

/** Each call answers the columns of `pgbell.node_samples` for the time since the last. */
function createMeter({ feed, sockets, settings }: Runtime): () => object {
  const begin = () => ({ at: performance.now(), frames: feed.stats.frames, lags: 0, totalLagMs: 0, worstLagMs: 0 });
  let running = begin();
  feed.stats.watchLag((lagMs) => {
    running.lags++;
    running.totalLagMs += lagMs;
    running.worstLagMs = Math.max(running.worstLagMs, lagMs);
  });
  return () => {
    const ended = running;
    running = begin();
    return {
      problem: feed.problem?.message,
      wakeup_mode: feed.wakeupMode,
      sockets: sockets.open,
      max_sockets: settings.maxSockets,
      memory_bytes: process.memoryUsage.rss(),
      frames_per_second: ((running.frames - ended.frames) * 1000) / Math.max(running.at - ended.at, 1),
      lag_count: ended.lags,
      ...(ended.lags > 0 && { mean_lag_ms: ended.totalLagMs / ended.lags, worst_lag_ms: ended.worstLagMs }),
    };
  };
}

/** Writes this node's samples for as long as it runs, and answers the id under which it does. */
export function startSampling(runtime: Runtime): string {
  const { db, feed, log, stopping } = runtime;
  const identity = {
    node_id: randomUUID(),
    name: `${hostname()}/${process.pid}`,
    version: VERSION,
    started_at: new Date(),
  };
  const measure = createMeter(runtime);

  /** Answers how long to wait. Unlike other background work it goes on while the feed is broken, to report that. */
  async function record(): Promise<number> {
    const sample = JSON.stringify({ ...identity, ...measure(), stopped: stopping.aborted });
    if (feed.problem?.code === "database_unavailable") return RETRY_MS;
    try {
      const [{ wait }] = await db.sql<[{ wait: number }]>`select pgbell.record_sample(${sample}::text::jsonb) as wait`;
      return wait;
    } catch (error) {
      log.debug({ err: error }, "A sample for the console was not stored");
      return RETRY_MS;
    }
  }

  let sampling: Promise<void> | undefined;
  async function sample(): Promise<void> {
    while (!stopping.aborted) await pause(await record(), stopping);
  }
  runtime.onStart(() => {
    sampling = sample();
  });
  runtime.onStop(async () => {
    if (!sampling) return;
    // The last sample marks the node as stopped. If the database is away, the shutdown waits for it only briefly.
    const said = new AbortController();
    await Promise.race([sampling.then(record), pause(RETRY_MS / 2, said.signal)]);
    said.abort();
  });
  return identity.node_id;
}
