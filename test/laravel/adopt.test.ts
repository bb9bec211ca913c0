import { expect, test } from "vitest";
import { readTableTimeZone } from "../../src/config/time-zone.ts";
import { blockedMigrator, forbidDdl, migrateDb, refusalOf, uninstallDb } from "../db/migrate-support.ts";
import { createDatabase } from "../support/database.ts";
import { runCli } from "../support/process.ts";
import { laravelTable } from "./table.ts";

const db = await createDatabase({ migrated: false });
const adopt = (options = {}) => migrateDb(db, { adopt: true, ...options });
const OLD_ROW = `insert into notifications (id, type, notifiable_type, notifiable_id, data, created_at)
  values (gen_random_uuid(), 'Old', 'user', '7', '{"b": 1,  "a": 2}', '2024-07-01 12:00:00');`;

/** Leaves nothing but Laravel's table, with `changes` run on it. */
async function startOver({ idType, dataType, changes = "" } = {}) {
  await db.admin.unsafe(`
    drop event trigger if exists forbid_ddl;
    drop schema if exists pgbell, bell, public cascade;
    create schema public authorization app`);
  await db.sql.unsafe(`${laravelTable(idType, dataType)} ${changes}`);
}

async function shown(recipient = "7") {
  const requests = JSON.stringify([["user", recipient, 20, "infinity", crypto.randomUUID()]]);
  const [{ items }] = await db.sql`select items from pgbell.inbox_pages(${requests}::text::jsonb, '{}', false)`;
  return JSON.parse(`[${items}]`);
}

test("the command says what it adds, and changes no type, no value and no row's place on disk", async () => {
  await startOver({
    changes: `${OLD_ROW} alter table notifications add tenant_id integer, add secret text, add team text;
      update notifications set tenant_id = 1; alter table notifications alter tenant_id set not null`,
  });
  const picture = async () => [
    await db.sql`select format_type(atttypid, atttypmod), attnotnull from pg_attribute
      where attrelid = 'notifications'::regclass and attnum between 1 and 11 order by attnum`,
    await db.sql`select xmin::text, pg_relation_filenode(tableoid), id, data, created_at::text, updated_at from notifications`,
  ];
  const before = await picture();
  expect((await refusalOf(migrateDb(db))).hint).toContain("--adopt");
  const env = { DATABASE_URL: db.url, PGBELL_TABLE_TIME_ZONE: "Asia/Tokyo" };
  const { code, stdout } = await runCli(["migrate", "--adopt", "--expose", "team, tenant_id"], { env });
  expect(code).toBe(0);
  for (const words of [
    "Add the column seen_at",
    "Give id a default",
    "Hide secret",
    "tenant_id is NOT NULL",
    "as Asia/Tokyo",
  ]) {
    expect(stdout).toContain(words);
  }
  expect(await picture()).toEqual(before);
  expect(await shown()).toMatchObject([{ team: null, tenant_id: 1, created_at: "2024-07-01T12:00:00+09:00" }]);
  await forbidDdl(db);
  expect([await migrateDb(db), await adopt({ expose: ["team"] })]).toEqual([[], []]);
});

test("writers go on while adoption waits and builds its indexes, and an interrupted build is resumed", async () => {
  await startOver();
  const reader = await db.begin();
  await reader`select from notifications`;
  const oldSnapshot = await db.begin("isolation level repeatable read");
  await oldSnapshot`select 1`;
  const adopting = refusalOf(adopt());
  await blockedMigrator(db, "alter table");
  await db.sql.unsafe(OLD_ROW);
  await reader`commit`;
  const pid = await blockedMigrator(db, "index concurrently");
  await db.insert(7);
  await db.admin`select pg_cancel_backend(${pid})`;
  expect((await adopting).hint).toContain("migrate again");
  await oldSnapshot`commit`;
  expect((await migrateDb(db))[0]).toContain("interrupted build");
  expect(await db.sql`select from pg_index where not indisvalid`).toHaveLength(0);
  expect(await shown()).toHaveLength(2);
});

test("earlier columns stay hidden through a rename and a reinstall, until exposed; later ones show", async () => {
  await startOver({
    changes: `${OLD_ROW} alter table notifications add secret text, add team text, add _own text, add ${"long".repeat(15)} text`,
  });
  await adopt();
  const extras = async () => Object.keys((await shown())[0]).filter((key) => /secret|team|_own|long|later/.test(key));
  const filter = (column) => db.sql`select from pgbell.inbox(7, filters => jsonb_build_object(${column}::text, null))`;
  await db.sql.unsafe(
    "alter table notifications add later text; alter table notifications rename secret to top_secret",
  );
  expect(await extras()).toEqual(["later"]);
  await expect(filter("top_secret")).rejects.toMatchObject({ code: "PB400" });
  await uninstallDb(db);
  await db.insert(7);
  await migrateDb(db);
  expect(await extras()).toEqual(["later"]);
  await migrateDb(db, { expose: ["team"] });
  await adopt();
  expect(await extras()).toEqual(["team", "later"]);
  expect(await filter("team")).toHaveLength(2);
  expect(await refusalOf(migrateDb(db, { expose: ["tema"] }))).toMatchObject({
    hint: expect.stringContaining("top_secret"),
  });
  expect((await refusalOf(migrateDb(db, { expose: ["_own"] }))).code).toBe("column_private");
});

test("times are read and written in the zone of the adoption, whatever the session's, and it can be corrected", async () => {
  await startOver({ changes: OLD_ROW });
  const writeAndMeasure = async (zone) => {
    const writer = await db.begin();
    await writer`set local timezone = 'Pacific/Honolulu'`;
    await writer`select pgbell.mark_read(8, ${await db.insert(8, {}, writer)})`;
    const [{ drift }] = await writer`
      select abs(date_part('epoch', (created_at at time zone ${zone}) - now()))
        + abs(date_part('epoch', (read_at at time zone ${zone}) - now())) as drift
      from notifications where notifiable_id = 8`;
    await writer`rollback`;
    return drift;
  };
  await adopt({ timeZone: "Europe/Berlin" });
  await uninstallDb(db);
  await migrateDb(db);
  expect((await shown())[0].created_at).toBe("2024-07-01T12:00:00+02:00");
  expect(await writeAndMeasure("Europe/Berlin")).toBeLessThanOrEqual(1);

  expect(() => readTableTimeZone({ PGBELL_TABLE_TIME_ZONE: "+02:00" })).toThrow("PGBELL_TABLE_TIME_ZONE");
  expect((await refusalOf(migrateDb(db, { timeZone: "Asia/Tokyo" }))).code).toBe("time_zone_differs");
  await adopt({ timeZone: "Asia/Tokyo" });
  expect((await shown())[0].created_at).toBe("2024-07-01T12:00:00+09:00");
  expect(await writeAndMeasure("Asia/Tokyo")).toBeLessThanOrEqual(1);
  expect(await db.sql`select from pg_indexes where indexdef ~ 'Tokyo'`).toHaveLength(2);
});

test.each([
  ["uuid", "json", "0abcdef0-0000-4000-8000-00000000000a"],
  ["char(26)", "jsonb", "01ARZ3NDEKTSV4RRFFQ69G5FAV"],
  ["varchar(40)", "text", "ada"],
])("notifiable_id may be %s, and data %s", async (idType, dataType, recipient) => {
  await startOver({ idType, dataType });
  await adopt();
  await db.sql`insert into notifications (notifiable_id, type, data) values (${recipient}, 't', '{"a": {"b": 1}}')`;
  await db.sql`select pgbell.notify(${recipient}::text, 't', '{"a": 2}')`;
  expect((await shown(recipient)).map(({ data }) => data)).toContainEqual({ a: { b: 1 } });
  expect(await db.sql`select pgbell.unread_count(${recipient}::text, filters => '{"data.a": 2}') as count`).toEqual([
    { count: 1 },
  ]);
  expect(await db.sql`select distinct notifiable_id from pgbell.events where topic is null`).toEqual([
    { notifiable_id: recipient },
  ]);
  expect(await shown(recipient[0])).toEqual([]);
});

test("a column that pgbell cannot use, or would act on unasked, is refused with a remedy", async () => {
  await startOver();
  const cases = [
    ["alter id type char(36)", "id is of type character", "alter id type uuid"],
    ["drop constraint notifications_pkey", "id is no key", "add primary key"],
    ["drop notifiable_id", "notifiable_id is missing", "PGBELL_TABLE_SCHEMA"],
    ["add via varchar(20)", "via is of type character varying", "rename via to own_via"],
    ["add seen_at boolean", "seen_at is of type boolean", "rename seen_at"],
    ["alter read_at set not null", "read_at is NOT NULL", "drop not null"],
    ["add expires_at timestamp(0)", "deletes a row", "--expose expires_at"],
  ];
  for (const [change, fault, remedy] of cases) {
    await db.sql.unsafe(`drop table notifications; ${laravelTable()} alter table notifications ${change}`);
    expect(await refusalOf(adopt())).toEqual({
      code: "adoption_refused",
      message: expect.stringContaining(fault),
      hint: expect.stringContaining(remedy),
    });
  }
  expect((await refusalOf(adopt({ idType: "text" }))).message).toContain("changes no type");
  expect((await refusalOf(adopt({ tableSchema: "other" }))).code).toBe("table_missing");
  expect(await db.sql`select from pg_namespace where nspname = 'pgbell'`).toHaveLength(0);

  await adopt({ expose: ["expires_at"], timeZone: "Asia/Tokyo" });
  await db.sql`insert into notifications (notifiable_id, type, expires_at) values
    (7, 'over', now() at time zone 'Asia/Tokyo' - interval '1 minute'), (7, 'on', now() at time zone 'Asia/Tokyo' + interval '1 hour')`;
  await db.sql`select pgbell.maintain()`;
  expect(await shown()).toMatchObject([{ type: "on" }]);
});

test("after a tool has dropped the constraints, or migrate:fresh the table, adopting again is all it takes", async () => {
  await startOver({ changes: `${OLD_ROW} alter table notifications add secret text` });
  await adopt();
  await db.sql`alter table notifications drop constraint pgbell_adopted, drop constraint pgbell_hides_secret`;
  await expect(shown()).rejects.toMatchObject({ detail: "adoption_lost" });
  await adopt();
  expect(Object.keys((await shown())[0]).join()).not.toMatch(/secret|pgbell/);
  await db.sql.unsafe(`drop table notifications cascade; ${laravelTable()} ${OLD_ROW}`);
  expect((await refusalOf(migrateDb(db))).hint).toContain("--adopt");
  await adopt();
  expect(await shown()).toHaveLength(1);
});

test("after broadcasting alone, or half a restore, the refusal names a way that works", async () => {
  await startOver({ changes: OLD_ROW });
  await migrateDb(db, { tableSchema: "bell" });
  const hint = expect.stringContaining("pgbell uninstall");
  expect(await refusalOf(adopt())).toMatchObject({ code: "adoption_refused", hint });
  await db.sql.unsafe(
    "delete from pgbell.migrations; delete from pgbell.installation; drop table bell.notifications cascade",
  );
  expect(await refusalOf(migrateDb(db))).toMatchObject({ code: "schema_without_data", hint });
  await uninstallDb(db);
  await adopt();
  expect(await shown()).toHaveLength(1);
});

test("a foreign table is offered only remedies that work", async () => {
  const cuid = `create table notifications (id text primary key, notifiable_id text, type text);
    insert into notifications values ('cjld2cjxh0000qzrmn831i7rn')`;
  for (const table of ["create table notifications (id bigserial, user_id bigint, message text, read boolean)", cuid]) {
    await startOver({ changes: `drop table notifications; ${table}` });
    for (const options of [{}, { adopt: true }]) {
      expect((await refusalOf(migrateDb(db, options))).hint).toMatch(/^Set PGBELL_TABLE_SCHEMA to [^,]*$/);
    }
  }
  await startOver({
    changes: `${OLD_ROW} alter table notifications drop constraint notifications_pkey, add number serial primary key,
      alter id type text, alter id set default 'x', alter type type bytea using 'x', add seen_at boolean,
      alter data type text[] using array[data], alter read_at type date`,
  });
  for (let mended = 0; mended < 6; mended++) {
    const { hint } = await refusalOf(migrateDb(db));
    expect(hint).not.toContain("--adopt");
    await db.sql.unsafe(/\((alter table .*?)\), or /.exec(hint)[1]);
  }
  expect((await refusalOf(migrateDb(db))).hint).toContain("--adopt");
  await adopt();
  expect(await shown()).toHaveLength(1);
});
