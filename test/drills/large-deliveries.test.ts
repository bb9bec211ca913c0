import { once } from "node:events";
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { startBystander, startMailServer } from "../containment/support.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { spawnNode } from "../support/process.ts";
import { WEBHOOK_SECRET } from "../support/providers/webhook.ts";

/** Each prints as nearly 16 MiB. One character outside Latin-1 doubles the room that a string takes in a node. */
const HEAVY = [
  "jsonb_build_object('title', '€', 'body', repeat('x', 16700000))",
  "jsonb_build_object('title', '€', 'body', repeat(E'\\n', 8350000))",
];

test("with a heap of 256 MB, rows of up to 16 MiB go out on several channels, and a bystander is served meanwhile", async () => {
  const db = await createDatabase();
  const smtp = await startMailServer();
  const sizes = { "/webhook": [], "/teams": [] };
  const answering = new AbortController();
  const receiver = createServer(async (request, response) => {
    let size = 0;
    for await (const chunk of request) size += chunk.length;
    sizes[request.url].push(size);
    if (!answering.signal.aborted) await once(answering.signal, "abort");
    response.end();
  });
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => receiver.close());
  const url = `http://127.0.0.1:${receiver.address().port}`;
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address)
    values ('a', 'webhook', ${`${url}/webhook`}), ('a', 'teams', ${`${url}/teams`}), ('a', 'mail', 'a@example.com')`;
  await db.sql.unsafe(`insert into notifications (notifiable_id, type, via, data) values
    ${HEAVY.map((data, index) => `('a', 't', '{webhook,${index === 1 ? "mail" : "teams"}}', ${data})`).join(", ")},
    ('a', 't', '{webhook}', jsonb_build_object('body', repeat('x', 16800000)))`);
  const node = await spawnNode(db, {
    ...smtp.env,
    NODE_OPTIONS: "--max-old-space-size=256",
    PGBELL_WEBHOOK_SECRET: WEBHOOK_SECRET,
    PGBELL_ALLOW_PRIVATE_URLS: "true",
    PGBELL_DELIVERY_TIMEOUT: "1m",
  });
  const bystander = await startBystander(db, node, { smtp });
  await expect.poll(() => Object.values(sizes).flat(), { timeout: 60_000 }).toHaveLength(1);
  await bystander.check();
  expect(Object.values(sizes).flat()).toHaveLength(1);

  answering.abort();
  const fates = () =>
    db.sql`select state, reason, count(*)::integer from pgbell.deliveries where notifiable_id = 'a' group by 1, 2 order by 1`;
  await expect.poll(fates, { timeout: 70_000, interval: 200 }).toEqual([
    { state: "failed", reason: "too_large", count: 1 },
    { state: "sent", reason: null, count: 4 },
  ]);
  expect(sizes["/webhook"].map((size) => size > 16_600_000)).toEqual([true, true]);
  await bystander.check();
});
