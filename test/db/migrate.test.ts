import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { withClient } from "../../src/db/connect.ts";
import { runGivingWay } from "../../src/db/migrator/locks.ts";
import { readSqlFolder } from "../../src/db/migrator/sources.ts";
import { uninstall } from "../../src/db/migrator/uninstall.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { runCli, spawnNode } from "../support/process.ts";
import { blockedMigrator, eventCount, forbidDdl, migrateDb, refusalOf, uninstallDb } from "./migrate-support.ts";

const emptyDatabase = () => createDatabase({ migrated: false });
const epochOf = async (db) => (await db.sql`select pgbell.current_epoch() as epoch`)[0].epoch;
const TABLE = readFileSync("sql/notifications.sql", "utf8");

test("three nodes start at once on an empty database, and one of them migrates", async () => {
  const db = await emptyDatabase();
  const nodes = await Promise.all([spawnNode(db), spawnNode(db), spawnNode(db)]);
  const inboxes = await Promise.all(nodes.map((node) => node.connect("ada")));
  const id = await db.insert("ada");
  for (const inbox of inboxes) expect((await inbox.next()).notification.id).toBe(id);
  expect(nodes.filter(({ output }) => output.stdout.includes("Migrated the database"))).toHaveLength(1);
  expect(await db.sql`select from pgbell.migrations`).toHaveLength(readSqlFolder("migrations").length);
});

test("a current database sees no DDL and no lock, from migrate or from a node", async () => {
  const db = await createDatabase();
  await forbidDdl(db);
  const holder = await db.begin();
  await holder`lock table notifications`;
  expect(await migrateDb(db)).toEqual([]);
  expect(await migrateDb(db, { adopt: true, idType: "text" })).toEqual([]);
  await holder`rollback`;
  expect((await (await startNode(db)).request("GET /readyz")).status).toBe(200);
  await expect(db.sql`create table proof ()`).rejects.toThrow("DDL: CREATE TABLE");
});

test("writers pass a migration that waits for an open transaction", async () => {
  const db = await createDatabase();
  await db.sql`drop trigger pgbell_update on notifications`;
  const open = await db.begin();
  await db.insert("open", {}, open);
  const migrating = migrateDb(db);
  await blockedMigrator(db, "trigger");
  await db.insert("passing");
  await open`commit`;
  expect(await migrating).toContain("Put the trigger pgbell_update in place");
});

test("a table that stays locked ends in a clear error, and that transaction is undone", async () => {
  const db = await createDatabase();
  await db.insert("open", {}, await db.begin());
  const statements = ["create table made ()", "alter table notifications add extra text"];
  expect(await refusalOf(withClient(db.url, (sql) => runGivingWay(sql, statements, 0)))).toMatchObject({
    code: "table_busy",
    message: expect.stringContaining("not finished"),
    hint: expect.stringContaining("pg_stat_activity"),
  });
  expect(await db.sql`select where to_regclass('made') is not null`).toHaveLength(0);
});

test("missing, disabled and outdated triggers are put back, and clients are reset", async () => {
  const db = await createDatabase();
  await db.sql`select pgbell.check_feed(null)`;
  const before = await epochOf(db);
  await db.sql.unsafe(`
    drop trigger pgbell_insert on notifications;
    alter table notifications disable trigger pgbell_update, enable replica trigger pgbell_delete;
    comment on trigger pgbell_truncate on notifications is 'the hash of an older release'`);
  expect((await migrateDb(db)).flatMap((step) => /trigger (\w+)/.exec(step)?.[1] ?? [])).toEqual([
    "pgbell_delete",
    "pgbell_insert",
    "pgbell_truncate",
    "pgbell_update",
  ]);
  await db.insert("ada");
  await db.sql.unsafe("update notifications set read_at = now(); delete from notifications");
  expect(await eventCount(db)).toBe(3);
  expect(await epochOf(db)).not.toBe(before);
  expect(await migrateDb(db)).toEqual([]);
});

test("a dropped table comes back, with the functions that the cascade took along, and so does an index", async () => {
  const db = await createDatabase();
  await db.sql`drop table notifications cascade`;
  expect(await migrateDb(db)).toContain("Define the functions");
  const id = await db.insert("ada");
  expect(await db.sql`select id from pgbell.inbox('ada')`).toEqual([{ id }]);
  await db.sql`drop index notifications_unread_idx`;
  expect(await migrateDb(db)).toEqual(["Build the index notifications_unread_idx"]);
  expect(await migrateDb(db)).toEqual([]);
});

test("an upgrade replaces the functions, and leaves cursors, grants and the user's hooks alone", async () => {
  const db = await createDatabase();
  const role = await db.createRole();
  const hooks = readSqlFolder("hooks").map(({ name }) => name);
  const definitions = () => db.sql`select pg_get_functiondef(oid) as text from pg_proc
    where pronamespace = 'pgbell'::regnamespace and proname = any (${hooks}) order by proname`;
  for (const { text } of await definitions()) await db.sql.unsafe(text.replace("$function$", "$function$ -- mine\n"));
  const mine = await definitions();
  await db.sql.unsafe(`
    select pgbell.check_feed(null);
    grant usage on schema pgbell to ${role.name};
    grant execute on function pgbell.unread_count to ${role.name};
    grant execute on function pgbell.mark_all_read to public;
    create or replace function pgbell.change_count(changes text) returns integer language sql as 'select 0';
    update pgbell.installation set functions_hash = 'older'`);
  const epoch = await epochOf(db);
  expect(await migrateDb(db)).toEqual(["Define the functions", "Start the feed"]);
  expect(await db.sql`select pgbell.change_count('i+') as count`).toEqual([{ count: 1 }]);
  expect(await role.sql`select pgbell.unread_count(1) + pgbell.mark_all_read(1) as sum`).toEqual([{ sum: 0 }]);
  expect(mine.length).toBeGreaterThan(0);
  expect(await definitions()).toEqual(mine);
  expect(await epochOf(db)).toBe(epoch);
});

test("a changed migration and a newer schema are refused", async () => {
  const db = await createDatabase();
  await forbidDdl(db);
  await db.sql`update pgbell.migrations set hash = 'other'`;
  expect(await refusalOf(migrateDb(db))).toMatchObject({
    code: "migration_changed",
    message: expect.stringContaining("0000_"),
  });
  await db.sql`update pgbell.installation set version = version + 1, oldest_compatible_version = 1`;
  expect(await refusalOf(startNode(db))).toMatchObject({ code: "schema_too_new", hint: "Upgrade pgbell." });
});

test("a table or schema that pgbell cannot use is refused, and nothing is installed", async () => {
  const db = await emptyDatabase();
  const cases = [
    ["create table notifications (id serial, message text)", "table_foreign", "id is of type integer"],
    ["create view notifications as select 1", "table_foreign", "not a table"],
    ["create table notifications (id uuid) partition by hash (id)", "table_partitioned", "bypass"],
    [`${TABLE} create table child () inherits (notifications)`, "table_partitioned", "bypass"],
    [`${TABLE} alter table notifications drop via`, "table_foreign", "via is missing"],
    [
      `${TABLE} create table jobs (id bigint primary key); alter table notifications add foreign key (batch_id) references jobs`,
      "table_foreign",
      "batch_id refers to another table",
    ],
    ["create schema pgbell", "migration_failed", '"pgbell" already exists'],
  ];
  for (const [setup, code, words] of cases) {
    await db.sql.unsafe(`drop schema public cascade; create schema public; ${setup}`);
    expect(await refusalOf(migrateDb(db))).toMatchObject({ code, message: expect.stringContaining(words) });
  }
  expect(await db.sql`select where to_regclass('pgbell.installation') is not null`).toHaveLength(0);
});

test("a subscribed table is refused", async () => {
  const db = await createDatabase();
  // The catalog row that CREATE SUBSCRIPTION writes; a real one needs a second server with logical WAL.
  await db.admin`insert into pg_subscription_rel values (0, 'notifications'::regclass, 'r', null)`;
  expect((await refusalOf(migrateDb(db))).code).toBe("table_subscribed");
});

test("a new table with --id-type bigint takes a foreign key, and a sub that is no such number has an empty inbox", async () => {
  const db = await emptyDatabase();
  await migrateDb(db, { idType: "bigint" });
  await db.sql.unsafe(`create table users (id bigint primary key); insert into users values (9007199254740993);
    alter table notifications add foreign key (notifiable_id) references users on delete cascade`);
  const node = await startNode(db);
  const inbox = await node.connect("9007199254740993");
  const id = await db.insert("9007199254740993");
  expect((await inbox.next()).text).toMatch(/"notifiable_id": ?9007199254740993/);
  for (const as of ["ada", "1.5", "09007199254740993", "9".repeat(30)]) {
    expect((await node.connect(as)).ready.unread).toBe(0);
    expect((await node.request("GET /api/notifications", { as })).body).toMatchObject({ items: [], unread: 0 });
    expect((await node.request(`POST /api/notifications/${id}/read`, { as })).status).toBe(404);
    expect((await node.request("POST /api/notifications/read-all", { as, body: {} })).status).toBe(204);
  }
  await db.sql`delete from users`;
  expect(await inbox.next()).toMatchObject({ event: "notification.deleted", id, unread: 0 });
});

test("--id-type converts a table under a running node, unless a row does not fit; a uuid sub may be in upper case", async () => {
  const db = await createDatabase();
  const as = "ABCDEF00-0000-4000-8000-00000000000A";
  const old = await db.insert(as);
  await db.insert("ada");
  const node = await startNode(db);
  const early = await node.connect(as);
  expect(await refusalOf(migrateDb(db, { idType: "uuid" }))).toMatchObject({
    message: expect.stringContaining('"ada"'),
    hint: expect.stringContaining("Correct or delete"),
  });
  await db.sql`delete from notifications where notifiable_id = 'ada'`;
  await migrateDb(db, { idType: "uuid" });
  await early.until((frame) => frame.event === "reset");
  const inbox = await node.connect(as);
  const id = await db.insert(as.toLowerCase());
  expect(await inbox.next()).toMatchObject({ notification: { id }, unread: 2 });
  expect((await node.request(`POST /api/notifications/${old}/read`, { as })).status).toBe(204);
  expect((await inbox.next()).unread).toBe(1);
  expect((await node.request("GET /api/notifications", { as })).body.items).toHaveLength(2);
  expect((await node.request("GET /api/notifications", { as: "42" })).body.items).toEqual([]);
  expect(await migrateDb(db)).toEqual([]);
});

test("PGBELL_TABLE_SCHEMA keeps clear of a table in public, is remembered, and follows a move", async () => {
  const db = await emptyDatabase();
  await db.sql`create table notifications (message text)`;
  const node = await startNode(db, { PGBELL_TABLE_SCHEMA: "My App" });
  const inbox = await node.connect("ada");
  await db.sql`insert into "My App".notifications (notifiable_id, type) values ('ada', 't')`;
  expect((await inbox.next()).unread).toBe(1);
  expect(await migrateDb(db)).toEqual([]);
  expect((await refusalOf(migrateDb(db, { tableSchema: "other" }))).code).toBe("table_schema_differs");
  await db.sql.unsafe(`create schema other; alter table "My App".notifications set schema other`);
  expect((await refusalOf(migrateDb(db))).code).toBe("table_moved");
  await migrateDb(db, { tableSchema: "other" });
  expect((await node.request("GET /api/notifications", { as: "ada" })).body.items).toHaveLength(1);
});

test("a table that was renamed away keeps its indexes, and its successor gets its own", async () => {
  const db = await createDatabase();
  const indexCount = async (table) => (await db.sql`select from pg_indexes where tablename = ${table}`).length;
  const count = await indexCount("notifications");
  await db.sql`alter table notifications rename to earlier`;
  expect((await refusalOf(migrateDb(db))).code).toBe("table_moved");
  await uninstallDb(db);
  await migrateDb(db);
  expect([await indexCount("earlier"), await indexCount("notifications")]).toEqual([count, count]);
  expect(await migrateDb(db)).toEqual([]);
});

test("uninstall spares the user's objects and rows, and a reinstall gives no old batch's number away", async () => {
  const db = await createDatabase();
  const newBatch = async () => (await db.sql`insert into pgbell.batches default values returning id`)[0].id;
  const batch = await newBatch();
  await db.insert("ada", { batch_id: batch });
  await db.sql`create view mine as select from pgbell.batches`;
  expect(await refusalOf(uninstallDb(db))).toMatchObject({
    code: "uninstall_blocked",
    message: expect.stringContaining("view mine"),
  });
  await db.sql`drop view mine`;
  await db.sql`create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean return false`;
  expect(await runCli(["uninstall"], { env: { DATABASE_URL: db.url } })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/lose: 1 in pgbell.batches, your hook pgbell.should_deliver\..*--force/),
  });
  expect(await runCli(["uninstall", "--force"], { env: { DATABASE_URL: db.url } })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("removed"),
  });
  expect(await db.sql`select from pg_trigger where tgrelid = 'notifications'::regclass`).toHaveLength(0);
  expect(await uninstallDb(db)).toBe(false);
  await db.insert("ada");
  await migrateDb(db);
  expect(await db.sql`select pgbell.mark_all_read('ada') as marked`).toEqual([{ marked: 2 }]);
  expect(Number(await newBatch())).toBeGreaterThan(Number(batch));
  await db.sql.unsafe("truncate pgbell.batches; select pgbell.maintain()");
  expect(await db.sql`select from notifications`).toHaveLength(2);
});

test("uninstall counts a dead letter as unsent", async () => {
  const db = await createDatabase();
  await db.insert("ada", { via: ["mail"] });
  await db.sql`update pgbell.deliveries set state = 'failed', finished_at = now()`;
  await expect(withClient(db.url, uninstall)).rejects.toThrow("1 unsent in pgbell.deliveries");
});

test("uninstall needs no --force where nothing would be lost", async () => {
  const db = await createDatabase();
  await db.insert("ada");
  await (await startNode(db)).close();
  expect(await withClient(db.url, uninstall)).toBe(true);
});
