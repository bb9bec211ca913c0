import { setTimeout as sleep } from "node:timers/promises";
import { insertMany } from "../support/cluster.ts";
import { Crowd, numbered } from "../support/load-client.ts";
import { startServer } from "../support/servers.ts";
import { alternate, median, percentile, secondsOf, summarize } from "../support/stats.ts";
import { enter, type Result, SYSTEMS, type Workload } from "../support/workload.ts";
import { timeOneRow } from "./latency.ts";

export const idleSockets: Workload = async ({ cluster, rounds }) => {
  const sockets = 10_000;
  const growth = await alternate(rounds, SYSTEMS, async (system) => {
    const { server, crowd: warmUp } = await enter(cluster, system, 200);
    const before = await server.memory();
    const crowd = await Crowd.of(server, numbered(sockets + 200).slice(200));
    const after = await server.memory();
    await server.stop("SIGKILL");
    for (const each of [crowd, warmUp]) each.close();
    return { rss: after.rss - before.rss, heapUsed: after.heapUsed - before.heapUsed };
  });
  return (["rss", "heapUsed"] as const).map((kind): Result => {
    const values = summarize(growth, (list) => median(list.map((value) => value[kind])) / sockets / 1024);
    const title = `${kind === "rss" ? "Resident memory" : "Heap"} per idle socket, at 10,000`;
    return { title, unit: "KiB", values, ratio: values.pgbell / values["socket-io"], target: { atMost: 0.75 } };
  });
};

/** One huge statement, while a bystander's inbox gets a row every 50 ms. The heap's cap shows that garbage is all that grows. */
export const hugeStatement: Workload = async ({ cluster }) => {
  const results: Result[] = [];
  for (const [rows, recipients, sockets] of [
    [50_000, 5000, 5000],
    [500_000, 5000, 5000],
    [500_000, 500_000, 5000],
  ] as const) {
    const db = await cluster.createDatabase("pgbell");
    const server = await startServer("pgbell", db, { NODE_OPTIONS: "--max-old-space-size=128" });
    const crowd = await Crowd.of(server, numbered(sockets));
    const bystander = { db, crowd: await Crowd.of(server, ["bystander"]) };
    const before = server.residentBytes();
    let peak = before;
    let done = false;
    const delays: number[] = [];
    const watching = (async () => {
      while (!done) {
        delays.push(await timeOneRow(bystander, "bystander"));
        peak = Math.max(peak, server.residentBytes());
        await sleep(50);
      }
    })();
    const seconds = await secondsOf(() =>
      Promise.all([crowd.reach((rows / recipients) * sockets), insertMany(db, rows, recipients)]),
    );
    done = true;
    await watching;
    await server.stop("SIGKILL");
    const values = {
      "seconds in all": seconds,
      "node's growth, MiB": (peak - before) / 2 ** 20,
      "bystander's worst delay, ms": percentile(delays, 1),
    };
    results.push({
      title: `${rows.toLocaleString("en-US")} rows for ${recipients.toLocaleString("en-US")} inboxes, 5,000 connected`,
      unit: "",
      values,
    });
  }
  return results;
};
