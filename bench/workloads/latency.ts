import { setTimeout as sleep } from "node:timers/promises";
import { DATA } from "../support/cluster.ts";
import { alternate, percentile, secondsOf, summarize } from "../support/stats.ts";
import { againstPeers, type Contestant, enterAll, SYSTEMS, type Workload } from "../support/workload.ts";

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
