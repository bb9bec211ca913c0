import { expect, test } from "vitest";
import { withClient } from "../../src/db/connect.ts";
import { startPgBouncer } from "../drills/support/pgbouncer.ts";
import { laravelTable } from "../laravel/table.ts";
import { createDatabase } from "../support/database.ts";
import { migrateDb, printFor, psql, uninstallDb } from "./migrate-support.ts";

const TIMEOUTS = ["statement", "lock", "idle_in_transaction_session", "transaction"].map((name) => `${name}_timeout`);
const ODD_SETTINGS = {
  default_transaction_isolation: "serializable",
  standard_conforming_strings: "off",
  quote_all_identifiers: "on",
  datestyle: "German",
  search_path: "pgbell",
};

test.each(["directly", "behind PgBouncer", "by the printed script"])(
  "adoption outlasts the role's timeouts %s, whatever its other settings",
  async (way) => {
    const db = await createDatabase({ migrated: false });
    await db.sql.unsafe(`${laravelTable()} alter table notifications add "back\\slash" text, add constructor text`);
    const oldSnapshot = await db.begin("isolation level repeatable read");
    const names = [...TIMEOUTS, ...(way === "directly" ? ["idle_session_timeout"] : [])];
    const known = await oldSnapshot`select name from pg_settings where name = any (${names})`;
    const settings = [...known.map(({ name }) => [name, "500ms"]), ...Object.entries(ODD_SETTINGS)];
    for (const [name, value] of settings) {
      await db.admin.unsafe(`alter role app in database ${db.name} set ${name} = '${value}'`);
    }
    const target = way === "behind PgBouncer" ? await startPgBouncer(db) : db;
    const adopting = way.includes("script")
      ? psql(db, await printFor(db, { adopt: true }))
      : migrateDb(target, { adopt: true });
    const waited = () => db.admin`select from pg_stat_activity where datname = ${db.name} and wait_event_type = 'Lock'
      and query ~ 'index concurrently' and now() - query_start > interval '700ms'`;
    await Promise.race([adopting, expect.poll(waited).toHaveLength(1)]);
    await oldSnapshot`commit`;
    await adopting;
    expect(await migrateDb(target)).toEqual([]);
    expect(await db.admin`select from pg_constraint where conname ^@ 'pgbell_hides_'`).toHaveLength(2);
    // PgBouncer hands out its connections in turn, and none may have kept the migrator's settings.
    await withClient(target.url, async (sql) => {
      for (let turn = 0; turn < 6; turn++)
        expect(await sql`show statement_timeout`).toEqual([{ statement_timeout: "500ms" }]);
    });
    expect(await uninstallDb(target)).toBe(true);
  },
);
