import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { DATA } from "../support/cluster.ts";
import { startServer } from "../support/servers.ts";
import { alternate, median, summarize } from "../support/stats.ts";
import type { Workload } from "../support/workload.ts";

const ENV = {
  PGBELL_WEBHOOK_SECRET: `whsec_${Buffer.alloc(32, 1).toString("base64")}`,
  PGBELL_ALLOW_PRIVATE_URLS: "true",
};

/** A backlog is queued while no node runs; the clock runs from the first request to the last. */
export const webhooks: Workload = async ({ cluster, rounds }) => {
  const times = await alternate(rounds, ["20000", "2000"] as const, async (size) => {
    const arrivals: number[] = [];
    const receiver = createServer((request, response) => {
      request.resume().on("end", () => response.end());
      if (arrivals.push(performance.now()) === Number(size)) receiver.emit("drained");
    });
    await once(receiver.listen(0, "127.0.0.1"), "listening");
    const db = await cluster.createDatabase("pgbell");
    await db.sql`insert into pgbell.routes (notifiable_id, channel, address)
      select i, 'webhook', ${`http://127.0.0.1:${(receiver.address() as AddressInfo).port}/`} from generate_series(1, 1000) i`;
    await db.sql.unsafe(`insert into notifications (notifiable_id, type, data, via)
      select 1 + i % 1000, 'invoice.paid', ${DATA}, '{webhook}' from generate_series(1, ${size}) i`);
    const [server] = await Promise.all([
      startServer("pgbell", db, ENV),
      once(receiver, "drained", { signal: AbortSignal.timeout(180_000) }),
    ]);
    await server.stop();
    receiver.close();
    return ((arrivals.at(-1) ?? 0) - (arrivals[0] ?? 0)) / 1000;
  });
  const { 20000: large, 2000: small } = summarize(times, median);
  return [
    { title: "Deliveries to a local webhook, one node", unit: "a second", values: { pgbell: 20_000 / large } },
    {
      title: "Draining a backlog",
      unit: "s",
      values: { "20,000": large, "2,000": small },
      ratio: large / small,
      target: { atMost: 12 },
    },
  ];
};
