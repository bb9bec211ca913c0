import { expect, test } from "vitest";
import { SCHEMA_VERSION } from "../../../src/db/migrator/sources.ts";
import { connectSql, createDatabase } from "../../support/database.ts";
import { startNode } from "../../support/node.ts";
import { migrateDb, printFor } from "../migrate-support.ts";
import { restoreRelease } from "./releases.ts";

const fresh = await createDatabase();
const RELEASED = Array.from({ length: SCHEMA_VERSION - 1 }, (_, index) => index + 1);

/** The tables that the manual shows, and what watches remember. The others may change their form. */
const KEPT =
  "{notifications,batches,subscriptions,preferences,recipients,rules,templates,snoozes,unsubscribe_keys,watch_rows}";

/** A query for each of those tables over the columns that it has now, and for the addresses and deliveries. */
async function queriesOf({ sql }) {
  const rows = await sql`
    select format('select (%s)::text from %s order by 1', string_agg(quote_ident(a.attname), ', '), c.oid::regclass)
    from pg_class c join pg_attribute a on a.attrelid = c.oid and a.attnum > 0
    where c.relkind = 'r' and c.relname = any (${KEPT}::text::text[]) group by c.oid`.values();
  return [
    ...rows.flat(),
    "select notifiable_id, channel, address, options from pgbell.routes where disabled_at is null order by 1, 2, 3",
    "select id, state, reason, attempts, history from pgbell.deliveries where finished_at is not null order by 1",
    "select id, notifiable_id, channel, type from pgbell.deliveries order by 1",
  ];
}

const contentsOf = ({ sql }, queries) => Promise.all(queries.map(async (query) => [...(await sql.unsafe(query))]));

async function objectsOf({ sql }) {
  const rows = await sql`
    select oid::regprocedure::text from pg_proc where pronamespace = 'pgbell'::regnamespace and proname !~ '^pgbell_watch_'
    union all select relname from pg_class where relnamespace = 'pgbell'::regnamespace
    union all select tgname from pg_trigger where tgname !~ '^pgbell_watch_' order by 1`.values();
  return rows.flat();
}

test.each(RELEASED)("all that version %i stored is whole after an upgrade, and in use", async (version) => {
  const db = await restoreRelease(version);
  // A release took every function that it found in its schema for its own.
  await db.sql.unsafe(`create function pgbell.mine() returns integer return 1;
    update pgbell.installation set objects = objects || '{mine,email_of}'`);
  const queries = await queriesOf(db);
  const before = await contentsOf(db, queries);
  expect(queries.filter((_, index) => before[index].length === 0)).toEqual([]);

  expect(await migrateDb(db)).not.toEqual([]);
  expect(await migrateDb(db)).toEqual([]);
  expect(await contentsOf(db, queries)).toEqual(before);
  const users = ["pgbell.email_of(text)", "pgbell.mine()"];
  expect((await objectsOf(db)).toSorted()).toEqual([...(await objectsOf(fresh)), ...users].toSorted());

  const node = await startNode(db);
  const { body, text } = await node.request("GET /api/notifications?status=all", { as: "ada" });
  expect(body).toMatchObject({ unread: 1, items: [{ type: "unread", project_id: 7 }, { type: "done with" }] });
  expect(text).toContain("123456789012345678");
  expect(await db.sql`select unread, sent::integer from badge, pgbell.batch_stats`).toEqual([{ unread: 1, sent: 1 }]);
  expect(
    await db.sql`select pgbell.wants('ada', 'offer', 'mail'), address from pgbell.route_for('hooked', 'mail', 'user', '{}')`,
  ).toEqual([{ wants: false, address: "hooked@example.com" }]);
  const inbox = await node.connect("ada");
  await db.sql`select pgbell.publish('post:7', 'news')`;
  expect(await inbox.next()).toMatchObject({ notification: { type: "news" }, unread: 2 });
});

test("a watch of version 2 sends what was waiting, nothing twice, and hears the table that it did not name", async () => {
  const db = await restoreRelease(2);
  await migrateDb(db);
  expect(await db.sql`select error from pgbell.watches`).toEqual([{ error: null }]);
  const after = async (statement) => {
    await db.sql.unsafe(`${statement}; select pgbell.maintain()`);
    return (await db.sql`select from notifications where type = 'approval.due'`).length;
  };
  expect([await after(""), await after("delete from members")]).toEqual([2, 0]);
});

const WRITES_OF_VERSION_1 = [
  "insert into notifications (notifiable_id, type) values ('busy', 't')",
  "insert into notifications (notifiable_id, type, via) values ('busy', 't', '{mail}')",
  "select pgbell.notify('busy'::text, 't', via => '{mail}')",
  `select pgbell.notify('busy'::text, 't', columns => '{"project_id": 1}')`,
  "select pgbell.publish('busy', 't')",
  "select pgbell.notify('busy'::text, 't', dedupe_key => random()::text)",
  "select pgbell.notify('no-inbox'::text, 't', via => '{mail}'), pgbell.notify('busy'::text, 't')",
];

const WRITES_OF_VERSION_2 = [
  ...WRITES_OF_VERSION_1,
  "select pgbell.notify_many('{busy,no-inbox}'::text[], 't', via => '{mail}')",
  `select pgbell.notify('busy'::text, 't', dedupe_key => random()::text, options => '{"group": true}')`,
];

test.each(RELEASED)("no writer fails that waits while version %i is upgraded", async (version) => {
  const db = await restoreRelease(version);
  await db.sql`insert into pgbell.subscriptions (topic, notifiable_id) values ('busy', 'busy')`;
  const writes = version === 1 ? WRITES_OF_VERSION_1 : WRITES_OF_VERSION_2;
  const [migrator, ...writers] = ["", ...writes].map(() => connectSql(db.url, { max: 1 }));
  const write = () => Promise.all(writers.map((writer, index) => writer.unsafe(writes[index])));
  const [upgrade, followUp] = (await printFor(db)).split(/^commit;$/m);
  await write();
  await migrator.unsafe(upgrade);
  const waiting = write();
  await expect
    .poll(() => db.admin`select from pg_stat_activity where datname = ${db.name} and wait_event_type = 'Lock'`)
    .toHaveLength(writes.length);
  await Promise.all([waiting, migrator.unsafe(`commit; ${followUp} commit`)]);
  await migrateDb(db);
  await write();
  expect(await db.sql`select from notifications where notifiable_id = 'busy'`).toHaveLength(3 * writes.length);
});

test("a running node stops being ready once a newer one has upgraded the schema", async () => {
  const db = await createDatabase();
  const node = await startNode(db);
  await db.sql.unsafe(
    `create or replace function pgbell.schema_record() returns jsonb return '{"version": 99}'::jsonb`,
  );
  await expect
    .poll(() => node.request("GET /readyz"), { timeout: 10_000 })
    .toMatchObject({ status: 503, body: { code: "schema_too_new" } });
});
