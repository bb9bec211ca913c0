// pg_dump refuses a server that is newer than itself, so these tests have a cluster of its version.
import { expect, test } from "vitest";
import { startCluster } from "../drills/support/cluster.ts";
import { run } from "../drills/support/programs.ts";
import { connectSql, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { examine, migrateDb, refusalOf } from "./migrate-support.ts";

const cluster = await startCluster();
const dump = await cluster.dump();

async function emptyDatabase() {
  const name = uniqueName("copy");
  await cluster.query(`create database ${name} owner app`, "postgres");
  const url = cluster.url.replace(/app$/, name);
  return { url, restore: (...flags) => run("pg_restore", "-d", url, "--exit-on-error", ...flags, dump) };
}

test.each(["", "--no-owner --no-privileges --no-comments"])("a node starts on --schema-only %s", async (flags) => {
  const db = await emptyDatabase();
  await db.restore("--schema-only", ...flags.split(" ").filter(Boolean));
  const inbox = await (await startNode(db)).connect("ada");
  await connectSql(db.url)`select pgbell.notify('ada', 't', dedupe_key => 'k')`;
  expect((await inbox.next()).unread).toBe(1);
  const { schema, exposure } = await examine(db.url);
  expect([schema.level, exposure.level]).toEqual(["ok", "ok"]);
});

test("a restore under way is left alone, before its data and after", async () => {
  const db = await emptyDatabase();
  for (const section of ["pre-data", "data"]) {
    await db.restore(`--section=${section}`);
    expect((await refusalOf(migrateDb(db))).code).toBe("schema_without_data");
  }
  await db.restore("--section=post-data");
  expect(await migrateDb(db)).toEqual([]);
});

test("a watch comes through a dump with what it has sent, and what was waiting", async () => {
  await cluster.query(`create table tasks (id int); create view due as select id as key, 'ada' as notifiable_id from tasks;
    select pgbell.watch('task', 'due', '{tasks.id}'); insert into tasks values (1); select pgbell.maintain();
    delete from notifications; insert into tasks values (2)`);
  const db = await emptyDatabase();
  await run("pg_restore", "-d", db.url, "--exit-on-error", await cluster.dump());
  const sql = connectSql(db.url);
  await sql.unsafe("update tasks set id = id where id = 1; insert into tasks values (3); select pgbell.maintain()");
  const keys = await sql`select dedupe_key from notifications order by 1`.values();
  expect(keys.flat()).toEqual(["watch:task:2", "watch:task:3"]);
  expect((await examine(db.url)).watches.level).toBe("ok");
});
