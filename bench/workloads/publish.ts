import { DATA, insertMany } from "../support/cluster.ts";
import { alternate, median, secondsOf, summarize } from "../support/stats.ts";
import type { Workload } from "../support/workload.ts";

const FOLLOWERS = 100_000;

export const publish: Workload = async ({ cluster, rounds }) => {
  const db = await cluster.createDatabase("pgbell");
  await db.sql.unsafe(`insert into pgbell.subscriptions (topic, notifiable_id)
    select 'news', i from generate_series(1, ${FOLLOWERS}) i; analyze`);
  const times = await alternate(rounds, ["publish()", "plain INSERT"] as const, async (way) => {
    await db.sql`truncate notifications`;
    return secondsOf(() =>
      way === "publish()"
        ? db.sql.unsafe(`select pgbell.publish('news', 'invoice.paid', ${DATA})`)
        : insertMany(db, FOLLOWERS, FOLLOWERS),
    );
  });
  const values = summarize(times, median);
  return [
    {
      title: "A row for each of 100,000 followers",
      unit: "s",
      values,
      ratio: values["publish()"] / values["plain INSERT"],
    },
  ];
};
