import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";

const { sql } = await createDatabase();
await sql.unsafe(`
  create table approvals (id int, org_id int, name text, state text default 'open');
  create table members as select 42 as user_id, 1 as org_id, 'approver' as role;
  create table invoices (id int, customer_id int, due_at timestamptz, paid_at timestamptz);
  create table alerts as select 1 as id, 42 as account_id, 'Disk full' as message, '/disks' as link,
    timestamp '2020-01-01' as raised_at, null::timestamp as acknowledged_at`);

const runSnippet = (path, heading) =>
  sql.unsafe(/```sql\n([^`]+)/.exec(readFileSync(path, "utf8").split(heading)[1])[1]);

/** Runs the statements, lets every interval pass, and gives the type's rows. */
async function after(statements, type) {
  await sql.unsafe(`${statements}; update pgbell.watch_definitions set next_look_at = now() where every is not null`);
  await sql`select pgbell.maintain()`;
  return sql`select id, data ->> 'title' as title, read_at, created_at from notifications where type = ${type} order by id`;
}

test.each([
  ["docs/guides/watches.md", "# Watches"],
  ["README.md", "## Notifications that follow your data"],
])("the approvals of %s", async (path, heading) => {
  await runSnippet(path, heading);
  expect(await after("insert into approvals values (1, 1, 'a desk')", "approval.due")).toMatchObject([
    { title: "Approve a desk" },
  ]);
  const approve =
    path === "README.md"
      ? "select pgbell.on_action(to_jsonb(n), 'approved', '{}') from notifications n"
      : "truncate approvals";
  expect(await after(approve, "approval.due")).toEqual([]);
  await sql.unsafe("select pgbell.unwatch('approval.due'); drop view approvals_due");
});

test("an overdue reminder comes with time, and goes with the payment", async () => {
  await runSnippet("docs/guides/watches.md", "### An overdue reminder");
  expect(await after("insert into invoices values (7, 42, now() + '1 day')", "invoice.overdue")).toEqual([]);
  const passTime = `alter table invoices disable trigger user; update invoices set due_at = now() - interval '1 s';
    alter table invoices enable trigger user`;
  expect(await after(passTime, "invoice.overdue")).toMatchObject([{ title: "Invoice 7 is overdue" }]);
  expect(await after("update invoices set paid_at = now()", "invoice.overdue")).toEqual([]);
});

test("a weekly summary comes once a week, and the earlier ones stay", async () => {
  await runSnippet("docs/guides/watches.md", "### A weekly summary");
  const first = await after("insert into invoices values (8, 42, now(), now() - interval '1 week')", "summary.weekly");
  expect(first).toMatchObject([{ title: "Invoices paid last week: 1" }]);
  expect(await after("", "summary.weekly")).toEqual(first);
  const [{ query }] = await sql`select pg_get_viewdef('weekly_summaries') as query`;
  const nextWeek = `create or replace view weekly_summaries as ${query.replaceAll("now()", "(now() + interval '1 week')")}`;
  expect(await after(nextWeek, "summary.weekly")).toMatchObject([first[0], { title: "Invoices paid last week: 1" }]);
});

test("a mirror has the old rows, with their times, and follows their marks", async () => {
  await runSnippet("docs/guides/watches.md", "### Mirroring");
  const [row] = await after("", "alert");
  expect([row.title, row.read_at, row.created_at < new Date("2020-01-03")]).toEqual(["Disk full", null, true]);
  expect(await after("update alerts set acknowledged_at = now()", "alert")).toMatchObject([
    { id: row.id, read_at: expect.any(Date) },
  ]);
});
