import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";

const db = await createDatabase();
const { sql } = db;
await sql.unsafe(`alter table notifications add _note text; create table people (name text);
  create view greeted as select 1 as key, name as notifiable_id from people;
  select pgbell.watch('hello', 'greeted', recipients => '{people.name}')`);

const present = (userId) => `select pgbell.report_memberships(gen_random_uuid(), true, 1, '1 hour',
  '[{"channel": "presence-a", "memberships": [{"userId": "${userId}", "sockets": 1}]}]', 'receipts', '{member_added}', 'app', 0)`;

/** Leaves the name in many tables, by the ways that an app and a node take. */
const store = (name) =>
  sql.unsafe(`
    insert into people values ('${name}'); select pgbell.maintain();
    select pgbell.notify('${name}', 't', via => '{mail}', columns => '{"_note": "hidden"}');
    select pgbell.snooze('${name}', id, now() + '1 day') from notifications where notifiable_id = '${name}';
    insert into pgbell.subscriptions (topic, notifiable_id) values ('t', '${name}');
    insert into pgbell.preferences (notifiable_id, enabled) values ('${name}', true);
    insert into pgbell.recipients (notifiable_id) values ('${name}');
    insert into pgbell.routes (notifiable_id, channel, address) values ('${name}', 'mail', '${name}@example.com');
    insert into pgbell.pauses (channel, scope, address_hash, address, reason, until)
    values ('mail', 'address', md5('${name}'), '${name}@example.com', 'address_paused', now());
    ${present(name)}`);

const tables = await sql`
  select oid::regclass::text as relation, relname as name,
    exists (select from pg_attribute where attrelid = c.oid and attname in ('notifiable_id', 'user_id', 'address')) as names_people
  from pg_class c
  where relkind = 'r' and (relnamespace = 'pgbell'::regnamespace or relname = 'notifications') and relname <> 'events' order by 2`;

async function tablesWith(text) {
  const found = [];
  for (const { relation, name } of tables) {
    const rows = await sql.unsafe(`select from ${relation} r where strpos(r::text, $1) > 0`, [text]);
    if (rows.length > 0) found.push(name);
  }
  return found;
}

test("export and erasure cover every table that names a recipient, and nobody else", async () => {
  await store("zelda");
  await store("yusuf");
  const holding = await tablesWith("zelda");
  expect(holding.length).toBeGreaterThan(10);

  const [{ exported }] = await sql`select pgbell.export_recipient('zelda') as exported`;
  expect(tables.filter(({ name, names_people }) => names_people && !(name in exported))).toEqual([]);
  expect(holding.filter((name) => !JSON.stringify(exported[name] ?? "").includes("zelda"))).toEqual([]);
  expect(JSON.stringify(exported)).not.toContain("hidden");
  expect(JSON.stringify(exported)).not.toContain("yusuf");

  expect(await sql`select pgbell.forget_recipient('zelda', 'team')`.values()).toEqual([["0"]]);
  await sql`select pgbell.forget_recipient('zelda')`;
  expect(await tablesWith("zelda")).toEqual([]);
  for (const { id } of exported.notifications)
    expect(await sql`select from pgbell.snoozes where id = ${id}`).toHaveLength(0);
  expect(await tablesWith("yusuf")).toEqual(holding);
});

test("an export holds none of the app's credentials", async () => {
  await sql.unsafe(`alter table notifications add _delivery jsonb;
    insert into pgbell.routes (notifiable_id, channel, address, options) values
      ('xena', 'slack', '#alerts', '{"token": "SECRET"}'), ('xena', 'webhook', 'https://a:SECRET@hooks.example/SECRET', '{"secret": "SECRET"}'),
      ('xena', 'sms', '+46700000000', '{}');
    select pgbell.notify('xena', 't', via => '{slack}', columns => '{"_delivery": {"slack": {"token": "SECRET"}}}');
    insert into pgbell.preferences (notifiable_id, channel, enabled) values ('xena', 'inbox', false);
    select pgbell.notify('xena', 't', via => '{slack}', columns => '{"_delivery": {"slack": {"token": "SECRET"}}}')`);
  const [{ exported }] = await sql`select pgbell.export_recipient('xena') as exported`;
  expect(exported.routes.map(({ address }) => address).sort()).toEqual(["#alerts", "(withheld)", "+46700000000"]);
  expect(exported.deliveries).toHaveLength(2);
  expect(JSON.stringify(exported)).not.toContain("SECRET");
});

test("another type's presence is its own, whatever the type is called", async () => {
  await sql.unsafe(`${present("7")}; ${present("AdminUser:7")}`);
  const [{ exported }] = await sql`select pgbell.export_recipient(7, 'AdminUser') as exported`;
  expect(exported.channel_members).toMatchObject([{ user_id: "AdminUser:7" }]);
  await sql`select pgbell.forget_recipient(7, 'AdminUser')`;
  expect(await sql`select user_id from pgbell.presence where user_id like '%7'`).toEqual([{ user_id: "7" }]);
});

test("forgetting locks rows in the order of their ids, as marking does", async () => {
  const [first, second] = ["1", "2"].map((digit) => `00000000-0000-0000-0000-00000000000${digit}`);
  for (const id of [second, first]) await db.insert("wanda", { id });
  const marking = await db.begin();
  await marking`select pgbell.mark_read('wanda', ${first})`;
  const forgetting = sql`select pgbell.forget_recipient('wanda')`.values().execute();
  const waiting = () => db.admin`select from pg_stat_activity where datname = ${db.name} and wait_event_type = 'Lock'`;
  await expect.poll(waiting).toHaveLength(1);
  await marking`select pgbell.mark_all_read('wanda')`;
  await marking`commit`;
  expect(await forgetting).toEqual([["2"]]);
});

test("a campaign's totals outlast a forgotten recipient", async () => {
  const [{ id }] = await sql`insert into pgbell.batches default values returning id`;
  await db.insert("42", { batch_id: id, read_at: new Date() });
  await sql`select pgbell.forget_recipient(42)`;
  expect(await sql`select sent, read from pgbell.batch_stats where batch_id = ${id}`.values()).toEqual([["1", "1"]]);
});

test.each([
  "add constraint to_user foreign key (notifiable_id) references users deferrable initially deferred",
  "add user_id text generated always as (case when notifiable_type = 'user' then notifiable_id end) stored constraint to_user references users",
])("publish passes over a follower whose user is gone: %s", async (key) => {
  await sql.unsafe(`truncate notifications, pgbell.subscriptions; drop table if exists users cascade;
    create table users (id text primary key); insert into users values ('a'), ('c'); alter table notifications ${key};
    insert into pgbell.subscriptions (topic, notifiable_id) values ('news', 'a'), ('news', 'b'), ('news', 'c'), ('old', 'b')`);
  expect(await sql`select pgbell.publish('news', 't'), pgbell.publish('old', 't')`.values()).toEqual([["2", "0"]]);
  await sql`alter table users enable row level security, force row level security`;
  expect(await sql`select pgbell.publish('news', 't'), pgbell.publish('old', 't')`.values()).toEqual([["2", "0"]]);
  expect(await sql`select from notifications`).toHaveLength(4);
  expect(await sql`select pgbell.notify('b', 't')`.values()).toEqual([[null]]);
  await expect(sql`insert into notifications (notifiable_id, type) values ('b', 't')`).rejects.toMatchObject({
    code: "23503",
  });
});
