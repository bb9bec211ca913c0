import { setTimeout as sleep } from "node:timers/promises";
import { insertMany, write } from "../support/cluster.ts";
import { alternate, median, secondsOf, summarize } from "../support/stats.ts";
import { againstPeers, enterAll, type Result, SYSTEMS, type Workload } from "../support/workload.ts";

const SECONDS = 5;
const SOCKETS = 1000;
/** Long enough for pgbell to fall asleep again, so that every round pays for the switch to polling. */
const REST_MS = 1500;

export const writers: Workload = async ({ cluster, rounds }) => {
  const contestants = await enterAll(cluster, SOCKETS);
  const results: Result[] = [];
  for (const [commitDelayMs, storage, atLeast] of [
    [2, "2 ms commits", 8],
    [12, "12 ms commits", 15],
    [0, "local disk", 1.5],
  ] as const) {
    const rates = await alternate(rounds, SYSTEMS, async (system) => {
      const { db, crowd } = contestants[system];
      if (system === "pgbell") await sleep(REST_MS);
      const before = crowd.rows;
      const seconds = await secondsOf(async () =>
        crowd.reach(before + (await write(db, { seconds: SECONDS, recipients: SOCKETS, commitDelayMs }))),
      );
      return (crowd.rows - before) / seconds;
    });
    const compared = againstPeers(summarize(rates, median), Math.max);
    results.push({ title: `32 writers, ${storage}`, unit: "rows/s", ...compared, target: { atLeast }, charted: true });
  }
  return results;
};

export const bulk: Workload = async ({ cluster, rounds }) => {
  const [rows, sockets] = [50_000, 2500];
  const contestants = await enterAll(cluster, sockets);
  const rates = await alternate(rounds + 2, SYSTEMS, async (system) => {
    const { db, crowd } = contestants[system];
    return rows / (await secondsOf(() => Promise.all([crowd.reach(crowd.rows + rows), insertMany(db, rows, sockets)])));
  });
  const compared = againstPeers(summarize(rates, median), Math.max);
  return [
    {
      title: "One statement, 50,000 rows to 2,500 sockets",
      unit: "rows/s",
      ...compared,
      target: { atLeast: 1 },
      charted: true,
    },
  ];
};

/** No node runs, so this is the triggers' cost alone. */
export const triggerCost: Workload = async ({ cluster, rounds }) => {
  const names = ["pgbell", "no triggers"] as const;
  const dbs = {
    pgbell: await cluster.createDatabase("pgbell"),
    "no triggers": await cluster.createDatabase("no triggers"),
  };
  const singleRows = (connections: number) =>
    alternate(
      rounds,
      names,
      async (name) => (await write(dbs[name], { seconds: 3, recipients: SOCKETS, connections })) / 3,
    );
  const compare = (how: string, rates: Record<(typeof names)[number], number[]>): Result => {
    const values = summarize(rates, median);
    return { title: `Writing alone: ${how}`, unit: "rows/s", values, ratio: values.pgbell / values["no triggers"] };
  };
  return [
    { ...compare("8 writers, local disk", await singleRows(8)), target: { atLeast: 0.7 } },
    compare("32 writers, local disk", await singleRows(32)),
    compare(
      "one statement of 50,000 rows",
      await alternate(
        rounds,
        names,
        async (name) => 50_000 / (await secondsOf(() => insertMany(dbs[name], 50_000, 2500))),
      ),
    ),
  ];
};
