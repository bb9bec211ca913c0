// Programs are written against these names. `-u` updates the snapshots, so that a review sees each change.
import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import manifest from "../package.json" with { type: "json" };
import { tableSql } from "../src/db/migrator/table.ts";
import { createDatabase } from "./support/database.ts";
import { startNode } from "./support/node.ts";

const db = await createDatabase();
const matchSnapshot = (lines, name) =>
  expect(`${lines.toSorted().join("\n")}\n`).toMatchFileSnapshot(`public-names/${name}.txt`);

test("the package's exports", async () => {
  const lines = [];
  for (const [path, target] of Object.entries(manifest.exports).filter(([path]) => !path.endsWith(".json"))) {
    expect(readFileSync(target.types, "utf8")).not.toBe("");
    const names = Object.keys(await import(new URL(`../${target.default}`, import.meta.url).href));
    lines.push(...names.map((name) => `pgbell${path.slice(1)} ${name}`));
  }
  await matchSnapshot(lines, "exports");
});

const page = readFileSync("docs/reference/sql.md", "utf8");
const names = [...page.slice(page.indexOf("## The inbox functions")).matchAll(/`(\w+)[`(]/g)].map(([, name]) => name);

test("the SQL that docs/reference/sql.md calls public", async () => {
  const objects = await db.sql`
    select format('%s(%s) returns %s', proname, pg_get_function_arguments(oid), pg_get_function_result(oid)) as line
    from pg_proc where pronamespace = 'pgbell'::regnamespace and proname = any (${names})
    union all
    select format('%s.%s %s', relname, attname, format_type(atttypid, null))
    from pg_class c join pg_attribute on attrelid = c.oid and attnum > 0
    where relnamespace = 'pgbell'::regnamespace and relname = any (${names})`;
  await matchSnapshot(
    objects.map(({ line }) => line),
    "sql",
  );
});

test("each public function, table, view and column has a comment", async () => {
  const bare = await db.sql`
    with relations as (
      select oid, relname from pg_class
      where (relnamespace = 'pgbell'::regnamespace and relname = any (${names})) or oid = 'notifications'::regclass
    )
    select proname::text as name from pg_proc
    where pronamespace = 'pgbell'::regnamespace and proname = any (${names}) and obj_description(oid, 'pg_proc') is null
    union all select relname from relations where obj_description(oid, 'pg_class') is null
    union all select relname || '.' || attname from relations join pg_attribute on attrelid = oid
    where attnum > 0 and not attisdropped and col_description(oid, attnum) is null`;
  expect(
    bare.map(({ name }) => name),
    "describe these in sql/comments/",
  ).toEqual([]);
});

test("sql/README.md explains each placeholder", () => {
  const placeholdersIn = (paths) =>
    new Set(paths.flatMap((path) => readFileSync(`sql/${path}`, "utf8").match(/@[a-z_]+@/g) ?? []));
  const files = readdirSync("sql", { recursive: true }).filter(
    (path) => path.endsWith(".sql") && !path.endsWith("define.sql"),
  );
  expect(placeholdersIn(["README.md"])).toEqual(placeholdersIn(files));
});

test("sql/notifications.sql is the table that the migrator makes", async () => {
  await expect(tableSql("text")).toMatchFileSnapshot("../sql/notifications.sql");
});

test("the routes of /openapi.json", async () => {
  const node = await startNode(db, { PUSHER_APP_ID: "1", PUSHER_APP_KEY: "key", PUSHER_APP_SECRET: "s".repeat(32) });
  const { paths } = (await node.request("GET /openapi.json")).body;
  const lines = Object.entries(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${path} ${method}`),
  );
  await matchSnapshot(lines, "routes");
});

test("the settings, each of which docs/reference/settings.md names", async () => {
  const settingsIn = (text) => new Set(text.match(/\bPGBELL_\w+/g));
  const files = readdirSync("src", { recursive: true }).filter((path) => path.endsWith(".ts"));
  const read = settingsIn(files.map((path) => readFileSync(`src/${path}`, "utf8")).join("\n"));
  expect(settingsIn(readFileSync("docs/reference/settings.md", "utf8"))).toEqual(read);
  await matchSnapshot([...read], "settings");
});
