import { DATA, write } from "../support/cluster.ts";
import { alternate, median, summarize } from "../support/stats.ts";
import type { Result, Workload } from "../support/workload.ts";

const SECONDS = 3;
const notifyWith = (rest = ""): string => `select pgbell.notify(:user::text, 'invoice.paid', ${DATA}${rest})`;
const STATEMENTS = {
  "plain INSERT": `insert into notifications (notifiable_id, type, data, org_id) values (:user, 'invoice.paid', ${DATA}, 7)`,
  "notify()": notifyWith(),
  "notify() with a dedupe_key": notifyWith(", random()::text"),
  "notify() with columns": notifyWith(", columns => jsonb_build_object('org_id', 7)"),
  "hand-written upsert": `insert into notifications as n (notifiable_id, type, data, dedupe_key)
    values (:user, 'invoice.paid', ${DATA}::jsonb || '{"count": 1}', 'paid')
    on conflict (dedupe_key, notifiable_id, notifiable_type) do update
    set data = excluded.data || jsonb_build_object('count', case when n.read_at is null then (n.data ->> 'count')::integer + 1 else 1 end),
      read_at = null, seen_at = null, surfaced_at = clock_timestamp(), updated_at = now()`,
  "notify() as a group": notifyWith(`, 'paid', options => '{"group": true}'`),
};
type Way = keyof typeof STATEMENTS;
const COMPARISONS: [way: Way, peer: Way, atLeast?: number][] = [
  ["notify()", "plain INSERT", 0.6],
  ["notify() with a dedupe_key", "plain INSERT"],
  ["notify() with columns", "plain INSERT", 0.6],
  ["notify() as a group", "hand-written upsert", 0.5],
];

export const notify: Workload = async ({ cluster, rounds }) => {
  const db = await cluster.createDatabase("pgbell");
  await db.sql`alter table notifications add org_id bigint`;
  const measured = await alternate(rounds, Object.keys(STATEMENTS) as Way[], async (way) => {
    await db.sql`truncate notifications, pgbell.events`;
    return (
      (await write(db, { seconds: SECONDS, recipients: 1000, connections: 8, statement: STATEMENTS[way] })) / SECONDS
    );
  });
  const rates = summarize(measured, median);
  return COMPARISONS.map(
    ([way, peer, atLeast]): Result => ({
      title: `${way}, 8 connections`,
      unit: "calls/s",
      values: { "notify()": rates[way], [peer]: rates[peer] },
      ratio: rates[way] / rates[peer],
      ...(atLeast && { target: { atLeast } }),
    }),
  );
};
