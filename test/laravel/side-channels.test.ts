import { expect, test } from "vitest";
import { migrateDb } from "../db/migrate-support.ts";
import { cleanUp } from "../support/cleanup.ts";
import { startNode } from "../support/node.ts";
import { startWebhook } from "../support/providers/webhook.ts";
import { createLaravelDatabase } from "./table.ts";

test("side channels send an adopted table's rows, whatever their data, without its hidden columns", async () => {
  const db = await createLaravelDatabase({
    changes: `alter table notifications add batch_id text, add secret json default '"hush \\u0000"', alter notifiable_id drop not null`,
  });
  await migrateDb(db, { adopt: true, expose: ["batch_id"] });
  const webhook = await startWebhook();
  cleanUp(() => webhook.close());
  await startNode(db, { ...webhook.env, PGBELL_ALLOW_PRIVATE_URLS: "true" });
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address) values (7, 'webhook', ${webhook.address})`;
  await db.sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values (7, 'muted', 'inbox', false)`;

  for (const data of ["[]", '{"title":"a\\u0000b"}', "no JSON"]) await db.insert(7, { data, via: "{webhook}" });
  await db.sql`select pgbell.notify(7, 'muted', '{"title": "Unstored"}', via => '{webhook}', columns => '{"batch_id": "job"}')`;
  await db.insert(null, { via: "{webhook}" });

  const states = async () => (await db.sql`select state from pgbell.deliveries order by id`.values()).flat();
  await expect.poll(states).toEqual(["sent", "sent", "sent", "sent", "skipped"]);
  const bodies = webhook.accepted.map(({ json }) => JSON.stringify(json)).join();
  for (const text of ['"data":[]', '"a\\u0000b"', '"no JSON"', "Unstored"]) expect(bodies).toContain(text);
  expect(bodies).not.toContain("hush");
});
