import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const { sql } = db;
const node = await startNode(db);

const READERS = Array.from({ length: 12 }, (_, reader) => String(reader));

await sql.unsafe(`create extension citext; create domain team as integer;
  alter table notifications add org_id integer, add slug citext, add code char(4), add team team, add day date`);
await sql`insert into notifications (notifiable_id, type, data, read_at, archived_at, deliver_at, org_id, slug, code, team, day)
  select reader, 't' || i % 3, jsonb_build_object('org', i % 2), case when i % 4 = 0 then now() end,
    case when i % 5 = 0 then now() end, case when i % 7 = 0 then now() + interval '1 day' end,
    i % 2, 'Org' || i % 2, 'c' || i % 2, i % 2, date '2030-01-01' + i % 2
  from generate_series(0, 11) reader, generate_series(1, reader * 2) i`;
await sql`insert into notifications (notifiable_id, org_id, type, data) values
  ('1', 1, 'large', jsonb_build_object('body', repeat('x', 300000))), ('2', 0, 'long number', '{"n": 1e100000}'),
  ('3', 1, 'underscore', '{"_id": 1}'), ('4', 0, 'worded', '{}')`;
await sql`insert into notifications (notifiable_id, notifiable_type, type) values ('5', 'team', 'of a team')`;
await sql`insert into pgbell.templates (type, channel, subject) values ('worded', 'inbox', 'Words')`;
await sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled)
  values ('6', 't1', 'inbox', false), ('7', 't2', 'inbox', false), ('8', '*', 'inbox', false)`;

/** What the public functions, which share nothing, say of this reader's rows. */
async function expected(reader, scope, status = null) {
  const options = JSON.stringify(scope);
  const [inbox] = await sql`select pgbell.unread_count(${reader}::text, options => ${options}::text::jsonb) as unread,
    array(select id from pgbell.inbox(${reader}::text, ${status}, page_size => 100, options => ${options}::text::jsonb)) as ids`;
  return inbox;
}

test.each([
  ["no scope", () => ({})],
  ["mutes", () => ({ muted: "hide" })],
  ["an integer and mutes", (org) => ({ wall: [{ org_id: [`${org}`] }], muted: "hide" })],
  ["a citext", (org) => ({ wall: [{ slug: [`ORG${org}`] }] })],
  ["a padded text and a domain", (org) => ({ wall: [{ code: [`c${org}`] }, { team: [`${org}`] }] })],
  ["a date", (org) => ({ scope: { day: [`2030-01-0${org + 1}`] } })],
  ["a key of data", (org) => ({ wall: [{ "data.org": [`${org}`] }], scope: { type: ["t0", "t1"] } })],
  ["walls of unlike shapes", (org) => (org ? { wall: [{ org_id: ["1"] }] } : { wall: [{ team: ["0", null] }] })],
  ["a wall beside none", (org) => (org ? { wall: [{ org_id: ["1"] }] } : {})],
])("each request of a shared statement gets its own rows and count: %s", async (_name, scopeFor) => {
  const readers = READERS.slice(5);
  const requests = readers.map((id) => ["user", id, 100, "infinity", crypto.randomUUID(), scopeFor(id % 2)]);
  // Not as a shared statement, which may give up a page on a slow machine.
  const pages = await sql`select * from pgbell.inbox_pages(${JSON.stringify(requests)}::text::jsonb, '{}', false)`;
  expect(pages.map(({ items, unread }) => ({ unread, ids: JSON.parse(`[${items}]`).map(({ id }) => id) }))).toEqual(
    await Promise.all(readers.map((id) => expected(id, scopeFor(id % 2)))),
  );
});

test("lists that are asked for together lead through their own rows, beside one whose wall is refused", async () => {
  async function readAll(reader, wall, status) {
    const token = tokenFor(reader, { pgbell_scope: wall });
    const inbox = { ids: [] };
    for (let after = ""; after !== null; ) {
      const query = `limit=3&muted=hide&after=${after}${status ? `&status=${status}` : ""}`;
      const { body } = await node.request(`GET /api/notifications?${query}`, { token });
      if (body.code) return body.code;
      expect(body.items.filter(({ truncated }) => truncated)).toEqual([]);
      Object.assign(inbox, { unread: body.unread, ids: [...inbox.ids, ...body.items.map(({ id }) => id)] });
      after = body.next;
    }
    return inbox;
  }
  for (const bystanders of [[], [["refused", { org_id: "seven" }]]]) {
    const asked = READERS.map((id) => [id, id % 5 ? { org_id: id % 2 } : undefined, id % 3 ? undefined : "unread"]);
    expect(await Promise.all([...asked, ...bystanders].map((request) => readAll(...request)))).toEqual([
      ...(await Promise.all(asked.map(([id, wall, status]) => expected(id, { wall, muted: "hide" }, status)))),
      ...bystanders.map(() => "scope_invalid"),
    ]);
  }
});

test("a column that is hidden from now on is not in the very next list", async () => {
  await db.insert("hiding");
  expect((await node.request("GET /api/notifications", { as: "hiding" })).body.items).toHaveLength(1);
  await sql`alter table notifications add _cost text default 'secret'`;
  const { text, body } = await node.request("GET /api/notifications", { as: "hiding" });
  expect(body.items).toHaveLength(1);
  expect(text).not.toContain("secret");
  await sql`alter table notifications drop _cost`;
});

test("a column that was added after a reader's snapshot stays hidden from that reader", async () => {
  await db.insert("early");
  const reader = await db.begin();
  await reader`set transaction isolation level repeatable read`;
  await reader`select 1`;
  await sql`alter table notifications add _cost text default 'secret'`;
  const requests = JSON.stringify([["user", "early", 20, "infinity", crypto.randomUUID()]]);
  const [{ items }] = await reader`select items from pgbell.inbox_pages(${requests}::text::jsonb, '{}', false)`;
  await reader`commit`;
  await sql`alter table notifications drop _cost`;
  expect(JSON.parse(items)).toMatchObject({ notifiable_id: "early" });
  expect(items).not.toContain("secret");
});

test("a shared statement that hangs holds up no list", async () => {
  await db.insert("bystander");
  await sql`alter function pgbell.render_page rename to real_render_page`;
  await sql`create function pgbell.render_page(ctids tid[], size integer, is_shared boolean, types text[], out items text, out page_end text)
    language sql as $$ select page.* from pg_sleep(is_shared::integer * 20), pgbell.real_render_page(ctids, size, is_shared, types) page $$`;
  await db.insert("heavy", { data: { body: "x".repeat(100_000) } });
  const answers = await Promise.all(["heavy", "bystander"].map((as) => node.request("GET /api/notifications", { as })));
  expect(answers.map(({ body }) => body.items.length)).toEqual([1, 1]);
  const cancelled = () =>
    db.admin`select pg_cancel_backend(pid) from pg_stat_activity where datname = ${db.name} and wait_event = 'PgSleep'`;
  await expect.poll(cancelled).toHaveLength(1);
});
