import { readFileSync } from "node:fs";
import { type Database, insertMany, write } from "../support/cluster.ts";
import { Crowd, numbered } from "../support/load-client.ts";
import { startServer } from "../support/servers.ts";
import { alternate, median, secondsOf, summarize } from "../support/stats.ts";
import { enter, type Workload } from "../support/workload.ts";

export const resume: Workload = async ({ cluster }) => {
  const [clients, missedRows] = [10_000, 3];
  const { db, server, crowd } = await enter(cluster, "pgbell", clients);
  const survivor = new Crowd(await startServer("pgbell", db));
  await server.stop("SIGKILL");
  crowd.close();
  await insertMany(db, clients * missedRows, clients);
  const seconds = await secondsOf(() =>
    Promise.all(
      [...crowd.greetings].map(([name, ready]) => survivor.join(name, `&cursor=${JSON.parse(ready).cursor}`)),
    ),
  );
  if (survivor.rows !== clients * missedRows) throw new Error(`${survivor.rows} rows were replayed.`);
  const values = { "seconds until all are caught up": seconds, "second tries": survivor.retries };
  return [{ title: "10,000 clients resume at once, having missed 3 rows each", unit: "", values }];
};

/** Milliseconds of processor time that each of the nodes' Postgres backends has used. */
async function backendTimes({ sql }: Database): Promise<Map<number, number>> {
  const backends =
    await sql`select pid from pg_stat_activity where datname = current_database() and application_name = 'pgbell'`;
  return new Map(
    backends.map(({ pid }) => [pid, Number(readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[0]) / 1e6]),
  );
}

export const threeNodes: Workload = async ({ cluster, rounds }) => {
  const recipients = 1200;
  const work = await alternate(rounds, ["3 nodes", "1 node"] as const, async (name) => {
    const count = Number.parseInt(name, 10);
    const db = await cluster.createDatabase("pgbell");
    const servers = await Promise.all(Array.from({ length: count }, () => startServer("pgbell", db)));
    const crowds = await Promise.all(
      servers.map((server, index) =>
        Crowd.of(
          server,
          numbered(recipients).filter((_, user) => user % count === index),
        ),
      ),
    );
    const traffic = { recipients, rate: 3000, commitDelayMs: 2 };
    const warmUp = await write(db, { ...traffic, seconds: 1 });
    const before = await backendTimes(db);
    const rows = await write(db, { ...traffic, seconds: 5 });
    while (crowds.reduce((sum, crowd) => sum + crowd.rows, 0) < warmUp + rows)
      await new Promise((go) => setTimeout(go, 10));
    const used = [...(await backendTimes(db))].reduce((sum, [pid, time]) => sum + time - (before.get(pid) ?? 0), 0);
    await Promise.all(servers.map((server) => server.stop()));
    return (used / rows) * 1000;
  });
  const values = summarize(work, median);
  const title = "Postgres time spent for the nodes, at 3,000 rows/s";
  return [{ title, unit: "µs a row", values, ratio: values["3 nodes"] / values["1 node"], target: { atMost: 1.5 } }];
};
