// The SQL that pgbell hands to users, run as they run it: by psql.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createLaravelDatabase } from "../laravel/table.ts";
import { createDatabase } from "../support/database.ts";
import { runCli } from "../support/process.ts";
import { eventCount, forbidDdl, migrateDb, printFor, psql } from "./migrate-support.ts";

const emptyDatabase = () => createDatabase({ migrated: false });
const TABLE = readFileSync("sql/notifications.sql", "utf8");

test("sql/notifications.sql runs twice in psql, and migrate then takes the table as it is", async () => {
  const db = await emptyDatabase();
  await psql(db, `${TABLE}\n${TABLE}\nalter table notifications add team text;`);
  await db.insert("ada", { team: "red" });
  expect((await migrateDb(db)).join()).not.toMatch(/Create|Build/);
  const [{ row }] = await db.sql`select pgbell.render(n.*)::json as row from pgbell.inbox('ada') n`;
  expect(row.team).toBe("red");
});

test("--print changes nothing, needs no database, and its output installs pgbell", async () => {
  const db = await emptyDatabase();
  const print = (env) => runCli(["migrate", "--print", "--id-type", "bigint"], { env });
  const allowDdl = await forbidDdl(db);
  const [printed, offline] = await Promise.all([print({ DATABASE_URL: db.url }), print({})]);
  expect(printed).toMatchObject({ code: 0, stderr: "", stdout: offline.stdout });
  await allowDdl();
  await psql(db, printed.stdout);
  expect(await migrateDb(db, { idType: "bigint" })).toEqual([]);
  await db.insert(7);
  expect(await eventCount(db)).toBe(1);
});

test("--print changes nothing in an app's own table, and its output adopts the table", async () => {
  const db = await createLaravelDatabase({
    changes: `alter table notifications add "odd ""name\n" text;
      insert into notifications (id, type, notifiable_type, notifiable_id, data) values (gen_random_uuid(), 'Old', 'user', 7, '{}')`,
  });
  const allowDdl = await forbidDdl(db);
  const printed = await printFor(db, { adopt: true });
  expect(printed).toContain("as UTC");
  await allowDdl();
  await psql(db, printed);
  expect(await migrateDb(db, { adopt: true })).toEqual([]);
  const [{ row }] = await db.sql`select pgbell.render(n.*)::json as row from pgbell.inbox(7) n`;
  expect(row.type).toBe("Old");
  expect(Object.keys(row).join()).not.toContain("odd");
});
