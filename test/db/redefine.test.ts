// What an upgrade does with functions, views and triggers that the present files define differently, or not at all.
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { migrateDb } from "./migrate-support.ts";

const definitionsOf = async ({ sql }) =>
  (
    await sql`
      select pg_get_functiondef(oid) as text from pg_proc where pronamespace = 'pgbell'::regnamespace
      union all select viewname || definition from pg_views where schemaname = 'pgbell'
      union all select pg_get_triggerdef(oid) from pg_trigger where not tgisinternal order by 1`
  ).map(({ text }) => text);

const recordAsOwn = ({ sql }, ...names) =>
  sql`update pgbell.installation set functions_hash = 'former', objects = objects || ${names}::text[]`;

test("what is gone is dropped, and what has another shape is made anew with its grants", async () => {
  const db = await createDatabase();
  const fresh = await definitionsOf(db);
  const role = await db.createRole();
  await db.sql.unsafe(`
    create function pgbell.gone() returns trigger language plpgsql as 'begin return null; end';
    create trigger gone after insert on pgbell.rules execute function pgbell.gone();
    create trigger spare after insert on pgbell.batches execute function pgbell.retract_batches();
    create trigger pgbell_gone after insert on notifications execute function pgbell.gone();
    create view pgbell.gone_view as select 1;
    drop function pgbell.schema_record, pgbell.unread_count, pgbell.unwatch;
    create function pgbell.schema_record() returns integer language sql as 'select 1';
    create function pgbell.unwatch(other text, names jsonb) returns boolean language sql as 'select true';
    create function pgbell.unread_count(who text) returns integer language sql as 'select 1';
    drop view pgbell.presence cascade;
    create view pgbell.presence as select pgbell.schema_record();
    revoke all on all functions in schema pgbell from public;
    grant usage on schema pgbell to ${role.name};
    grant select on pgbell.presence to ${role.name};
    grant execute on function pgbell.unread_count, pgbell.notify to ${role.name}`);
  await recordAsOwn(db, "gone", "gone_view");
  await migrateDb(db);
  expect(await definitionsOf(db)).toEqual(fresh);
  expect(await migrateDb(db)).toEqual([]);
  await role.sql`select pgbell.notify('ada'::text, 't')`;
  expect(await role.sql`select pgbell.unread_count('ada'::text) as n`).toEqual([{ n: 1 }]);
  expect(await role.sql`select from pgbell.presence`).toEqual([]);
  await expect(role.sql`select pgbell.unwatch('w')`).rejects.toThrow("permission denied");
});

test("the user's hooks, functions and dependent objects stay", async () => {
  const db = await createDatabase();
  await db.sql.unsafe(`
    create function pgbell.mine() returns integer language sql as 'select 1';
    create function pgbell.called() returns boolean language sql as 'select false';
    create function pgbell.viewed() returns integer language sql as 'select 2';
    create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
      language sql as 'select pgbell.called()';
    create view badge as select pgbell.unread_count('ada'::text) as unread, pgbell.viewed()`);
  for (const _ of ["once", "again"]) {
    await recordAsOwn(db, "called", "viewed");
    await migrateDb(db);
  }
  expect(await db.sql`select *, pgbell.mine(), pgbell.should_deliver('{}', 'mail') from badge`).toEqual([
    { unread: 0, viewed: 2, mine: 1, should_deliver: false },
  ]);
});
