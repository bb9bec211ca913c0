import pg from "pg";
import { z } from "zod";
import { defineNotifications } from "../../src/define/index.ts";
import { median, secondsOf } from "../support/stats.ts";
import type { Result, Workload } from "../support/workload.ts";

const CALLS_PER_ROUND = 1000;
const NOTIFY = "select pgbell.notify($1::text, $2::text, $3::text::jsonb, via => $4::text::text[])";

const notifications = defineNotifications({
  "issue.assigned": { data: z.object({ key: z.string(), by: z.string() }), channels: { inbox: {} } },
});

/** One row at a time on one connection. The two ways take turns call by call, so both meet the same table and load. */
export const send: Workload = async ({ cluster, rounds }) => {
  const db = await cluster.createDatabase("pgbell");
  const client = new pg.Client(db.url);
  await client.connect();
  const data = { key: "ENG-12", by: "Ada" };
  const values = (to: number): string[] => [String(to), "issue.assigned", JSON.stringify(data), "{}"];
  const clients = {
    postgres: [db.sql, (to: number) => db.sql.unsafe(NOTIFY, values(to), { prepare: true })],
    pg: [client, (to: number) => client.query(NOTIFY, values(to))],
  } as const;
  const results: Result[] = [];
  for (const [name, [connection, notify]] of Object.entries(clients)) {
    const [sends, notifies]: [number[], number[]] = [[], []];
    for (let to = 0; to < rounds * CALLS_PER_ROUND; to++) {
      sends.push(await secondsOf(() => notifications.send(connection, "issue.assigned", { to, data })));
      notifies.push(await secondsOf(async () => notify(to)));
    }
    results.push({
      title: `send of one row through ${name}`,
      unit: "ms",
      values: { send: median(sends) * 1000, "notify()": median(notifies) * 1000 },
      ratio: median(sends) / median(notifies),
      target: { atMost: 1.2 },
    });
  }
  await client.end();
  return results;
};
