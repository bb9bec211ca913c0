import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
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

/** Microseconds of processor time that a running process has used. */
const timeOf = (pid: number | string): number =>
  Number(readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[0]) / 1000;

/** Processor time of the whole server, with its ended backends, and of the nodes' own connections. */
async function postgresTimes({ sql }: Database): Promise<{ whole: number; nodes: number }> {
  const processes = await sql<
    { pid: number; own: boolean }[]
  >`select pid, application_name = 'pgbell' as own from pg_stat_activity`;
  const fieldsOf = (pid: number | string): string[] =>
    readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1]?.split(" ") ?? [];
  const postmaster = fieldsOf(fieldsOf(processes[0]?.pid ?? 0)[1] ?? 0);
  const ended = (Number(postmaster[13]) + Number(postmaster[14])) * 10_000;
  const sum = (list: { pid: number }[]): number => list.reduce((total, { pid }) => total + timeOf(pid), 0);
  return { whole: ended + sum(processes), nodes: sum(processes.filter(({ own }) => own)) };
}

/** Backends report their counts when they end, so call it once the nodes have stopped. */
async function rowsFetchedById({ sql }: Database): Promise<number> {
  await sleep(500);
  const [index] = await sql`select idx_tup_fetch from pg_stat_user_indexes where indexrelname = 'notifications_pkey'`;
  return Number(index?.idx_tup_fetch);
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
    let written = 0;
    const send = async (seconds: number): Promise<number> => {
      const rows = await write(db, { recipients, rate: 2000, commitDelayMs: 2, seconds });
      written += rows;
      do await sleep(200);
      while (crowds.reduce((sum, crowd) => sum + crowd.rows, 0) < written);
      return rows;
    };
    await send(1);
    const before = await postgresTimes(db);
    const rows = await send(5);
    const after = await postgresTimes(db);
    await Promise.all(servers.map((server) => server.stop()));
    return {
      whole: (after.whole - before.whole) / rows,
      nodes: (after.nodes - before.nodes) / rows,
      fetched: (await rowsFetchedById(db)) / written,
    };
  });
  return (
    [
      ["fetched", "Rows that nodes fetch, at 2,000 rows/s", "per row written"],
      ["whole", "Processor time of all Postgres", "µs a row"],
      ["nodes", "Of that, the nodes' own connections", "µs a row"],
    ] as const
  ).map(([key, title, unit]) => {
    const values = summarize(work, (list) => median(list.map((value) => value[key])));
    return { title, unit, values, ratio: values["3 nodes"] / values["1 node"], target: { atMost: 1.5 } };
  });
};
