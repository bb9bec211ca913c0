import { randomUUID } from "node:crypto";
import { getTableColumns } from "drizzle-orm";
import { drizzle } from "drizzle-orm/postgres-js";
import { expect, test } from "vitest";
import { notifications } from "../../src/db/schema/index.ts";
import { connectSql, createDatabase } from "../support/database.ts";

const db = await createDatabase();
const { sql } = db;
const one = async (text) => (await sql.unsafe(`select ${text} as value`))[0].value;

test("a recipient's id may be text, an integer or a uuid", async () => {
  const uuid = randomUUID();
  await db.insert("7");
  await db.insert(uuid);
  for (const id of ["7", "'7'", "7::bigint", "'7'::varchar", `'${uuid}'::uuid`]) {
    expect(await one(`pgbell.unread_count(${id})`)).toBe(1);
    expect(await sql.unsafe(`select id from pgbell.inbox(${id})`)).toHaveLength(1);
  }
  expect(await one("pgbell.unread_count(7, notifiable_type => 'team')")).toBe(0);
  expect((await sql`select pgbell.unread_count(${7}) as value`)[0].value).toBe(1);
});

test("mark_read answers whether the row is the recipient's, and keeps the first time", async () => {
  const id = await db.insert("8");
  await db.insert("8");
  const readAt = () => one(`(select read_at::text from notifications where id = '${id}')`);
  expect(await one(`pgbell.mark_read(9, '${id}')`)).toBe(false);
  expect(await one(`pgbell.mark_read(8, '${id}')`)).toBe(true);
  const first = await readAt();
  expect(await one(`pgbell.mark_read(8, '${id}')`)).toBe(true);
  expect(await readAt()).toBe(first);
  expect(await one("pgbell.mark_all_read(8)")).toBe(1);
  expect(await one("pgbell.unread_count(8)")).toBe(0);
});

test("default ids are version 7 and ordered by time", async () => {
  const rows = await sql`insert into notifications (notifiable_id, type)
    select 'ids', 't' from generate_series(1, 500) returning id`;
  const times = rows.map(({ id }) => id.slice(0, 18));
  expect(times).toEqual(times.toSorted());
  expect(rows[0].id).toMatch(/^.{14}7.{4}[89ab]/);
  const milliseconds = Number.parseInt(rows[0].id.replace("-", "").slice(0, 12), 16);
  expect(Math.abs(milliseconds - Date.now())).toBeLessThan(60_000);
});

test("maintain() surfaces and expires rows while no node runs, past a row that cannot be deleted", async () => {
  const past = "2020-01-01Z";
  const pinned = await db.insert("upkeep", { type: "pinned", expires_at: "2019-01-01Z" });
  await sql`create table pins (id uuid references notifications deferrable initially deferred)`;
  await sql`insert into pins values (${pinned})`;
  await sql`insert into notifications (notifiable_id, type, expires_at)
    select 'upkeep', 'expired', ${past} from generate_series(1, 1500)`;
  await db.insert("upkeep", { type: "due", deliver_at: past });
  await db.insert("upkeep", { type: "due but expired", deliver_at: past, expires_at: past });
  await db.insert("upkeep", { type: "not due", deliver_at: "2999-01-01Z" });
  await sql`select pgbell.maintain()`;
  expect((await sql`select type from pgbell.inbox('upkeep')`).map(({ type }) => type)).toEqual(["due", "pinned"]);
  expect(await sql`select id, error from pgbell.stuck_rows`).toEqual([
    { id: pinned, error: expect.stringContaining("pins") },
  ]);
});

test("the Drizzle table is the table that the migrator makes", async () => {
  const columns = await sql`select attname as name, format_type(atttypid, null) as type, attnotnull as "notNull"
    from pg_attribute where attrelid = 'notifications'::regclass and attnum > 0 order by attnum`;
  expect(
    Object.values(getTableColumns(notifications)).map((c) => ({
      name: c.name,
      type: c.getSQLType(),
      notNull: c.notNull,
    })),
  ).toEqual(columns);
  await drizzle(connectSql(db.url))
    .insert(notifications)
    .values({ notifiableId: "orm", type: "t", data: { a: 1 } });
  expect(await sql`select data from pgbell.inbox('orm')`).toEqual([{ data: { a: 1 } }]);
});

test("every function's body compiles, though the migrator defers that check", async () => {
  const compiled = await db.admin`
    select case l.lanname when 'sql' then fmgr_sql_validator(p.oid) else plpgsql_validator(p.oid) end
    from pg_proc p join pg_language l on l.oid = p.prolang where p.pronamespace = 'pgbell'::regnamespace`;
  expect(compiled.length).toBeGreaterThan(30);
});

test("a user's trigger that names its table without a schema works inside every function that writes", async () => {
  const { sql: own } = await createDatabase();
  await own.unsafe(`
    create table audit (operation text);
    create function audit() returns trigger language plpgsql as $$ begin insert into audit values (tg_op); return null; end $$;
    create trigger audit after insert or update or delete on notifications for each row execute function audit()`);
  const [{ id }] = await own`select pgbell.notify(1, 't') as id`;
  await own`select pgbell.mark_seen(1, ${id}), pgbell.mark_all_read(1), pgbell.snooze(1, ${id}, now())`;
  await own`select pgbell.maintain()`;
  await own`select pgbell.remove(1, ${id})`;
  expect((await own`select operation from audit`).map((row) => row.operation[0]).join("")).toBe("IUUUUD");
});

test("a row that its sender scheduled cannot be snoozed, and a snoozed one can again", async () => {
  const nextWeek = new Date(Date.now() + 7 * 86_400_000);
  const [scheduled, shown] = [await db.insert("sue", { deliver_at: nextWeek }), await db.insert("sue")];
  const snooze = (id) => one(`pgbell.snooze('sue', '${id}', now() + '1 hour')`);
  expect([await snooze(scheduled), await snooze(shown), await snooze(shown)]).toEqual([false, true, true]);
  expect(await sql`select deliver_at from notifications where id = ${scheduled}`).toEqual([{ deliver_at: nextWeek }]);
});
