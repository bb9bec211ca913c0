import { DATA } from "../support/cluster.ts";
import { Crowd } from "../support/load-client.ts";
import { JWT_SECRET, PUSHER_KEY, startServer } from "../support/servers.ts";
import { alternate, median, secondsOf, summarize } from "../support/stats.ts";
import type { Bench, Workload } from "../support/workload.ts";

const SUBSCRIBERS = 5000;
const EVENTS = 100;

async function subscribe({ cluster }: Bench, system: "pgbell" | "socket-io") {
  const db = await cluster.createDatabase(system);
  const server = await startServer(system, db, {
    PUSHER_APP_ID: "1",
    PUSHER_APP_KEY: PUSHER_KEY,
    PUSHER_APP_SECRET: JWT_SECRET,
  });
  const crowd = await Crowd.of(server, Array(SUBSCRIBERS).fill("news"), system === "pgbell" ? "pusher" : system);
  const publish =
    system === "pgbell" ? `select pgbell.broadcast('news', 'row', ${DATA})` : `select emit('news', ${DATA})`;
  return { crowd, publish: () => db.sql.unsafe(publish) };
}

/** One publisher commits one event after another. */
export const channel: Workload = async (bench) => {
  const contestants = { pgbell: await subscribe(bench, "pgbell"), "socket-io": await subscribe(bench, "socket-io") };
  const rates = await alternate(bench.rounds, ["pgbell", "socket-io"] as const, async (system) => {
    const { crowd, publish } = contestants[system];
    const seconds = await secondsOf(async () => {
      const arrived = crowd.reach(crowd.rows + EVENTS * SUBSCRIBERS);
      for (let event = 0; event < EVENTS; event++) await publish();
      await arrived;
    });
    return (EVENTS * SUBSCRIBERS) / seconds;
  });
  const values = summarize(rates, median);
  const ratio = values.pgbell / values["socket-io"];
  return [
    {
      title: "One channel, 5,000 subscribers",
      unit: "deliveries/s",
      values,
      ratio,
      target: { atLeast: 1.2 },
      charted: true,
    },
  ];
};
