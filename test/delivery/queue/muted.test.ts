import { expect, test } from "vitest";
import { clockOf } from "../../support/clock.ts";
import { createDatabase } from "../../support/database.ts";
import { helpersFor, startWorker, testChannel } from "./harness.ts";

const db = await createDatabase();
const { sql } = db;
const [mail, sms] = ["mail", "sms"].map(testChannel);
await startWorker(db, { channels: [mail, sms] });
const { person, typeWith, reaches, hurry } = helpersFor(db);
await sql.unsafe(`create table memberships (id text primary key);
  alter table notifications add _member text references memberships on delete cascade`);
const delayed = await typeWith({ channel: "mail", by_default: true, delay: "1 hour" });

const mute = (who) =>
  sql`insert into pgbell.preferences (notifiable_id, channel, enabled) values (${who}, 'inbox', false)`;
async function muted(...channels) {
  const who = await person("mail", ...channels);
  await mute(who);
  return who;
}
const notify = async (who, type, { data = {}, key = null, columns = {}, options = {} } = {}) =>
  (
    await sql`select pgbell.notify(${who}::text, ${type}, ${sql.json(data)}, ${key}, columns => ${sql.json(columns)}, options => ${sql.json(options)})`
  )[0].notify;
const stored = (who) => sql`select deliver_at, data from notifications where notifiable_id = ${who}`;
const rowsMailed = (who) => mail.to(who).map(({ notifications }) => notifications.map(({ value }) => value));

test("the mail goes out, the row shows nowhere, and goes with its last delivery", async () => {
  const who = await muted();
  const [{ id: batch }] = await sql`insert into pgbell.batches default values returning id`;
  await sql`insert into pgbell.subscriptions (topic, notifiable_id) values (${who}, ${who})`;
  expect(
    await sql`select pgbell.publish(${who}, ${delayed}, '{"title": "Hi"}', batch_id => ${batch})::integer`,
  ).toEqual([{ publish: 0 }]);
  await reaches(who, "mail queued delayed");
  const figures = () =>
    sql`select pgbell.unread_count(${who}::text)::integer as unread, sent::integer from pgbell.batch_stats where batch_id = ${batch}`;
  expect(await figures()).toEqual([{ unread: 0, sent: 0 }]);
  const [{ exported }] = await sql`select pgbell.export_recipient(${who}::text) as exported`;
  expect(exported.notifications).toMatchObject([{ data: { title: "Hi" }, deliver_at: null }]);
  await hurry(who);
  await expect.poll(() => stored(who)).toEqual([]);
  expect(rowsMailed(who)).toMatchObject([[{ data: { title: "Hi" }, deliver_at: null }]]);
  expect(await figures()).toEqual([{ unread: 0, sent: 0 }]);
  expect(await sql`select o from pgbell.console_batch_outcomes(${batch}) o`).toMatchObject([
    { o: { outcome: "sent", count: 1 } },
  ]);
});

test("nothing is stored without a side channel", async () => {
  const who = await muted();
  expect([await notify(who, "only in the bell"), await stored(who)]).toEqual([null, []]);
});

test("a cascade cancels the mail", async () => {
  const who = await muted();
  await sql`insert into memberships values (${who})`;
  expect(await notify(who, delayed, { columns: { _member: who } })).toBeNull();
  await reaches(who, "mail queued delayed");
  await sql`delete from memberships where id = ${who}`;
  await reaches(who, "mail cancelled deleted");
});

test("repeats within the delay make one mail, which counts them, and a later one makes another", async () => {
  const who = await muted();
  for (const title of [1, 2, 3]) await notify(who, delayed, { data: { title }, key: "post", options: { group: true } });
  await expect.poll(() => sql`select from pgbell.delivery_signals`).toEqual([]);
  await reaches(who, "mail queued delayed");
  await hurry(who);
  await expect.poll(() => stored(who)).toEqual([]);
  expect(rowsMailed(who)).toMatchObject([[{ data: { title: 3, count: 3 } }]]);
  await notify(who, delayed, { key: "post" });
  await reaches(who, "mail sent", "mail queued delayed");
});

test("a repeat leaves a row from before the mute in the inbox, and mails though that was read", async () => {
  const [who, type] = [await person("mail"), await typeWith({ channel: "mail", by_default: true, skip_if: "seen" })];
  await notify(who, type, { key: "post" });
  await reaches(who, "mail sent");
  await sql`update notifications set read_at = now(), seen_at = now() where notifiable_id = ${who}`;
  await mute(who);
  expect(await notify(who, type, { key: "post", data: { title: "Again" } })).toBeNull();
  await reaches(who, "mail sent", "mail sent");
  expect(await stored(who)).toEqual([{ deliver_at: null, data: { title: "Again" } }]);
});

test("the row outlasts a digest, a fallback and a dead letter's retention", async () => {
  const who = await muted("sms");
  mail.answers.set(who, () => ({ status: "failed", error: "No." }));
  await notify(who, await typeWith({ channel: "mail", by_default: true, digest: "1 ms", fallback: "sms" }));
  await reaches(who, "mail digested", "mail failed refused", "sms sent");
  await expect.poll(() => sql`select from pgbell.delivery_signals`).toEqual([]);
  expect(await stored(who)).toHaveLength(1);
  await sql`select pgbell.prune_deliveries('0', 1000)`;
  await expect.poll(() => stored(who)).toEqual([]);
});

test("a mail that had no address can be retried once there is one", async () => {
  const who = await person();
  await mute(who);
  await notify(who, await typeWith({ channel: "mail", by_default: true }));
  await reaches(who, "mail skipped no_address");
  await expect.poll(() => sql`select from pgbell.delivery_signals`).toEqual([]);
  await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${who}, 'mail', ${who})`;
  await sql`select pgbell.retry_deliveries(array(select id from pgbell.deliveries where notifiable_id = ${who}))`;
  await reaches(who, "mail sent");
  await expect.poll(() => stored(who)).toEqual([]);
});

test("a watch mails, and takes the mail back", async () => {
  const who = await muted();
  await sql.unsafe(
    `create table tasks (id integer primary key, owner text); create view open_tasks as select id as key, owner as notifiable_id from tasks`,
  );
  await sql`select pgbell.watch(${delayed}, 'open_tasks', keys => '{tasks.id}')`;
  await sql`insert into tasks values (1, ${who})`;
  await reaches(who, "mail queued delayed");
  await sql`delete from tasks`;
  await reaches(who, "mail cancelled deleted");
});

test("a scheduled mail waits for its time", async () => {
  const who = await muted();
  const deliver_at = new Date(Date.now() + 3_600_000);
  await notify(who, await typeWith({ channel: "mail", by_default: true }), { columns: { deliver_at } });
  expect(await sql`select state, run_at from pgbell.deliveries where notifiable_id = ${who}`).toEqual([
    { state: "scheduled", run_at: deliver_at },
  ]);
  await clockOf(db).move(3_600_000);
  await reaches(who, "mail sent");
  await expect.poll(() => stored(who)).toEqual([]);
});
