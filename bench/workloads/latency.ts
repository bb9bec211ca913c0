import { setTimeout as sleep } from "node:timers/promises";
import { DATA, write } from "../support/cluster.ts";
import { Crowd } from "../support/load-client.ts";
import { alternate, median, percentile, secondsOf, summarize } from "../support/stats.ts";
import {
  againstPeers,
  type Bench,
  type Contestant,
  enterAll,
  type Result,
  SYSTEMS,
  type Workload,
} from "../support/workload.ts";

const WARM_UP = 100;

/** Milliseconds from sending an INSERT to receiving its frame. */
export async function timeOneRow({ db, crowd }: Pick<Contestant, "db" | "crowd">, recipient: string): Promise<number> {
  const insert = `insert into notifications (notifiable_id, type, data) values ($1, 'invoice.paid', ${DATA})`;
  let committed: Promise<unknown> | undefined;
  const seconds = await secondsOf(() => {
    const arrived = crowd.reach(crowd.rows + 1);
    committed = db.sql.unsafe(insert, [recipient], { prepare: true }).execute();
    return arrived;
  });
  await committed;
  return seconds * 1000;
}

export const latency: Workload = async ({ cluster, rounds }) => {
  const contestants = await enterAll(cluster, 100);
  await sleep(2000);
  const samples = await alternate(WARM_UP + rounds * 200, SYSTEMS, async (system) => {
    await sleep(12);
    return timeOneRow(contestants[system], "1");
  });
  const at = (fraction: number) =>
    againstPeers(
      summarize(samples, (values) => percentile(values.slice(WARM_UP), fraction)),
      Math.min,
    );
  return [
    { title: "INSERT to frame, quiet system, p50", unit: "ms", ...at(0.5), target: { atMost: 1.5 } },
    { title: "INSERT to frame, quiet system, p99", unit: "ms", ...at(0.99) },
  ];
};

const LOAD_SECONDS = 4;
const LOAD_SOCKETS = 100;

interface Load {
  rate: number;
  commitDelayMs: number;
  atMost?: number;
}

const CURVE: Load[] = [
  { rate: 30, commitDelayMs: 0 },
  { rate: 100, commitDelayMs: 0 },
  { rate: 300, commitDelayMs: 0 },
  { rate: 700, commitDelayMs: 0 },
  { rate: 300, commitDelayMs: 2, atMost: 1.25 },
];

/** Times single rows, at random moments, while other writers keep up the rate. The first second is left out. */
async function timeUnderLoad({ db, server }: Contestant, rate: number, commitDelayMs: number): Promise<number[]> {
  const crowd = await Crowd.of(server, ["timed"]);
  const sql = await db.sql.reserve();
  await sql.unsafe(`set commit_delay = ${commitDelayMs * 1000}; set commit_siblings = 0`);
  const load = write(db, { seconds: LOAD_SECONDS, recipients: LOAD_SOCKETS, commitDelayMs, rate });
  const until = performance.now() + LOAD_SECONDS * 1000;
  const samples: number[] = [];
  await sleep(1000);
  while (performance.now() < until) {
    samples.push(await timeOneRow({ db: { ...db, sql }, crowd }, "timed"));
    await sleep(20 + Math.random() * 30);
  }
  await load;
  sql.release();
  crowd.close();
  return samples;
}

async function timeUnderEach({ cluster, rounds }: Bench, loads: Load[]): Promise<Result[]> {
  const contestants = await enterAll(cluster, LOAD_SOCKETS);
  const results: Result[] = [];
  for (const { rate, commitDelayMs, atMost } of loads) {
    const samples = await alternate(rounds, SYSTEMS, (system) =>
      timeUnderLoad(contestants[system], rate, commitDelayMs),
    );
    const storage = commitDelayMs > 0 ? `${commitDelayMs} ms commits` : "local disk";
    results.push({
      title: `INSERT to frame at ${rate.toLocaleString("en-US")} rows/s, ${storage}, p50`,
      unit: "ms",
      ...againstPeers(
        summarize(samples, (lists) => median(lists.flat())),
        Math.min,
      ),
      ...(atMost && { target: { atMost } }),
    });
  }
  return results;
}

export const latencyCurve: Workload = (bench) => timeUnderEach(bench, CURVE);

export const latencyUnderLoad: Workload = (bench) =>
  timeUnderEach(bench, [{ rate: 1500, commitDelayMs: 0, atMost: 3.7 }]);
