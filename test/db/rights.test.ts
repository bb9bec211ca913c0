import { expect, test } from "vitest";
import { tableSql } from "../../src/db/migrator/table.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { API_KEY } from "../support/tokens.ts";
import { examine, follow, migrateDb, refusalOf, uninstallDb } from "./migrate-support.ts";

const db = await createDatabase();

/** Every routine, table, view and sequence of the schema pgbell, and the table, on which the role has any right. */
async function openTo(database, role) {
  const open = await database.admin`
    select oid::regprocedure::text as name from pg_proc
    where pronamespace = 'pgbell'::regnamespace and has_function_privilege(${role}, oid, 'execute')
    union all
    select relname::text from pg_class
    where (relnamespace = 'pgbell'::regnamespace or relname = 'notifications') and relkind in ('r', 'v', 'S')
      and has_table_privilege(${role}, oid, 'select, insert, update, delete, truncate, references, trigger')`;
  return open.map(({ name }) => name);
}

test("a role without a grant can use nothing, even with USAGE on the schema", async () => {
  const role = await db.createRole();
  await expect(role.sql`select pgbell.unread_count('ada')`).rejects.toThrow("permission denied for schema");
  await db.sql.unsafe(`grant usage on schema pgbell to ${role.name}`);
  expect(await openTo(db, role.name)).toEqual([]);
  for (const call of ["inbox('ada')", "notify('ada', 't')", "mark_all_read('ada')", "emit('a', 'b')", "maintain()"]) {
    await expect(role.sql.unsafe(`select pgbell.${call}`)).rejects.toThrow("permission denied for function");
  }
});

test("every function that runs as its owner fixes its search_path", async () => {
  const definers = await db.sql`select proname as name, proconfig as settings from pg_proc
    where pronamespace = 'pgbell'::regnamespace and prosecdef`;
  expect(definers.length).toBeGreaterThan(20);
  expect(definers.filter(({ settings }) => !settings?.some((text) => /^search_path=.*pg_temp$/.test(text)))).toEqual(
    [],
  );
});

test("a function that a restore without privileges left open is closed again", async () => {
  const role = await db.createRole();
  await db.admin`update pg_proc set proacl = null where pronamespace = 'pgbell'::regnamespace`;
  expect(await openTo(db, role.name)).not.toEqual([]);
  await migrateDb(db);
  expect(await openTo(db, role.name)).toEqual([]);
});

test("a node runs as a role with the documented grants, and a writer needs only its right on the table", async () => {
  const [server, writer, cleaner] = await Promise.all([db.createRole(), db.createRole(), db.createRole()]);
  await db.sql.unsafe(`
    grant usage on schema pgbell to ${server.name};
    grant execute on all routines in schema pgbell to ${server.name};
    grant select, insert, update, delete on all tables in schema pgbell to ${server.name};
    grant select, insert, update, delete on notifications to ${server.name};
    grant insert on notifications to ${writer.name};
    grant update, delete, truncate on notifications to ${cleaner.name}`);
  const node = await startNode(server);
  const inbox = await node.connect("ada");
  const [batch] = await db.sql`insert into pgbell.batches default values returning id`;
  await writer.sql`insert into notifications (notifiable_id, type, batch_id, via) values ('ada', 't', ${batch.id}, '{mail}')`;
  expect((await inbox.next()).unread).toBe(1);
  await cleaner.sql`update notifications set read_at = now(), batch_id = null`;
  expect((await inbox.next()).unread).toBe(0);
  await cleaner.sql`delete from notifications`;
  expect((await inbox.next()).event).toBe("notification.deleted");
  const body = { notifiable_id: "ada", type: "t" };
  expect((await node.request("POST /api/notifications", { token: API_KEY, body })).status).toBe(201);
  expect((await node.request("GET /api/notifications", { as: "ada" })).body.unread).toBe(1);
  await cleaner.sql`truncate notifications`;
  await inbox.until((frame) => frame.event === "reset");

  await node.close();
  await uninstallDb(db);
  expect((await writer.sql`insert into notifications (notifiable_id, type) values ('ada', 't')`).count).toBe(1);
});

async function createSupabase() {
  const supabase = await createDatabase({ migrated: false });
  for (const role of ["anon", "authenticated"]) {
    await supabase.admin.unsafe(
      `do $$ begin create role ${role}; exception when duplicate_object or unique_violation then end $$`,
    );
  }
  await supabase.sql.unsafe(`
    alter default privileges in schema public grant all on tables to anon, authenticated;
    alter default privileges in schema public grant all on functions to anon, authenticated`);
  return supabase;
}

test.each(["pgbell", "an ORM"])("Supabase's default grants open nothing of a table that %s made", async (maker) => {
  const supabase = await createSupabase();
  if (maker !== "pgbell") await supabase.sql.unsafe(tableSql("text"));
  await migrateDb(supabase);
  expect([await openTo(supabase, "anon"), await openTo(supabase, "authenticated")]).toEqual([[], []]);
});

test("a right that cannot be taken from anon stops the start, and row-level security leaves the user's grants", async () => {
  const supabase = await createSupabase();
  await migrateDb(supabase);
  await supabase.sql`grant select on notifications to public`;
  const { message, hint } = await refusalOf(startNode(supabase));
  expect(message).toContain("is open to");
  await follow(supabase.sql, { remedy: hint });
  await supabase.sql.unsafe(
    "alter table notifications enable row level security; grant select on notifications to anon",
  );
  expect(await migrateDb(supabase)).toEqual([]);
});

test("watch() closes its view to the data API, and so does the next look once it is made anew", async () => {
  const supabase = await createSupabase();
  await migrateDb(supabase);
  await supabase.sql.unsafe(`create table tasks (id int); alter table tasks enable row level security;
    create view due as select id as key, id as notifiable_id from tasks; select pgbell.watch('t', 'due')`);
  const rights = await supabase.sql`
    select has_table_privilege('anon', 'due', 'select'), has_table_privilege('anon', 'tasks', 'select')`.values();
  expect(rights).toEqual([[false, true]]);
  await supabase.sql.unsafe("drop view due; create view due as select id as key, id as notifiable_id from tasks");
  expect((await examine(supabase.url)).exposure).toMatchObject({
    level: "fail",
    message: expect.stringContaining("due"),
  });
  await supabase.sql`select pgbell.maintain()`;
  expect((await examine(supabase.url)).exposure.level).toBe("ok");
});
