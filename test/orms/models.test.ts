import { expect, test } from "vitest";
import { migrateDb } from "../db/migrate-support.ts";
import { createDatabase } from "../support/database.ts";
import { runCli } from "../support/process.ts";
import { definitionOf, ownDefinition, printModel } from "./support.ts";

test("the SQL runs any number of times, in the schema and with the id type that are asked for", async () => {
  const db = await createDatabase({ migrated: false });
  const text = await printModel(["sql", "--id-type", "bigint"], { PGBELL_TABLE_SCHEMA: "My bell" });
  await db.sql.unsafe(text + text);
  const before = await definitionOf(db, '"My bell".notifications');
  expect(before).toContain("notifiable_id bigint t");
  await migrateDb(db, { tableSchema: "My bell" });
  expect(await definitionOf(db, '"My bell".notifications')).toEqual(before);
});

test("the Prisma model has every column, and the default of id as Postgres prints it", async () => {
  const model = await printModel(["prisma"]);
  const columns = [...model.matchAll(/^ {2}(\w+)(?:.*@map\("(\w+)"\))?/gm)].map(([, field, name]) => name ?? field);
  const ownColumns = ownDefinition.filter((line) => !line.startsWith("CREATE")).map((line) => line.split(" ")[0]);
  expect(columns.sort()).toEqual(ownColumns);
  expect(ownDefinition).toContain(`id uuid t ${/dbgenerated\("(.*)"\)/.exec(model)[1]}`);
});

test("an unknown tool is refused with the list, and nothing is printed", async () => {
  expect(await runCli(["schema", "typeorm"])).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("drizzle, prisma, rails, django, sql"),
  });
});
