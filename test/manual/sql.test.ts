// Runs each page's SQL examples in order, in a transaction that is rolled back.
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { examplesOf, PAGES } from "./pages.ts";

const { sql } = await createDatabase();
await sql.unsafe(`
  create table users (id bigint, email text, plan text, suspended boolean, online boolean);
  create table memberships (org_id bigint, user_id bigint, primary key (org_id, user_id));
  create table members (org_id bigint, user_id bigint, role text);
  create table room_members (room_id bigint, user_id bigint, nickname text);
  create table projects (id bigint primary key);
  create table issues (id bigint, org_id bigint);
  create table approvals (id bigint, org_id bigint, name text, state text);
  create table expenses (id bigint, state text, decided_by text);
  create table invoices (id bigint, customer_id bigint, due_at timestamptz, paid_at timestamptz);
  create table alerts (id bigint, account_id bigint, message text, link text, raised_at timestamptz, acknowledged_at timestamptz);
  insert into users values (42, 'ada@example.com', 'pro', false, false);
  insert into memberships values (7, 42)`);

/** What a page takes for granted. */
const GIVEN = {
  "docs/guides/sending.md":
    "alter table notifications add invoice_id bigint; select setval(pg_get_serial_sequence('pgbell.batches', 'id'), 6)",
  "docs/reference/tenants.md": "alter table notifications add org_id bigint",
};

const pages = [...PAGES, "CONTRIBUTING.md"].filter((page) => examplesOf(page, /^sql$/).length > 0);

test("the examples are found", () => expect(pages.length).toBeGreaterThan(15));

test.each(pages)("%s", async (page) => {
  const connection = await sql.reserve();
  try {
    await connection.unsafe(`begin; ${GIVEN[page] ?? ""}`);
    for (const example of examplesOf(page, /^sql$/)) {
      const inTransaction = example.replace("index concurrently", "index").replaceAll("to bell;", "to current_user;");
      await expect(connection.unsafe(inTransaction).execute(), example).resolves.toBeDefined();
    }
  } finally {
    await connection`rollback`;
    connection.release();
  }
});
