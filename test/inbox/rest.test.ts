import { randomUUID } from "node:crypto";
import { expect, test } from "vitest";
import { createDatabase, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const { sql } = db;
await sql`alter table notifications add project_id bigint, add extra json`;
const node = await startNode(db);

function newUser() {
  const id = uniqueName("user");
  const call = (route, options) => node.request(route.replace(" ", " /api/notifications"), { as: id, ...options });
  return {
    id,
    call,
    insert: (columns, client) => db.insert(id, columns, client),
    list: async (query = "") => (await call(`GET ?${query}`)).body,
    types: async (query = "") => (await call(`GET ?${query}`)).body.items.map((row) => row.type),
  };
}

test("lists newest first, by status, with the badge", async () => {
  const user = newUser();
  const now = new Date();
  await user.insert({ type: "unread" });
  await user.insert({ type: "read", read_at: now });
  await user.insert({ type: "archived", archived_at: now });
  await user.insert({ type: "hidden", deliver_at: "2999-01-01Z" });
  await user.insert({ type: "another kind's", notifiable_type: "team" });
  expect(await user.list()).toMatchObject({ next: null, unread: 1, items: [{ type: "read" }, { type: "unread" }] });
  expect(await user.types("status=all")).toEqual(["archived", "read", "unread"]);
  for (const status of ["unread", "read", "archived"]) expect(await user.types(`status=${status}`)).toEqual([status]);
  expect((await user.call("GET /unread-count")).body).toEqual({ count: 1 });
});

test.each([
  ["share a timestamp", 0],
  ["differ by a microsecond", 1],
])("pages through rows that %s, each once", async (_, step) => {
  const user = newUser();
  const rows = await sql`insert into notifications (id, notifiable_id, type, created_at)
    select gen_random_uuid(), ${user.id}, 't', '2026-01-01Z'::timestamptz + i * ${step}::int * interval '1 microsecond'
    from generate_series(1, 21) i returning id`;
  const ids = [];
  let pages = 0;
  for (let next = ""; next !== null; pages++) {
    const page = await user.list(`limit=7&after=${next}`);
    ids.push(...page.items.map((row) => row.id));
    next = page.next;
  }
  const inserted = rows.map((row) => row.id);
  expect(ids).toEqual((step === 0 ? inserted.sort() : inserted).reverse());
  expect(pages).toBe(3);
});

test("filters by type, column and data, in the list and the count", async () => {
  const user = newUser();
  await user.insert({ type: "a", project_id: 1, data: { kind: "it's", n: 5, deep: { key: true } } });
  await user.insert({ type: "b", project_id: 2 });
  await user.insert({ type: "c" });
  const filters = [
    "type=a",
    "where.project_id=1",
    "where.data.kind=it's",
    "where.data.n=5",
    "where.data.deep.key=true",
  ];
  for (const filter of filters) {
    expect(await user.types(filter)).toEqual(["a"]);
    expect((await user.call(`GET /unread-count?${filter}`)).body).toEqual({ count: 1 });
  }
  expect(await user.types("where.project_id=1&where.project_id=2")).toEqual(["b", "a"]);
  expect(await user.types(`type=${encodeURIComponent("%s' or true --\\")}`)).toEqual([]);
});

test("keeps an 18-digit number whole", async () => {
  const user = newUser();
  const [{ id }] = await sql`insert into notifications (notifiable_id, type, data)
    values (${user.id}, 't', '{"n": 123456789012345678}') returning id`;
  for (const route of ["GET ", `GET /${id}`]) expect((await user.call(route)).text).toContain("123456789012345678");
});

test("each action is idempotent, and moves the badge once", async () => {
  const user = newUser();
  const id = await user.insert();
  const inbox = await node.connect(user.id);
  const set = expect.any(String);
  const steps = [
    ["read", { read_at: set, clicked_at: null }, 0],
    ["unread", { read_at: null }, 1],
    ["seen", { seen_at: set }, 1],
    ["archive", { archived_at: set }, 0],
    ["unarchive", { archived_at: null }, 1],
    ["click", { clicked_at: set, read_at: set }, 0],
  ];
  for (const [action, notification, unread] of steps) {
    const replies = await Promise.all([1, 2].map(() => user.call(`POST /${id}/${action}`)));
    expect(replies.map((reply) => reply.status)).toEqual([204, 204]);
    expect(await inbox.next()).toMatchObject({ event: "notification.updated", notification, unread });
  }
  expect((await user.call(`DELETE /${id}`)).status).toBe(204);
  expect(await inbox.next()).toMatchObject({ event: "notification.deleted", id, unread: 0 });
});

test("another recipient's row is not found, and stays as it is", async () => {
  const [owner, stranger] = [newUser(), newUser()];
  const id = await owner.insert();
  const before = await owner.list();
  const actions = ["read", "unread", "archive", "unarchive", "click", "snooze"].map(
    (action) => `POST /${id}/${action}`,
  );
  for (const route of [`GET /${id}`, `DELETE /${id}`, ...actions]) {
    const body = route.startsWith("POST") ? { until: "2999-01-01T00:00:00Z" } : undefined;
    expect(await stranger.call(route, { body })).toMatchObject({ status: 404, body: { code: "not_found" } });
  }
  expect((await owner.list()).items).toEqual(before.items);
});

test("a snoozed row leaves, and comes back on top", async () => {
  const user = newUser();
  const id = await user.insert({ type: "snoozed" });
  await user.insert({ type: "later" });
  const inbox = await node.connect(user.id);
  const snooze = (until) => user.call(`POST /${id}/snooze`, { body: { until } });
  expect((await snooze("2999-01-01T00:00:00Z")).status).toBe(204);
  expect(await inbox.next()).toMatchObject({ event: "notification.deleted", id, unread: 1 });
  expect((await user.call(`GET /${id}`)).status).toBe(404);
  expect((await snooze(new Date(Date.now() + 200).toISOString())).status).toBe(204);
  expect(await inbox.next()).toMatchObject({
    event: "notification.created",
    notification: { id, deliver_at: null },
    unread: 2,
  });
  expect(await user.types()).toEqual(["snoozed", "later"]);
});

test.each([
  ["read-all", "read_at"],
  ["seen-all", "seen_at"],
])("%s spares what arrived after the cursor", async (action, column) => {
  const user = newUser();
  const slow = await db.begin();
  await slow`savepoint s`;
  await user.insert({ type: "began early, committed late" }, slow);
  await user.insert({ type: "listed" });
  const resurfaced = await user.insert({ type: "resurfaced" });
  const { cursor } = await user.list();
  await slow`commit`;
  await user.insert({ type: "new" });
  await sql`update notifications set surfaced_at = now() where id = ${resurfaced}`;
  const marked = async () => (await user.list()).items.filter((row) => row[column]).map((row) => row.type);
  expect((await user.call(`POST /${action}`, { body: { cursor } })).status).toBe(204);
  expect(await marked()).toEqual(["listed"]);
  expect((await user.call(`POST /${action}`)).status).toBe(204);
  expect(await marked()).toHaveLength(4);
});

test("read-all takes a cursor from the middle of a commit", async () => {
  const user = newUser();
  const inbox = await node.connect(user.id);
  await sql`insert into notifications (notifiable_id, type) select ${user.id}, i::text from generate_series(1, 3) i`;
  const [, second] = await inbox.take(3);
  await user.call("POST /read-all", { body: { cursor: second.cursor } });
  expect(await user.types("status=unread")).toEqual(["3"]);
});

test("read-all with an unusable cursor changes nothing", async () => {
  const user = newUser();
  await user.insert();
  const [epoch, snapshot] = (await user.list()).cursor.split(".");
  for (const cursor of ["nonsense", "", `abc.${snapshot}`, `${epoch}.zzzzzz`]) {
    expect(await user.call("POST /read-all", { body: { cursor } })).toMatchObject({
      status: 409,
      body: { code: "cursor_unusable" },
    });
  }
  expect((await user.list()).unread).toBe(1);
});

const someId = randomUUID();
const base64 = (text) => Buffer.from(text).toString("base64url");
test.each([
  ["GET /not-a-uuid", 400],
  [`GET /${"a".repeat(101)}`, 400],
  ["GET /%zz", 400],
  ["POST /1/read", 400],
  ["GET ?limit=0", 400],
  ["GET ?limit=101", 400],
  ["GET ?limit=1.5", 400],
  ["GET ?limit=many", 400],
  ["GET ?status=gone", 400],
  ["GET ?after=nonsense", 400],
  [`GET ?after=${base64(`2026-13-45T00:00:00+00:00/${someId}`)}`, 400],
  ["GET ?type=%00", 400],
  ["GET ?where.data.a=%00", 400],
  ["GET ?where.missing=1", 400],
  ["GET ?where.=1", 400],
  ["GET ?where.ctid=1", 400],
  ["GET ?where.project_id=abc", 400],
  ["GET ?where.project_id=99999999999999999999", 400],
  ["GET ?where.extra=1", 400],
  ["GET ?where.via=mail", 400],
  ["GET /unread-count?where.created_at=soon", 400],
  [`POST /${someId}/snooze`, 400],
  [`POST /${someId}/snooze`, 400, { until: "tomorrow" }],
  [`POST /${someId}/snooze`, 400, { until: "0000-01-01T00:00:00Z" }],
  ["POST /read-all", 400, "{"],
  ["POST /read-all", 400, "[]"],
  ["POST /read-all", 400, { cursor: {} }],
  ["POST /read-all", 413, { cursor: "x".repeat(70_000) }],
  ["PATCH ", 404],
])("%s is refused with %i, a cause and a remedy", async (route, status, body) => {
  const text = expect.stringMatching(/\w/);
  expect(await newUser().call(route, { body })).toMatchObject({
    status,
    body: { code: text, message: text, hint: text },
  });
});

test("takes an empty body, a byte-order mark, any content type and a lower-case bearer", async () => {
  const user = newUser();
  const { cursor } = await user.list();
  const requests = [
    { body: "" },
    { body: "null" },
    { body: `\ufeff${JSON.stringify({ cursor })}` },
    { body: { cursor: null }, headers: { "content-type": "application/x-www-form-urlencoded" } },
    { headers: { authorization: `bearer  ${tokenFor(user.id)}` } },
  ];
  for (const request of requests) expect((await user.call("POST /read-all", request)).status).toBe(204);
});

test("a row that a foreign key holds cannot be deleted, and says so", async () => {
  const user = newUser();
  const id = await user.insert();
  await sql`create table pins (id uuid references notifications)`;
  await sql`insert into pins values (${id})`;
  expect(await user.call(`DELETE /${id}`)).toMatchObject({ status: 409, body: { code: "change_refused" } });
});

test("/openapi.json describes the routes", async () => {
  const { body } = await node.request("GET /openapi.json");
  expect(body.paths["/api/notifications"].get.parameters.map(({ name }) => name)).toContain("after");
  expect(Object.keys(body.paths)).toEqual(
    expect.arrayContaining(["/api/notifications/{id}/snooze", "/api/poll", "/readyz"]),
  );
});

test("a filter value that its column's type calls a syntax error gets 400", async () => {
  await db.sql`alter table notifications add words tsvector`;
  for (const path of ["", "/unread-count"]) {
    const answer = await node.request(`GET /api/notifications${path}?where.words='`, { as: "reader" });
    expect(answer).toMatchObject({ status: 400, body: { code: "filter_invalid" } });
  }
});
