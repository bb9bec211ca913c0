import { setTimeout as sleep } from "node:timers/promises";
import { Logger, runMigrations } from "graphile-worker";
import { type Cluster, DATA, type Database, write } from "../support/cluster.ts";
import { startReceiver, WEBHOOK_ENV } from "../support/receiver.ts";
import { startServer } from "../support/servers.ts";
import { alternate, format, median, summarize } from "../support/stats.ts";
import type { Workload } from "../support/workload.ts";

const ROWS = 10_000;
const WAITING_ROWS = 100_000;
const STEADY_RATE = 200;
const OLD_TRANSACTION_SECONDS = 120;
const WINDOW_SECONDS = 20;

type System = "pgbell" | "graphile-worker";

const queueRows = (rows: number): string => `insert into notifications (notifiable_id, type, data, via)
  select 1 + i % 1000, 'invoice.paid', ${DATA}, '{webhook}' from generate_series(1, ${rows}) i`;

/** What pgbell's database holds besides the routes of 1,000 recipients, before the measured rows are queued. */
const CIRCUMSTANCES = {
  plain: "",
  "a route_for hook": `create table users as select notifiable_id as id, address from pgbell.routes;
    alter table users add primary key (id); delete from pgbell.routes;
    create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
    returns table (address text, options jsonb) language sql stable as $$ select address, '{}'::jsonb from users where id = notifiable_id $$`,
  "ten times the backlog": queueRows(9 * ROWS),
  "100,000 behind a pause": `${queueRows(WAITING_ROWS)};
    select pgbell.start_pause('webhook', 'https://paused.example', 'address_paused', '429', '1 day', null);
    select count(pgbell.wait_behind(p, d.id)) from pgbell.pauses p, pgbell.deliveries d`,
  "100,000 for later": `${queueRows(WAITING_ROWS)}; update pgbell.deliveries set reason = 'delayed', run_at = now() + '1 day'`,
};

type Circumstance = keyof typeof CIRCUMSTANCES;

async function createQueue(cluster: Cluster, system: System, url: string): Promise<Database> {
  const db = await cluster.createDatabase(system === "pgbell" ? system : "no triggers");
  if (system === "pgbell") {
    await db.sql`insert into pgbell.routes (notifiable_id, channel, address) select i, 'webhook', ${url} from generate_series(1, 1000) i`;
  } else await runMigrations({ connectionString: db.url, logger: new Logger(() => () => {}) });
  return db;
}

const envOf = (system: System, url: string): Record<string, string> =>
  system === "pgbell" ? WEBHOOK_ENV : { RECEIVER_URL: url };

/** A backlog is queued while no worker runs; the clock runs from the first request to the 10,000th. */
async function drainRate(cluster: Cluster, system: System, circumstance: Circumstance = "plain"): Promise<number> {
  const receiver = await startReceiver();
  const url = `${receiver.url}/`;
  const db = await createQueue(cluster, system, url);
  const addJobs = "select count(*) from notifications n, graphile_worker.add_job('webhook', to_json(n))";
  await db.sql.unsafe(
    system === "pgbell" ? `${CIRCUMSTANCES[circumstance]}; ${queueRows(ROWS)}` : `${queueRows(ROWS)}; ${addJobs}`,
  );
  const [server] = await Promise.all([startServer(system, db, envOf(system, url)), receiver.reach("/", ROWS)]);
  await server.stop();
  receiver.close();
  await cluster.dropDatabases();
  const arrivals = receiver.arrivals("/");
  return (1000 * ROWS) / ((arrivals[ROWS - 1] ?? 0) - (arrivals[0] ?? 0));
}

export const webhooksBesideJobQueue: Workload = async ({ cluster, rounds }) => {
  const values = summarize(
    await alternate(rounds, ["pgbell", "graphile-worker"] as const, (system) => drainRate(cluster, system)),
    median,
  );
  const title = `Draining ${format(ROWS)} webhooks, 16 at once`;
  return [
    { title, unit: "a second", values, ratio: values.pgbell / values["graphile-worker"], target: { atLeast: 0.6 } },
  ];
};

export const webhooks: Workload = async ({ cluster, rounds }) => {
  const names = Object.keys(CIRCUMSTANCES) as Circumstance[];
  const rates = summarize(await alternate(rounds, names, (name) => drainRate(cluster, "pgbell", name)), median);
  return names.slice(1).map((name) => ({
    title: `Draining webhooks with ${name}`,
    unit: "a second",
    values: { with: rates[name], without: rates.plain },
    ratio: rates[name] / rates.plain,
    target: { atLeast: 0.8 },
  }));
};

/** The buffers that a database reads for each webhook, at the start and at the end of a transaction that keeps vacuum from working. */
async function buffersUnderOldTransaction(cluster: Cluster, system: System): Promise<{ first: number; last: number }> {
  const receiver = await startReceiver();
  const url = `${receiver.url}/`;
  const db = await createQueue(cluster, system, url);
  const server = await startServer(system, db, envOf(system, url));
  const old = await db.sql.reserve();
  await old.unsafe("begin isolation level repeatable read; select from notifications");
  const insert = `insert into notifications (notifiable_id, type, data, via) values (:user, 'invoice.paid', ${DATA}, '{webhook}')`;
  const statement =
    system === "pgbell"
      ? insert
      : `with n as (${insert} returning *) select graphile_worker.add_job('webhook', to_json(n)) from n`;
  const writing = write(db, {
    seconds: OLD_TRANSACTION_SECONDS,
    recipients: 1000,
    rate: STEADY_RATE,
    connections: 2,
    statement,
  });
  const sample = async (): Promise<[buffers: number, sent: number]> => {
    const [row] =
      await db.sql`select blks_hit + blks_read as buffers from pg_stat_database where datname = current_database()`;
    return [Number(row?.buffers), receiver.arrivals("/").length];
  };
  const window = async (afterSeconds: number): Promise<number> => {
    await sleep(afterSeconds * 1000);
    const [buffers, sent] = await sample();
    await sleep(WINDOW_SECONDS * 1000);
    const [buffersLater, sentLater] = await sample();
    return (buffersLater - buffers) / (sentLater - sent);
  };
  const [first, last] = await Promise.all([window(2), window(OLD_TRANSACTION_SECONDS - WINDOW_SECONDS), writing]);
  old.release();
  await server.stop();
  receiver.close();
  return { first, last };
}

/** It counts buffers and not time, so both run at once. */
export const oldTransaction: Workload = async ({ cluster }) => {
  const [own, peer] = await Promise.all([
    buffersUnderOldTransaction(cluster, "pgbell"),
    buffersUnderOldTransaction(cluster, "graphile-worker"),
  ]);
  return (["first", "last"] as const).map((when) => ({
    title: `Buffers for each webhook, in the ${when} ${WINDOW_SECONDS} s of a transaction of ${OLD_TRANSACTION_SECONDS} s`,
    unit: "",
    values: { pgbell: own[when], "graphile-worker": peer[when] },
    ratio: own[when] / peer[when],
  }));
};
