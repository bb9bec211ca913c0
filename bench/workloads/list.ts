import { deepStrictEqual } from "node:assert";
import { Agent, get } from "node:http";
import { type Cluster, DATA, type Database } from "../support/cluster.ts";
import { numbered, tokenFor } from "../support/load-client.ts";
import { startServer } from "../support/servers.ts";
import { alternate, median, secondsOf, summarize } from "../support/stats.ts";
import type { Result, Workload } from "../support/workload.ts";

const AT_ONCE = 16;
const READERS = 1000;
const ROWS_EACH = 100;
const WARM_UP = 4000;
/** Many short turns, so that a change in the machine's speed meets both servers alike. */
const TURNS_PER_ROUND = 5;
const REQUESTS = 2000;
const SERVERS = ["pgbell", "hand-written"] as const;

type ServerName = (typeof SERVERS)[number];

interface Request {
  url: string;
  headers: Record<string, string>;
}

interface Page {
  items: { id: string; created_at: string }[];
  unread: number;
  next?: string;
}

const PAGES = [
  { title: "the first page of a whole inbox", walled: false, later: false, atLeast: 0.9 },
  { title: "the first page behind a wall, with muted=hide", walled: true, later: false, atLeast: 0.75 },
  { title: "the second page behind a wall, with muted=hide", walled: true, later: true, atLeast: 0.75 },
];

/** Each reader has rows in two workspaces, and every tenth has muted a type. */
async function fillInboxes(cluster: Cluster): Promise<Database> {
  const db = await cluster.createDatabase("pgbell");
  await db.sql`alter table notifications add org_id integer`;
  await db.sql`select pgbell.set_tenant_column('org_id')`;
  await db.sql.unsafe(`insert into notifications (notifiable_id, org_id, type, data, read_at)
    select reader, reader + i % 2, 'type.' || i % 7, ${DATA}, case when i % 5 > 0 then now() end
    from generate_series(1, ${ROWS_EACH}) i, generate_series(1, ${READERS}) reader`);
  await db.sql.unsafe(`insert into pgbell.preferences (notifiable_id, type, channel, enabled)
    select reader, 'type.0', 'inbox', false from generate_series(10, ${READERS}, 10) reader`);
  await db.sql`vacuum analyze`;
  return db;
}

async function readPage({ url, headers }: Request): Promise<Page> {
  return (await (await fetch(url, { headers })).json()) as Page;
}

/** One request for each reader, to each server. It fails unless both servers answer alike. */
async function requestsFor(
  urls: Record<ServerName, string>,
  { walled, later }: (typeof PAGES)[number],
): Promise<Record<ServerName, Request[]>> {
  const requests: Record<ServerName, Request[]> = { pgbell: [], "hand-written": [] };
  for (const user of numbered(READERS)) {
    const headers = { authorization: `Bearer ${tokenFor(user, walled ? { pgbell_scope: { org_id: user } } : {})}` };
    const own = { headers, url: `${urls.pgbell}/api/notifications${walled ? "?muted=hide" : ""}` };
    const peer = { headers, url: `${urls["hand-written"]}/api/notifications?user=${user}&org=${walled ? user : ""}` };
    if (later) {
      const { items, next } = await readPage(own);
      own.url += `&after=${next}`;
      peer.url += `&time=${encodeURIComponent(items.at(-1)?.created_at ?? "")}&id=${items.at(-1)?.id}`;
    }
    if (Number(user) <= 10) {
      const [a, b] = [await readPage(own), await readPage(peer)];
      deepStrictEqual([a.unread, a.items.map(({ id }) => id)], [b.unread, b.items.map(({ id }) => id)]);
    }
    requests.pgbell.push(own);
    requests["hand-written"].push(peer);
  }
  return requests;
}

/** Requests a second. It uses node:http, since `fetch` would cost more than either server does. */
async function listRate(requests: Request[], count: number): Promise<number> {
  const agent = new Agent({ keepAlive: true });
  let asked = 0;
  async function ask(): Promise<void> {
    while (asked < count) {
      const { url, headers } = requests[asked++ % requests.length] as Request;
      await new Promise((resolve, reject) => {
        get(url, { agent, headers }, (response) => {
          if (response.statusCode === 200) response.resume().on("end", resolve);
          else reject(new Error(`The list answered ${response.statusCode}.`));
        }).on("error", reject);
      });
    }
  }
  const seconds = await secondsOf(() => Promise.all(numbered(AT_ONCE).map(ask)));
  agent.destroy();
  return count / seconds;
}

export const list: Workload = async ({ cluster, rounds }) => {
  const db = await fillInboxes(cluster);
  const urls = {
    pgbell: (await startServer("pgbell", db, { PGBELL_REQUESTS_PER_MINUTE: "1000000" })).url,
    "hand-written": (await startServer("bare-list", db)).url,
  };
  const results: Result[] = [];
  for (const page of PAGES) {
    const requests = await requestsFor(urls, page);
    for (const name of SERVERS) await listRate(requests[name], WARM_UP);
    const rates = await alternate(rounds * TURNS_PER_ROUND, SERVERS, (name) => listRate(requests[name], REQUESTS));
    const values = summarize(rates, median);
    results.push({
      title: `GET /api/notifications, ${AT_ONCE} at once: ${page.title}`,
      unit: "requests/s",
      values,
      ratio: values.pgbell / values["hand-written"],
      target: { atLeast: page.atLeast },
    });
  }
  return results;
};
