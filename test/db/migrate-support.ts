import { expect } from "vitest";
import { readNodeSettings } from "../../src/config/node.ts";
import { withClient } from "../../src/db/connect.ts";
import { diagnose } from "../../src/db/doctor/diagnose.ts";
import { migrate, readPlan } from "../../src/db/migrator/migrate.ts";
import { printPlan } from "../../src/db/migrator/plan.ts";
import { uninstall } from "../../src/db/migrator/uninstall.ts";
import { startProcess } from "../support/process.ts";

export const migrateDb = (db, options = {}) => withClient(db.url, (sql) => migrate(sql, options));
export const uninstallDb = (db) => withClient(db.url, (sql) => uninstall(sql, { force: true }));
export const printFor = (db, options = {}) =>
  withClient(db.url, async (sql) => printPlan(await readPlan(sql, options)));

export function refusalOf(promise) {
  return promise.then(
    () => expect.unreachable("It was not refused."),
    ({ code, message, hint }) => ({ code, message, hint }),
  );
}

export async function psql(db, input) {
  const { code, stderr } = await startProcess("psql", ["-Xq", "-v", "ON_ERROR_STOP=1", db.url], { input }).exited;
  expect(code, stderr).toBe(0);
}

/** From now on, any DDL in the database fails. Resolves with the way to allow it again. */
export async function forbidDdl(db) {
  await db.admin.unsafe(`
    create function public.forbid_ddl() returns event_trigger language plpgsql as $$ begin raise 'DDL: %', tg_tag; end $$;
    create event trigger forbid_ddl on ddl_command_start execute function public.forbid_ddl()`);
  return () => db.admin`drop event trigger forbid_ddl`;
}

/** The process id of a statement of the migrator that waits for a lock, once there is one. */
export async function blockedMigrator(db, statement = "") {
  let rows;
  const look = async () => {
    rows = await db.admin`select pid from pg_stat_activity where datname = ${db.name} and application_name = 'pgbell'
      and wait_event_type = 'Lock' and strpos(query, ${statement}) > 0`;
    return rows.length;
  };
  await expect.poll(look).toBe(1);
  return rows[0].pid;
}

export const eventCount = async (db) => (await db.sql`select from pgbell.events`).length;

/** Doctor's findings by check. */
export async function examine(url, env = {}) {
  const findings = await diagnose(readNodeSettings({ DATABASE_URL: url, PGBELL_MAX_SOCKETS: "10", ...env }));
  for (const { level, remedy } of findings) expect(remedy === null).toBe(level === "ok");
  return Object.fromEntries(findings.map((finding) => [finding.check, finding]));
}

/** Runs the SQL of a remedy. */
export const follow = (sql, { remedy }) => sql.unsafe(remedy.split(/run: /i)[1]);
