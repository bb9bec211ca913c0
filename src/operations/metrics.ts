import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { ResetReason } from "../feed/frames.ts";
import type { Runtime } from "../runtime/runtime.ts";

const LOG_SIZE_TIMEOUT_MS = 1000;
const LAG_BUCKETS = [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];
/** Listed from the start, since `rate()` misses the first rise of a series that was absent. */
const NO_RESETS: Readonly<Record<ResetReason, number>> = {
  cursor_invalid: 0,
  cursor_expired: 0,
  log_lost: 0,
  triggers_repaired: 0,
  truncated: 0,
  scope_changed: 0,
  mutes_changed: 0,
  bulk_change: 0,
};

/** NaN while the database is down, since that is when a scrape matters most. */
async function readLogBytes({ db, feed }: Runtime): Promise<number> {
  if (feed.problem) return Number.NaN;
  try {
    const query = db.sql<[{ bytes: number }]>`select bytes from pgbell.log_size()`;
    const [{ bytes }] = await query.signal(AbortSignal.timeout(LOG_SIZE_TIMEOUT_MS));
    return bytes;
  } catch {
    return Number.NaN;
  }
}

/** A registry of its own, so that a host application's metrics and several nodes in one process do not mix. */
export function createMetrics(runtime: Runtime): Registry {
  const { feed, sockets, settings } = runtime;
  const registry = new Registry();
  const registers = [registry];
  const gauge = (name: string, help: string, read: () => number | Promise<number>): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      async collect() {
        this.set(await read());
      },
    });
  const counter = (name: string, help: string, read: () => number): Counter =>
    new Counter({
      name,
      help,
      registers,
      collect() {
        this.reset();
        this.inc(read());
      },
    });

  gauge("pgbell_ready", "1 while changes flow.", () => Number(!feed.problem));
  gauge("pgbell_sockets", "Open WebSockets, event streams and long polls.", () => sockets.open);
  gauge("pgbell_sockets_limit", "PGBELL_MAX_SOCKETS.", () => settings.maxSockets);
  gauge("pgbell_log_bytes", "Size of the event log with its indexes.", () => readLogBytes(runtime));
  counter("pgbell_frames_total", "Frames sent, without pings.", () => feed.stats.frames);
  new Counter({
    name: "pgbell_resets_total",
    help: "Reset frames sent.",
    labelNames: ["reason"],
    registers,
    collect() {
      this.reset();
      const resets = { ...NO_RESETS, ...Object.fromEntries(feed.stats.resets) };
      for (const [reason, count] of Object.entries(resets)) this.inc({ reason }, count);
    },
  });
  new Gauge({
    name: "pgbell_wakeup_mode",
    help: "1 for the way in which the node learns of commits now.",
    labelNames: ["mode"],
    registers,
    collect() {
      for (const mode of ["notify", "poll"]) this.set({ mode }, Number(mode === feed.wakeupMode));
    },
  });
  const lag = new Histogram({
    name: "pgbell_commit_to_send_seconds",
    help: "From a write's statement, through its commit, to its frames.",
    buckets: LAG_BUCKETS,
    registers,
  });
  feed.stats.watchLag((lagMs) => lag.observe(lagMs / 1000));

  // prom-client's own process metrics would start a timer that runs a hundred times a second, and never stops.
  gauge("process_resident_memory_bytes", "Resident memory.", () => process.memoryUsage.rss());
  counter("process_cpu_seconds_total", "User and system time.", () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  });
  return registry;
}
