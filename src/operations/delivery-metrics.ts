import { Counter, Gauge, type Registry } from "prom-client";
import type { AttemptCounts } from "../runtime/attempt-counts.ts";
import type { Runtime } from "../runtime/runtime.ts";

const STATS_TIMEOUT_MS = 2000;

interface ChannelStats {
  channel: string;
  queued: number;
  due: number;
  oldest_due_seconds: number;
  dead_letters: number;
  account_paused: boolean;
  paused_addresses: number;
}

/** No rows while the database is down, since that is when a scrape matters most. */
async function readStats({ db, feed }: Runtime): Promise<readonly ChannelStats[]> {
  if (feed.problem) return [];
  try {
    const query = db.sql<ChannelStats[]>`select * from pgbell.delivery_stats()`;
    return await query.signal(AbortSignal.timeout(STATS_TIMEOUT_MS));
  } catch {
    return [];
  }
}

export function addDeliveryMetrics(registry: Registry, runtime: Runtime, attempts: AttemptCounts): void {
  const registers = [registry];
  let reading: Promise<readonly ChannelStats[]> | undefined;
  /** The gauges of one scrape are collected together, and share one query. */
  const stats = (): Promise<readonly ChannelStats[]> => {
    reading ??= readStats(runtime).finally(() => {
      reading = undefined;
    });
    return reading;
  };
  const gauge = (name: string, help: string, column: keyof ChannelStats): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: ["channel"],
      registers,
      async collect() {
        const rows = await stats();
        this.reset();
        for (const row of rows) this.set({ channel: row.channel }, Number(row[column]));
      },
    });

  new Counter({
    name: "pgbell_delivery_attempts_total",
    help: "This node's attempts at deliveries.",
    labelNames: ["channel", "outcome"],
    registers,
    collect() {
      this.reset();
      for (const { count, ...labels } of attempts.list()) this.inc(labels, count);
    },
  });
  gauge("pgbell_deliveries_queued", "Deliveries that wait, for whatever reason.", "queued");
  gauge("pgbell_deliveries_due", "Those of them whose time has come.", "due");
  gauge("pgbell_delivery_oldest_due_seconds", "How long the oldest due delivery has waited.", "oldest_due_seconds");
  gauge("pgbell_delivery_dead_letters", "Failed deliveries that are still kept.", "dead_letters");
  gauge("pgbell_delivery_account_paused", "1 while the provider refuses the account.", "account_paused");
  gauge("pgbell_delivery_paused_addresses", "Addresses that are silent, busy or throttled.", "paused_addresses");
}
