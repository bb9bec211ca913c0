import { expect, test, vi } from "vitest";
import { migrateAtStart } from "../../src/db/migrator/start.ts";
import { laravelTable } from "../laravel/table.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { ownPort } from "../support/ports.ts";
import { runCli, startProcess } from "../support/process.ts";
import { examine, follow, migrateDb, printFor } from "./migrate-support.ts";

// The drills cover the checks that need a real standby or pooler.

const problem = (level, message, remedy) => ({
  level,
  message: expect.stringMatching(message),
  remedy: expect.stringMatching(remedy),
});
const db = await createDatabase();

test("a sound database passes every check, even for a role that cannot write", async () => {
  const url = `${db.url}?default_transaction_read_only=on`;
  const { code, stdout } = await runCli(["doctor", "--json"], { env: { DATABASE_URL: url, PGBELL_MAX_SOCKETS: "10" } });
  const checks = "version standby pooler notify privileges schema triggers exposure row_security log_size descriptors";
  expect(JSON.parse(stdout)).toMatchObject(checks.split(" ").map((check) => ({ check, level: "ok" })));
  expect(code).toBe(0);
});

test("a disabled or missing trigger fails the command, and is left as it is", async () => {
  const { sql, url } = await createDatabase();
  await sql`alter table notifications disable trigger pgbell_update`;
  await sql`drop trigger pgbell_delete on notifications`;
  const { code, stdout } = await runCli(["doctor"], { env: { DATABASE_URL: url } });
  expect(stdout).toMatch(/fail +triggers .*pgbell_delete, pgbell_update\.\n +Remedy: Run `pgbell migrate`/);
  expect(code).toBe(1);
  expect(await sql`select from pg_trigger where tgname = 'pgbell_update' and tgenabled = 'D'`).toHaveLength(1);
});

test("a low descriptor limit is a warning", async () => {
  const script = `ulimit -n 300 && exec "$0" bin/pgbell.js doctor`;
  const env = { DATABASE_URL: db.url };
  const { code, stdout } = await startProcess("sh", ["-c", script, process.execPath], { env }).exited;
  expect(stdout).toMatch(/warn +descriptors +Only 300 .*\n.*ulimit -n/);
  expect(code).toBe(0);
});

test("Prisma's schema does not place the table, and is warned of where the two differ", async () => {
  expect(await examine(`${db.url}?schema=public`)).not.toHaveProperty("table_schema");
  const url = `${db.url}?schema=shop`;
  expect((await examine(url)).table_schema).toMatchObject(problem("warn", /schema=shop.* public\./, /TABLE_SCHEMA/));
  const log = { warn: vi.fn() };
  await migrateAtStart({ url }, log, new AbortController().signal);
  expect(log.warn.mock.calls).toEqual([[expect.stringContaining("schema=shop")]]);
});

test("an unreachable database is a finding without the password", async () => {
  const { connection } = await examine(`postgres://app:hunter2@127.0.0.1:${await ownPort()}/app`);
  expect(connection).toMatchObject(problem("fail", /Cannot reach/, /DATABASE_URL/));
  expect(JSON.stringify(connection)).not.toContain("hunter2");
});

test("an empty database, a foreign table and an old server", async () => {
  const { sql, url, createRole } = await createDatabase({ migrated: false });
  expect((await examine(url)).schema).toMatchObject(problem("fail", /not installed/, /pgbell migrate/));
  expect(await sql`select from pg_namespace where nspname = 'pgbell'`).toHaveLength(0);
  const stranger = await createRole();
  expect((await examine(stranger.url)).privileges).toMatchObject(problem("fail", /create on database/, /grant/));

  await sql`create table notifications (id integer)`;
  expect((await examine(url)).schema).toMatchObject(problem("fail", /notifications/, /adopt|PGBELL_TABLE_SCHEMA/));

  await sql`create function current_setting(text) returns text language sql as $$ select '140012' $$`;
  const { version } = await examine(`${url}?search_path=public,pg_catalog`);
  expect(version).toMatchObject(problem("fail", /Postgres 14/, /15 or later/));
});

test("too few privileges, and the remedy mends them", async () => {
  const role = await db.createRole();
  const { privileges } = await examine(role.url);
  expect(privileges).toMatchObject(problem("fail", /lacks usage on schema pgbell/, /grant execute/));
  await follow(db.sql, privileges);
  expect(Object.values(await examine(role.url)).filter(({ level }) => level !== "ok")).toEqual([]);

  await db.sql`revoke delete on notifications from app`;
  const owner = (await examine(db.url)).privileges;
  await follow(db.sql, owner);
  expect(owner).toMatchObject(problem("fail", /app lacks delete on notifications/, /grant/));
});

test("too many privileges, and the remedy mends them", async () => {
  expect((await examine(db.adminUrl)).exposure).toMatchObject(problem("warn", /superuser/, /owns the database/));
  await db.sql.unsafe("grant select on notifications to public; grant execute on function pgbell.inbox to public");
  const { exposure } = await examine(db.url);
  expect(exposure).toMatchObject(problem("fail", /table notifications.*routine pgbell.inbox/, /revoke/));
  await follow(db.sql, exposure);
  expect((await examine(db.url)).exposure.level).toBe("ok");
});

test("row-level security fails only where it binds the feed", async () => {
  await db.sql`alter table notifications enable row level security`;
  expect((await examine(db.url)).row_security.level).toBe("ok");
  await db.sql`alter table notifications force row level security`;
  const { row_security } = await examine(db.url);
  expect(row_security).toMatchObject(problem("fail", /binds the role app/, /no force/));
  await follow(db.sql, row_security);
  expect((await examine(db.url)).row_security.level).toBe("ok");
});

test("a NOTIFY that does not come back, and a log that nobody prunes", async () => {
  await db.insert("ada");
  await db.sql`update pgbell.events set logged_ms = logged_ms - 86400000`;
  const elsewhere = Object.assign(new URL(db.url), { pathname: "postgres" }).href;
  const { notify, log_size } = await examine(db.url, { PGBELL_LISTEN_URL: elsewhere });
  expect(notify).toMatchObject(problem("warn", /did not come back/, /PGBELL_LISTEN_URL/));
  expect(log_size).toMatchObject(problem("warn", /not being pruned/, /maintain/));
});

test("rows in an inbox that no token names are noticed, among many too", async () => {
  const { sql, url, insert } = await createDatabase();
  const recipients = async (env) => (await examine(url, env)).recipients;
  await sql`insert into notifications (notifiable_type, notifiable_id, type) select 'User', n, 't' from generate_series(1, 5000) n`;
  expect(await recipients()).toMatchObject(problem("warn", /No row .*'user'.*'User'/, /PGBELL_JWT_NOTIFIABLE_TYPE/));
  expect(await recipients({ PGBELL_JWT_NOTIFIABLE_TYPE: "User" })).toBeUndefined();
  await insert("ada");
  expect(await recipients()).toBeUndefined();
  await insert("ada", { notifiable_type: "" });
  expect(await recipients()).toMatchObject(problem("warn", /empty.*'', .*'User'/, /PGBELL_JWT_NOTIFIABLE_TYPE/));
});

test("soft deletion is refused until it is accepted, and doctor's remedy takes such rows out of the inbox", async () => {
  const adopted = await createDatabase({ migrated: false });
  await adopted.sql.unsafe(`${laravelTable()} alter table notifications add deleted_at timestamp`);
  await expect(migrateDb(adopted, { adopt: true })).rejects.toThrow("its column deleted_at marks rows as deleted");
  await migrateDb(adopted, { adopt: true, expose: ["deleted_at"] });
  await adopted.insert(7, { deleted_at: new Date() });
  const [later] = [await adopted.insert(7), await adopted.insert(7)];
  const { soft_deletes } = await examine(adopted.url);
  expect(soft_deletes).toMatchObject(problem("warn", /deleted_at/, /archived/));
  await follow(adopted.sql, soft_deletes);
  await adopted.sql`update notifications set deleted_at = now() where id = ${later}`;
  expect(await adopted.sql`select pgbell.unread_count(7)`).toEqual([{ unread_count: 1 }]);
  expect((await examine(adopted.url)).soft_deletes).toBeUndefined();
});

test("no node starts on an adopted table that hides deleted_at, until such rows are accepted or archived", async () => {
  const adopted = await createDatabase({ migrated: false });
  await adopted.sql.unsafe(`${laravelTable()} alter table notifications add gone timestamp`);
  await migrateDb(adopted, { adopt: true });
  await adopted.insert(7, { gone: new Date() });
  await adopted.sql`alter table notifications rename gone to deleted_at`;
  await expect(startNode(adopted)).rejects.toMatchObject({
    code: "soft_deletes",
    message: expect.stringContaining("its column deleted_at marks rows as deleted"),
  });
  expect(await printFor(adopted, { expose: ["deleted_at"] })).toContain("Show deleted_at");
  await follow(adopted.sql, (await examine(adopted.url)).soft_deletes);
  const node = await startNode(adopted);
  expect((await node.request("GET /api/notifications", { as: "7" })).body).toMatchObject({ items: [], unread: 0 });
});
