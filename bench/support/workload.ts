import type { Cluster, Database, System } from "./cluster.ts";
import { Crowd, numbered } from "./load-client.ts";
import { type Server, startServer } from "./servers.ts";

export const SYSTEMS: readonly System[] = ["pgbell", "recipe", "socket-io"];

export interface Bench {
  cluster: Cluster;
  rounds: number;
}

export interface Result {
  title: string;
  unit: string;
  values: Record<string, number>;
  ratio?: number;
  target?: { atLeast: number } | { atMost: number };
  /** Drawn in the chart. */
  charted?: boolean;
}

export type Workload = (bench: Bench) => Promise<Result[]>;

export interface Contestant {
  db: Database;
  server: Server;
  crowd: Crowd;
}

/** A fresh database and server, with one socket for each of the recipients 1 to `sockets`. */
export async function enter(cluster: Cluster, system: System, sockets: number): Promise<Contestant> {
  const db = await cluster.createDatabase(system);
  const server = await startServer(system, db);
  return { db, server, crowd: await Crowd.of(server, numbered(sockets)) };
}

export async function enterAll(cluster: Cluster, sockets: number): Promise<Record<System, Contestant>> {
  return {
    pgbell: await enter(cluster, "pgbell", sockets),
    recipe: await enter(cluster, "recipe", sockets),
    "socket-io": await enter(cluster, "socket-io", sockets),
  };
}

/** pgbell's value over that of the better peer. */
export function againstPeers(
  values: Record<System, number>,
  better: (a: number, b: number) => number,
): Pick<Result, "values" | "ratio"> {
  return { values, ratio: values.pgbell / better(values.recipe, values["socket-io"]) };
}
