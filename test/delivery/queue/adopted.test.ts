import { expect, test } from "vitest";
import { migrateDb } from "../../db/migrate-support.ts";
import { createLaravelDatabase } from "../../laravel/table.ts";
import { helpersFor, startWorker, testChannel } from "./harness.ts";

const USER = "App\\Models\\User";
const db = await createLaravelDatabase({ changes: "alter table notifications add batch_id text, add secret text" });
await migrateDb(db, { adopt: true });
const { sql } = db;
const mail = testChannel("mail");
await startWorker(db, { channels: [mail] });
const { reaches } = helpersFor(db);
await sql`insert into pgbell.routes (notifiable_type, notifiable_id, channel, address)
  select ${USER}, id, 'mail', id from unnest('{1,2}'::text[]) id`;
await sql`insert into pgbell.rules (channel, by_default) values ('mail', true)`;

test("rows of an adopted table go out whatever their data, without the columns that adoption hid", async () => {
  await sql.unsafe(`
    create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
    language sql as $$ select notification -> 'data' ->> 'title' is distinct from 'Unwanted' $$`);
  const data = ['{"title": "Paid"}', "no JSON", '{"title": "a\\u0000b"}', '{"title": "Unwanted"}'];
  await sql`insert into notifications (id, type, notifiable_type, notifiable_id, data, batch_id, secret)
    select gen_random_uuid(), 'InvoicePaid', ${USER}, 1, unnest(${data}::text[]), 'a job', 'classified'`;
  await reaches("1", "mail sent", "mail sent", "mail sent", "mail skipped hook_declined");
  const told = mail.to("1").map(({ subject, text }) => `${subject} ${text}`);
  expect(told).toEqual(expect.arrayContaining([expect.stringMatching(/^Paid/), expect.stringContaining("no JSON")]));
  expect(JSON.stringify(mail.to("1"))).not.toContain("classified");
});

test("a muted inbox does not mistake the table's own batch_id for a deleted batch", async () => {
  await sql`insert into pgbell.preferences (notifiable_type, notifiable_id, channel, enabled) values (${USER}, '2', 'inbox', false)`;
  await sql`select pgbell.notify(2, 'InvoicePaid', notifiable_type => ${USER}, columns => '{"batch_id": "a job"}')`;
  await reaches("2", "mail sent");
});
