import { describe, expect, test } from "vitest";
import { checkWatches } from "../../src/db/doctor/watches.ts";
import { migrate } from "../../src/db/migrator/migrate.ts";
import { uninstall } from "../../src/db/migrator/uninstall.ts";
import { createLaravelDatabase } from "../laravel/table.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { createTasks, OPEN_TASKS } from "./support.ts";

const db = await createDatabase();
const { sql } = db;
await sql`alter table notifications add org_id bigint check (org_id <> 13)`;

const withColumns = (columns) => OPEN_TASKS.replace(" from", `, ${columns} from`);
const triggers = () => sql`select from pg_trigger where starts_with(tgname, 'pgbell_watch_')`;

/** Watches, and takes the look at the whole view that follows, so that only triggers tell of what comes next. */
async function watched(shape = {}, ...definition) {
  const tasks = await createTasks(db, shape);
  await tasks.watch(...definition);
  await tasks.after();
  return tasks;
}

describe("a row of the view", () => {
  test("is sent once, updated quietly, retracted, and sent anew when it comes back", async () => {
    const { after, rows, type, status } = await watched({ view: `${OPEN_TASKS} union all ${OPEN_TASKS}` });
    expect(await after("insert into tasks values (1), (2); insert into tasks values (3, null)")).toEqual([
      "ada a",
      "ada a",
    ]);
    await after(`delete from tasks where id = 2;
      update notifications set read_at = now(), data = data || '{"action_taken": "yes"}' where type = '${type}'`);
    const [first] = await rows();
    await after("update tasks set title = 'b'");
    expect(await rows()).toMatchObject([
      { id: first.id, read_at: first.read_at, surfaced_at: null, data: { title: "b", action_taken: "yes" } },
    ]);
    expect(await after("update tasks set open = false; update tasks set open = true")).toEqual(["ada b"]);
    expect(await after("update tasks set open = false")).toEqual([]);
    await after("update tasks set open = true");
    expect(await rows()).toMatchObject([{ id: expect.not.stringMatching(first.id), read_at: null }]);
    expect(await after("update tasks set id = 7, owner = 'bo' where id = 1")).toEqual(["bo b"]);
    expect(await after("truncate tasks")).toEqual([]);
    expect(await status()).toMatchObject({
      view: "public.due",
      keys: ["public.tasks.id"],
      error: null,
      waiting: "0",
      lag: null,
    });
  });

  test("does not bring back what was dismissed, nor undo a mark by a column that it has not changed", async () => {
    const { after, rows, type } = await watched({ view: withColumns("null::timestamptz as read_at, id as org_id") });
    await after("insert into tasks values (1), (2)");
    await after(
      `delete from notifications where org_id = 1; update notifications set read_at = now() where type = '${type}'`,
    );
    await after("update tasks set title = 'b'");
    expect(await rows()).toMatchObject([{ org_id: "2", data: { title: "b" }, read_at: expect.any(Date) }]);
  });

  test("follows its recipient's table, and with keep leaves its notification", async () => {
    await sql`create table members (name text, active boolean default true)`;
    cleanUp(() => sql`drop table members cascade`);
    const view =
      "select id as key, name as notifiable_id, jsonb_build_object('title', title) as data from tasks, members where active";
    const { after } = await watched({ view }, { keep: true }, "{tasks.id}", "{public.members.name}");
    await after("insert into tasks values (1)");
    expect(await after("insert into members values ('ada'), ('bo')")).toEqual(["ada a", "bo a"]);
    await after("update members set active = false where name = 'bo'");
    expect(await after("update tasks set title = 'b'")).toEqual(["ada b", "bo a"]);
    expect(await after("update members set active = true")).toEqual(["ada b", "bo a", "bo b"]);
  });

  test("goes to side channels though the inbox is muted, until it leaves the view", async () => {
    const { after, type } = await watched({ view: withColumns("'{mail}' as via") });
    await sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values ('bo', ${type}, 'inbox', false)`;
    const mails = () =>
      sql`select d.state, n.data ->> 'title', n.deliver_at is not null from pgbell.deliveries d
        left join notifications n on n.id = d.notification_id where d.type = ${type} and d.notifiable_id = 'bo'`.values();
    await after("insert into tasks values (1, 'ada'), (2, 'bo')");
    await after("update tasks set title = 'b'");
    expect(await mails()).toEqual([["queued", "b", true]]);
    expect(await after("delete from tasks")).toEqual([]);
    await sql`select pgbell.tend_queue(false)`;
    await expect.poll(async () => (await mails())[0][0]).toBe("cancelled");
  });

  test.each([
    ["uuid", "gen_random_uuid()"],
    ["date", "'2026-03-04'"],
    ["timestamptz", "now()"],
    ["numeric", "1.50"],
    ["char(3)", "'ab'"],
    ["int[]", "'{1,2}'"],
    ['text collate "C"', "'''%s' || (select string_agg(md5(i::text), '') from generate_series(1, 60) i)"],
  ])("may have a key of type %s, whatever the writer's settings", async (key, value) => {
    const { after } = await watched({ key });
    const write = (text) =>
      `begin; set local datestyle = 'SQL, DMY'; set local timezone = 'Asia/Tokyo'; ${text}; commit`;
    const session = await db.begin();
    await session.unsafe(`commit; ${write(`insert into tasks values (${value})`)}`);
    expect(await after()).toEqual(["ada a"]);
    expect(await after("delete from tasks")).toEqual([]);
  });

  test("that cannot be stored or computed harms only itself, and is sent once it can be", async () => {
    const { after, status } = await watched({ view: withColumns("id + 0 / length(title) as org_id") });
    expect(
      await after("insert into tasks select generate_series(1, 70); insert into tasks values (71, 'bo', '')"),
    ).toHaveLength(69);
    expect((await status()).error).toMatch(/division by zero/);
    expect(await after("update tasks set title = 'a' where id = 71")).toHaveLength(70);
    expect((await status()).error).toMatch(/key '13'.*org_id_check/);
    expect(await after("delete from tasks where id = 13")).toHaveLength(70);
    expect((await status()).error).toBeNull();
  });

  test.each([
    ["a column", withColumns("1 + 0 / length(title) as org_id")],
    ["a condition", `${OPEN_TASKS} and 1 / length(title) >= 0`],
  ])("for which %s raises does not stop a look at the whole view", async (_place, view) => {
    const { after, status, type } = await watched({ view });
    await after("insert into tasks values (1, 'gone'), (2, 'kept')");
    const unheard = (text) => `${text}; update pgbell.watch_changes set keys = null where type = '${type}'`;
    expect(
      await after(
        unheard(
          "delete from tasks where id = 1; update tasks set title = ''; insert into tasks values (3, 'kept', 'b')",
        ),
      ),
    ).toEqual(["kept a", "kept b"]);
    expect((await status()).error).toMatch(/division by zero/);
    expect(await after("update tasks set title = 'c' where id = 2")).toEqual(["kept b", "kept c"]);
    expect((await status()).error).toBeNull();
  });

  test("that raises for one recipient, or one key, leaves the others of that key or recipient their notifications", async () => {
    await sql`create table members (name text)`;
    cleanUp(() => sql`drop table members cascade`);
    const view = `select id as key, name as notifiable_id,
      jsonb_build_object('title', title, 'n', 1 / length(title) / (length(name) - 1)) as data from tasks, members`;
    const { after } = await watched({ view }, {}, "{tasks.id}", "{members.name}");
    await after("insert into members values ('ada'), ('x')");
    expect(await after("insert into tasks values (1)")).toEqual(["ada a"]);
    await after("delete from members where name = 'x'; insert into tasks values (2, null, '')");
    expect(await after("insert into members values ('bo')")).toEqual(["ada a", "bo a"]);
  });

  test("whose numbers print as a gigabyte fails alone", async () => {
    const view = `select id as key, owner as notifiable_id, jsonb_build_object('title', title,
      'n', ('[' || repeat('1e131071,', case id when 2 then 9000 else 0 end) || '1]')::jsonb) as data from tasks`;
    const { after, status } = await watched({ view });
    expect(await after("insert into tasks values (1, 'ada'), (2, 'bo'), (3, 'cy')")).toEqual(["ada a", "cy a"]);
    expect((await status()).error).toContain("16 MiB");
  });

  test("whose notification the app has locked waits alone", async () => {
    const { after, type, status } = await watched();
    await after("insert into tasks values (1, 'ada'), (2, 'bo')");
    const app = await db.begin();
    await app`select from notifications where type = ${type} and notifiable_id = 'ada' for update`;
    expect(await after("delete from tasks")).toEqual(["ada a"]);
    expect((await status()).error).toBeNull();
    await app`commit`;
    expect(await after()).toEqual([]);
  });
});

describe("a writer", () => {
  test("needs no right in pgbell, may commit in two phases, and counts only once it has committed", async () => {
    const { after, run, type } = await watched();
    const writer = await db.createRole();
    await run(`grant insert on tasks to ${writer.name}`);
    await writer.sql.unsafe("begin; insert into tasks values (1, 'rolled back'); rollback");
    await writer.sql.unsafe(
      `begin isolation level serializable; insert into tasks values (2, 'slow'); prepare transaction '${type}'`,
    );
    expect(await after("insert into tasks values (3)")).toEqual(["ada a"]);
    await writer.sql.unsafe(`commit prepared '${type}'`);
    expect(await after()).toEqual(["ada a", "slow a"]);
  });

  test("may write straight to a partition, also a later one", async () => {
    const { after, run, watch } = await createTasks(db, { table: "partition by list (id)" });
    await run("create table early partition of tasks for values in (1)");
    await watch();
    await after("create table late partition of tasks default");
    expect(await after("insert into early values (1); insert into late values (2, 'bo')")).toEqual(["ada a", "bo a"]);
    expect(await after("truncate early")).toEqual(["bo a"]);
    await watch();
    await after();
    expect(await after("truncate late")).toEqual([]);
  });

  test.each([
    ["alter table tasks rename id to number", "alter table tasks rename number to id", /no column id/],
    ["drop view due", `create view due as ${OPEN_TASKS}`, /no view public.due/],
    [
      "drop view due; alter table tasks drop id",
      `alter table tasks add id serial; create view due as ${OPEN_TASKS}`,
      /no column id|no view/,
    ],
    [
      `create or replace view due as ${withColumns("1 as nope")}`,
      `drop view due; create view due as ${OPEN_TASKS}`,
      /nope/,
    ],
  ])("goes on after `%s`, and loses nothing", async (change, repair, error) => {
    const { after, status } = await watched();
    await after(`${change}; insert into tasks values (${change.includes("drop id") ? "'ada'" : 1})`);
    expect((await status()).error).toMatch(error);
    expect(await checkWatches(sql)).toMatchObject({ level: "fail", message: expect.stringMatching(error) });
    expect(await after(repair)).toEqual(["ada a"]);
    expect((await status()).error).toBeNull();
  });

  test("is still heard after its table was renamed, and watch() moves the triggers", async () => {
    const { after, run, status, watch } = await watched();
    cleanUp(() => run("drop table chores cascade"));
    expect(await after("alter table tasks rename to chores; insert into chores values (1)")).toEqual(["ada a"]);
    expect((await status()).error).toMatch(/no table public.tasks/);
    await watch({}, "{chores.id}");
    expect([(await status()).error, (await triggers()).length]).toEqual([null, 2]);
  });

  test("costs a look at the recipient that it names, and no other", async () => {
    await sql.unsafe(`create sequence rows_read; create function counted(id bigint) returns bigint stable language plpgsql
      as 'begin perform nextval(''rows_read''); return id; end'`);
    const view = "select counted(id) as key, owner as notifiable_id from tasks";
    const { after } = await watched({ view }, {}, "{}", "{tasks.owner}");
    await after("insert into tasks select i, i from generate_series(1, 50) i");
    await after("alter sequence rows_read restart; update tasks set title = 'b' where id = 7");
    expect(Number((await sql`select last_value from rows_read`)[0].last_value)).toBeLessThan(5);
  });

  test("that went unheard while the triggers were off is made up for by the next watch()", async () => {
    const { after, status, watch } = await watched();
    expect(await after("alter table tasks disable trigger user; insert into tasks values (1)")).toEqual([]);
    expect((await status()).error).toMatch(/triggers/);
    await watch();
    expect(await after()).toEqual(["ada a"]);
    expect((await status()).error).toBeNull();
  });
});

describe("watch()", () => {
  test("sends the rows that are there only with backfill, and nothing twice", async () => {
    const { after, run, watch, rows, type } = await createTasks(db);
    await run("insert into tasks values (1, 'old')");
    await watch();
    expect(await after("update tasks set title = 'b'")).toEqual([]);
    await run("insert into tasks values (2, 'waiting')");
    await watch();
    expect(await after()).toEqual(["waiting a"]);
    await watch({ backfill: true });
    expect(await after()).toEqual(["old b", "waiting a"]);
    const sent = await rows();

    await run(`select pgbell.unwatch('${type}')`);
    expect(await triggers()).toHaveLength(0);
    expect(await after("delete from tasks where id = 2")).toHaveLength(2);
    await watch({ backfill: true });
    await after();
    expect(await rows()).toMatchObject(sent.map(({ id }) => ({ id, surfaced_at: null })));
    expect(await after("delete from tasks")).toEqual(["waiting a"]);
  });

  test.each([
    ["'nope', '{tasks.id}'", /no view nope/],
    ["'tasks', '{tasks.id}'", /no column key/],
    ["'odd', '{tasks.id}'", /column colour/],
    ["'with_id', '{tasks.id}'", /id of public.with_id is of type bigint.*needs uuid/],
    ["'due', '{nope.id}'", /nope.id in keys does not name a table/],
    ["'due', '{due.key}'", /does not name a table/],
    ["'due', recipients => '{tasks.nope}'", /no column nope/],
    [`'due', '{"id; drop"}'`, /does not name a column/],
    ["'constant'", /reads no table/],
    [`'due', options => '{"every": "10 ms"}'`, /every is not between/],
    [`'due', options => '{"every": "often"}'`, /no interval/],
    [`'due', '{tasks.id}', options => '{"kep": true}'`, /kep/],
  ])("refuses %s", async (rest, message) => {
    const { run } = await createTasks(db);
    await run(`create view odd as ${withColumns("1 as colour")}; create view with_id as ${withColumns("id")};
      create or replace view constant as select 1 as key, 2 as notifiable_id`);
    await expect(run(`select pgbell.watch('t', ${rest})`)).rejects.toMatchObject({
      code: "PB400",
      message: expect.stringMatching(message),
      hint: expect.any(String),
    });
  });

  test("finds a view in any schema, with its functions, and never lets a policy retract notifications", async () => {
    const { run, type, after, status } = await createTasks(db);
    cleanUp(() => run(`drop schema "App" cascade`));
    await run(`create schema "App"; create table "App".tasks ("Id" int); create table "App".titles as select 'x' as title;
      create function "App".title() returns text language plpgsql as 'begin return (select title from titles); end';
      create view "App"."Due" as select "Id" as key, 7 as notifiable_id, json_build_object('title', "App".title()) as data from "App".tasks;
      select pgbell.watch('${type}', '"Due"', array['tasks."Id"'])`);
    expect(await after(`insert into "App".tasks values (1)`)).toEqual(["7 x"]);
    expect(
      await after(
        `update "App".tasks set "Id" = 1; alter table "App".tasks enable row level security, force row level security`,
      ),
    ).toEqual(["7 x"]);
    expect((await status()).error).toMatch(/row-level security/);
    await run(`create view "App".due as select * from public.due`);
    await run(`select pgbell.watch('${type}', 'due', '{tasks.id}')`);
    expect(await status()).toMatchObject({ view: "public.due", keys: ["public.tasks.id"] });
    cleanUp(() => run("drop schema other cascade"));
    await run("create schema other; alter view public.due set schema other");
    await expect(run("select pgbell.watch('t', 'due', '{tasks.id}')")).rejects.toThrow(/could mean/);
  });
});

test("doctor tells of a lagging watch, and of triggers without one", async () => {
  const { run, after } = await watched();
  expect((await checkWatches(sql)).level).toBe("ok");
  await run("insert into tasks values (1); update pgbell.watch_changes set created_at = now() - interval '1 hour'");
  expect((await checkWatches(sql)).message).toMatch(/3600 s behind/);
  await after("delete from pgbell.watch_definitions");
  expect((await checkWatches(sql)).message).toMatch(/no such watch/);
  expect(await sql`select from pgbell.watch_changes`).toHaveLength(0);
});

test("a node follows changes and the clock, and a view that hangs holds up no other", async () => {
  const { run, watch, status } = await createTasks(db, {
    view: `${OPEN_TASKS} and pg_sleep(length(title) - 1) is not null`,
  });
  await run(`create table alarms (at timestamptz);
    create view ringing as select at as key, 'bo' as notifiable_id from alarms where at < now();
    select pgbell.watch('alarm', 'ringing', options => '{"every": "1 second"}')`);
  cleanUp(() => run("select pgbell.unwatch('alarm'); drop table alarms cascade"));
  await watch({ timeout: "1 second" });
  await run("insert into tasks values (1, 'cy', repeat('z', 60))");
  const node = await startNode(db);
  const [bo, cy] = await Promise.all([node.connect("bo"), node.connect("cy")]);
  await run("insert into alarms values (now())");
  expect((await bo.next()).notification.type).toBe("alarm");
  await expect.poll(async () => (await status()).error).toMatch(/timeout/);
  await run("update tasks set title = 'a'");
  expect((await cy.next()).notification.data).toEqual({ title: "a" });
});

test("views that hang for the first time do not take all of a node's connections for watches", async () => {
  const { run, type } = await watched();
  const stuck = [1, 2, 3, 4].map((number) => `stuck ${number}`);
  await run(`create table gates (id int); create function wait_at_gate() returns boolean language plpgsql
    as 'begin while not pg_try_advisory_xact_lock_shared(1) loop perform pg_sleep(0.05); end loop; return true; end';
    create view gated as select id as key, 'nobody' as notifiable_id from gates where wait_at_gate()`);
  for (const name of stuck)
    await sql`select pgbell.watch(${name}, 'gated', '{gates.id}', options => '{"timeout": "5 min"}')`;
  const gate = await db.begin();
  await gate`select pg_advisory_xact_lock(1)`;
  await run("insert into gates values (1)");
  const node = await startNode(db);
  const ada = await node.connect("ada");
  await expect
    .poll(() => sql`select from pg_stat_activity where datname = ${db.name} and wait_event = 'PgSleep'`)
    .toHaveLength(stuck.length);
  await run("insert into tasks values (1)");
  expect((await ada.next()).notification.type).toBe(type);
  await gate`commit`;
  for (const name of stuck) await sql`select pgbell.unwatch(${name})`;
});

test("a watch outlives an upgrade that changes the id type, and uninstall removes its triggers", async () => {
  await sql.unsafe(`truncate notifications; create table jobs (id int, owner text);
    create view waiting as select id as key, owner as notifiable_id from jobs;
    select pgbell.watch('job', 'waiting', '{jobs.id}'); update pgbell.installation set functions_hash = 'older'`);
  await migrate(sql, { idType: "uuid" });
  const owner = "0A000000-0000-4000-8000-00000000000B";
  await sql.unsafe(`insert into jobs values (1, '${owner}'), (2, 'no uuid'); select pgbell.maintain()`);
  expect(await sql`select notifiable_id from notifications`.values()).toEqual([[owner.toLowerCase()]]);
  await sql.unsafe("select pgbell.unwatch('job'); select pgbell.watch('other', 'waiting', '{jobs.id}')");
  expect(await migrate(sql, {})).toEqual([]);
  await uninstall(sql, { force: true });
  expect(await triggers()).toHaveLength(0);
  expect((await sql`delete from jobs`).count).toBe(2);
});

test("watches, groups and the export suit an adopted table, with columns named like pgbell's variables", async () => {
  const names = "n typed r v key watch watched draft type_ ids own options places wanted_key recipient_id row_id".split(
    " ",
  );
  const adopted = await createLaravelDatabase({
    changes: `alter table notifications ${names.map((name) => `add ${name} text`)}`,
  });
  await migrate(adopted.sql, { adopt: true });
  const { after, watch, status, rows } = await createTasks(adopted, {
    view: withColumns("title as typed, title as n, title as v"),
  });
  await watch();
  expect(await after("insert into tasks values (1, '7'), (2, 'no number')")).toHaveLength(1);
  await after(`update notifications set data = '{"action_taken": "yes"}'; update tasks set title = 'b'`);
  expect((await rows()).map(({ data, typed }) => [JSON.parse(data), typed])).toEqual([
    [{ title: "b", action_taken: "yes" }, "b"],
  ]);
  expect((await status()).error).toMatch(/no number/);
  expect(await after("delete from tasks")).toEqual([]);

  for (const options of [{}, { quiet: true }, { group: true }]) {
    await adopted.sql`select pgbell.notify(7, 't', '{}', 'k', options => ${sql.json(options)})`;
  }
  const [{ exported }] = await adopted.sql`select pgbell.export_recipient(7) as exported`;
  expect(exported.notifications).toMatchObject([{ data: { count: 2 } }]);
});
