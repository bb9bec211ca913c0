import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { migrateDb } from "../db/migrate-support.ts";
import { createDatabase } from "../support/database.ts";
import { PYTHON } from "../support/installed-programs.ts";
import { temporaryFolder } from "../support/process.ts";
import { definitionOf, ownDefinition, printModel, run } from "./support.ts";

/** The table is pgbell's own, the model's row is in its inbox, and its id is ordered among those of the table. */
async function expectTakenUp(db) {
  await migrateDb(db);
  expect(await definitionOf(db)).toEqual(ownDefinition);
  expect(await db.sql`select from pg_constraint where conname = 'pgbell_adopted'`).toHaveLength(0);
  await db.insert("42", { type: "later" });
  expect(await db.sql`select type, data, via from pgbell.inbox('42') order by id`).toEqual([
    { type: "invoice.paid", data: { title: "Paid" }, via: null },
    { type: "later", data: {}, via: null },
  ]);
}

test("Active Record makes the table, writes and reads rows of any type, and dumps a schema that loads", async () => {
  const [db, empty] = [await createDatabase({ migrated: false }), await createDatabase({ migrated: false })];
  const input = `
    require "active_record"
    require "tempfile"
    ActiveRecord::Base.establish_connection("${db.url}")
    ActiveRecord::Migration.verbose = false
    ${await printModel(["rails"])}
    2.times { CreateNotifications.migrate(:up) }
    row = Notification.create!(notifiable_id: 42, type: "invoice.paid", data: { title: "Paid" })
    puts Notification.find(row.id).type
    dump = ActiveRecord::SchemaDumper.dump(ActiveRecord::Base.connection, StringIO.new).string
    ActiveRecord::Base.establish_connection("${empty.url}")
    eval dump.sub(/^.*enable_extension.*$/, "")`;
  expect(await run("ruby", [], { input })).toBe("invoice.paid\n");
  await expectTakenUp(db);
  const idOf = (lines) => lines.find((line) => line.startsWith("id "));
  expect(idOf(await definitionOf(empty))).toBe(idOf(ownDefinition));
});

test("Django makes the table and writes rows, and pgbell adds the defaults", async () => {
  const db = await createDatabase({ migrated: false });
  const cwd = temporaryFolder();
  mkdirSync(join(cwd, "bell"));
  writeFileSync(join(cwd, "bell/__init__.py"), "");
  writeFileSync(join(cwd, "bell/models.py"), await printModel(["django"]));
  const { hostname, port } = new URL(db.url);
  const database = { ENGINE: "django.db.backends.postgresql", NAME: db.name, USER: "app", PASSWORD: "app" };
  const input = `
import django
from django.conf import settings
from django.core.management import call_command
settings.configure(USE_TZ=True, INSTALLED_APPS=["django.contrib.postgres", "bell"],
    DATABASES={"default": ${JSON.stringify({ ...database, HOST: hostname, PORT: port })}})
django.setup()
call_command("check", fail_level="WARNING")
call_command("makemigrations", "bell")
call_command("migrate")
call_command("makemigrations", check_changes=True)
from bell.models import Notification
row = Notification.objects.create(notifiable_id=42, type="invoice.paid", data={"title": "Paid"})
row.full_clean()
print("version", row.id.version)`;
  expect(await run(PYTHON, [], { input, cwd })).toContain("version 7");
  await expectTakenUp(db);
});
