// Tables that a view reads, and that neither `keys` nor `recipients` names.
import { expect, test } from "vitest";
import { migrateDb } from "../db/migrate-support.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { createTasks, OPEN_TASKS } from "./support.ts";

const db = await createDatabase();
const UNLESS_AWAY = `${OPEN_TASKS} and owner not in (select name from away_now)`;

async function createAway(clause = "") {
  await db.sql.unsafe(`create table away (name text) ${clause}; create view away_now as select name from away`);
  cleanUp(() => db.sql`drop table if exists away cascade`);
}

test.each(["{}", "{tasks.id}"])("with the keys %s, a change of any table behind the view counts", async (keys) => {
  await createAway();
  const { watch, after, status } = await createTasks(db, { view: UNLESS_AWAY });
  await watch({}, keys);
  expect(await after("insert into tasks values (1)")).toEqual(["ada a"]);
  expect(await after("insert into away values ('ada')")).toEqual([]);
  expect(await after("alter table away rename to gone; truncate gone; alter table gone rename to away")).toEqual([
    "ada a",
  ]);
  expect(await status()).toMatchObject({ error: null, waiting: "0" });
});

test("a write straight to a later partition counts", async () => {
  await createAway("partition by list (name)");
  const { watch, after } = await createTasks(db, { view: UNLESS_AWAY });
  await watch({}, "{}");
  expect(await after("insert into tasks values (1); create table away_all partition of away default")).toEqual([
    "ada a",
  ]);
  expect(await after("insert into away_all values ('ada')")).toEqual([]);
});

test("a bulk write leaves one mark, and marks wait out the throttle as one look", async () => {
  const { type, run, watch, after, rows, status } = await createTasks(db);
  await watch({}, "{}");
  await after();
  await run(`update pgbell.watch_definitions set throttled_until = now() + '1 hour' where type = '${type}'`);
  await run("insert into tasks select generate_series(1, 50)");
  expect((await status()).waiting).toBe("1");
  for (const id of [51, 52]) await run(`insert into tasks values (${id}); select pgbell.step_watch('${type}')`);
  expect([await rows(), (await status()).waiting]).toEqual([[], "1"]);
  expect(await after()).toHaveLength(52);
  const [throttle] = await db.sql`
    select throttled_until >= looked_at + '1 second' as is_set from pgbell.watch_definitions where type = ${type}`;
  expect(throttle.is_set).toBe(true);
});

test("a node acts on the last of many writes", async () => {
  const { run, watch, rows } = await createTasks(db);
  await watch({}, "{}");
  await startNode(db);
  for (let id = 1; id <= 20; id++) await run(`insert into tasks values (${id})`);
  await expect.poll(rows, { timeout: 20_000 }).toHaveLength(20);
});

test("a replaced view's new table is heard, and one that it no longer reads loses its triggers", async () => {
  await createAway();
  const { run, watch, after } = await createTasks(db);
  await watch();
  await run(`create or replace view due as ${UNLESS_AWAY}`);
  expect(await after("insert into tasks values (1)")).toEqual(["ada a"]);
  expect(await after("insert into away values ('ada')")).toEqual([]);
  await run(`create or replace view due as ${OPEN_TASKS}`);
  await watch();
  expect(await db.sql`select from pg_trigger where tgrelid = 'away'::regclass`).toEqual([]);
});

test("where no trigger can be made, watch() asks for `every`, and an upgrade only shows an error", async () => {
  await createAway();
  const { run, watch, after, status } = await createTasks(db);
  await watch();
  await run(`create materialized view frozen as select name from away;
    create or replace view due as ${UNLESS_AWAY} and owner not in (select name from frozen);
    update pgbell.installation set functions_hash = 'former'`);
  await migrateDb(db);
  expect((await status()).error).toMatch(/public.frozen, which is a materialized view.*every/);
  expect(await db.sql`select from pg_trigger where tgrelid = 'away'::regclass`).toHaveLength(2);
  await expect(watch()).rejects.toMatchObject({ code: "PB400", hint: expect.stringContaining("every") });
  await watch({ every: "1 hour" });
  expect(await db.sql`select from pg_trigger where tgrelid = 'away'::regclass`).toEqual([]);
  expect(await after("insert into tasks values (1)")).toEqual(["ada a"]);
  expect((await status()).error).toBeNull();
});

test("a view that the time or an opaque function decides needs `every`, and a function that Postgres can see into does not", async () => {
  await createAway();
  const { run, watch, after } = await createTasks(db, { view: `${OPEN_TASKS} and current_date > '2020-01-01'` });
  await expect(watch({}, "{}")).rejects.toThrow("depends on the time");
  await run(`create function is_away(who text) returns boolean stable language sql as 'select who in (select name from away)';
    create function is_here(who text) returns boolean stable return not is_away(who);
    create function is_late() returns boolean stable return now() > '2020-01-01'`);
  for (const [condition, refusal] of [
    ["age(to_timestamp(id)) > '3 days'", "depends on the time"],
    ["is_late()", "depends on the time"],
    ["not is_away(owner)", "calls public.is_away"],
    ["is_here(owner) and age(to_timestamp(id), to_timestamp(0)) > '0'", "calls public.is_away"],
  ]) {
    await run(`create or replace view due as ${OPEN_TASKS} and ${condition}`);
    await expect(watch({}, "{}")).rejects.toThrow(refusal);
  }
  await run(
    "create or replace function is_away(who text) returns boolean stable return who in (select name from away)",
  );
  await watch({}, "{}");
  expect(await after("insert into tasks values (1)")).toEqual(["ada a"]);
  expect(await after("insert into away values ('ada')")).toEqual([]);
});
