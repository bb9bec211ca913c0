import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { migrateDb } from "../db/migrate-support.ts";
import { createDatabase } from "../support/database.ts";
import { temporaryFolder } from "../support/process.ts";
import { definitionOf, ownDefinition, printModel, run } from "./support.ts";

/** An app that has pgbell and Drizzle installed. */
function createApp(schema = "") {
  const cwd = temporaryFolder();
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(resolve("."), join(cwd, "node_modules/pgbell"));
  symlinkSync(resolve("node_modules/drizzle-orm"), join(cwd, "node_modules/drizzle-orm"));
  writeFileSync(join(cwd, "schema.ts"), schema);
  const bin = (path, ...args) => run(process.execPath, [resolve("node_modules", path), ...args], { cwd });
  const kit = (command, ...args) => bin("drizzle-kit/bin.cjs", command, "--dialect=postgresql", ...args);
  return {
    push: (db, ...args) => kit("push", "--schema=schema.ts", `--url=${db.url}`, "--verbose", ...args),
    generate: (file = "schema.ts", out = "drizzle") => kit("generate", `--schema=${file}`, `--out=${out}`),
    pull: (db) => kit("pull", `--url=${db.url}`),
    compile: (file) =>
      bin(
        "typescript/bin/tsc",
        ..."--ignoreConfig --noEmit --strict --skipLibCheck --module preserve".split(" "),
        file,
      ),
    migration(out = "drizzle") {
      const name = readdirSync(join(cwd, out)).find((file) => file.endsWith(".sql"));
      return readFileSync(join(cwd, out, name), "utf8");
    },
  };
}

test.for([
  ["pgbell/schema", async () => 'export { notifications } from "pgbell/schema";'],
  ["pgbell schema drizzle", () => printModel(["drizzle"])],
])("the table from %s generates pgbell's own, in which push finds nothing to change", async ([, schemaOf]) => {
  const app = createApp(await schemaOf());
  const db = await createDatabase({ migrated: false });
  await app.generate();
  await db.sql.unsafe(app.migration());
  expect(await definitionOf(db)).toEqual(ownDefinition);
  await migrateDb(db);
  expect(await app.push(db)).toContain("No changes detected");
});

test("push finds nothing to change in a table with another id type and a column of the app's", async () => {
  const db = await createDatabase({ migrated: false });
  await migrateDb(db, { idType: "bigint" });
  await db.sql`alter table notifications add post_id integer`;
  const app = createApp(`
    import { bigint, integer, pgTable } from "drizzle-orm/pg-core";
    import { notificationColumns, notificationIndexes } from "pgbell/schema";
    export const notifications = pgTable("notifications", {
      ...notificationColumns(),
      notifiableId: bigint("notifiable_id", { mode: "number" }).notNull(),
      postId: integer("post_id"),
    }, notificationIndexes);`);
  await app.compile("schema.ts");
  expect(await app.push(db)).toContain("No changes detected");
});

test("the printed model follows --id-type and PGBELL_TABLE_SCHEMA", async () => {
  const db = await createDatabase({ migrated: false });
  await migrateDb(db, { idType: "uuid", tableSchema: "bell" });
  const app = createApp(await printModel(["drizzle", "--id-type", "uuid"], { PGBELL_TABLE_SCHEMA: "bell" }));
  await app.compile("schema.ts");
  expect(await app.push(db, "--schemaFilters=bell")).toContain("No changes detected");
});

test("pull gives a file that compiles and loads into an empty database", async () => {
  const app = createApp();
  await app.pull(await createDatabase());
  await app.compile("drizzle/schema.ts");
  await app.generate("drizzle/schema.ts", "anew");
  const empty = await createDatabase({ migrated: false });
  await empty.sql.unsafe(app.migration("anew"));
  expect(await definitionOf(empty)).toEqual(ownDefinition);
});
