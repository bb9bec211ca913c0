import { once } from "node:events";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { startBystander } from "../containment/support.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { spawnNode } from "../support/process.ts";
import { API_KEY, tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const { sql } = db;
const node = await spawnNode(db, { NODE_OPTIONS: "--max-old-space-size=256" });
const bystander = await startBystander(db, node);

const get = (as, path = "") => node.request(`GET /api/notifications${path}`, { as });
const insertText = (recipient, rows, bytes) => sql`insert into notifications (notifiable_id, type, data)
  select ${recipient}, 'large', jsonb_build_object('body', '€' || repeat('x', ${bytes}::integer))
  from generate_series(1, ${rows}::integer) returning id`;

async function pagesOf(as) {
  const pages = [];
  for (let next = ""; next !== null; ) {
    const { body } = await get(as, `?limit=40&after=${next}`);
    pages.push(body.items);
    next = body.next;
  }
  return pages;
}

test("a page has a bound in bytes, and `next` leads through all rows", async () => {
  const rows = await insertText("pages", 5, 2_500_000);
  const pages = await pagesOf("pages");
  expect(pages.map((items) => items.length)).toEqual([2, 2, 1]);
  expect(pages.flat().map(({ id, data }) => [id, data.body.length])).toEqual(
    rows.map(({ id }) => [id, 2_500_001]).reverse(),
  );
});

test("a row of 16 MiB is fetched whole, while readers who take nothing hold up only themselves", async () => {
  const bytes = 16 * 2 ** 20 - 1000;
  const [[{ id }], [stalled]] = [await insertText("whole", 1, bytes), await insertText("stalled", 1, bytes)];
  const sockets = Array.from({ length: 4 }, () => connect(node.port, "127.0.0.1"));
  for (const socket of sockets) {
    cleanUp(() => socket.destroy());
    const headers = `Host: localhost\r\nAuthorization: Bearer ${tokenFor("stalled")}`;
    socket.write(`GET /api/notifications/${stalled.id} HTTP/1.1\r\n${headers}\r\n\r\n`);
  }
  await Promise.any(sockets.map((socket) => once(socket, "readable")));
  await bystander.check();
  const answers = await Promise.all([get("whole", `/${id}`), get("whole")]);
  expect([answers[0].body, ...answers[1].body.items].map(({ data }) => data.body.length)).toEqual([
    bytes + 1,
    bytes + 1,
  ]);
  expect((await get("stalled", "/unread-count")).body).toEqual({ count: 1 });
  expect(sockets.filter(({ bytesRead }) => bytesRead > 0)).toHaveLength(1);
  for (const socket of sockets) socket.destroy();
  expect((await get("stalled", `/${stalled.id}`)).status).toBe(200);
});

test.each([
  ["larger", "jsonb_build_object('body', repeat('x', 17000000))"],
  ["endless in print", "(select jsonb_agg(1e131071) from generate_series(1, 9000))"],
])("a row that is %s is listed as truncated, and can be marked and deleted", async (as, data) => {
  const older = await db.insert(as);
  const [{ id }] = await sql`insert into notifications (notifiable_id, type, data)
    values (${as}, 'odd', ${sql.unsafe(data)}) returning id`;
  // A page also ends after a second of rendering, which this row can take on a busy machine.
  const items = (await pagesOf(as)).flat();
  expect(items).toMatchObject([
    { id, type: "odd", truncated: true },
    { id: older, data: {} },
  ]);
  expect((await get(as, `/${id}`)).body).toEqual(items[0]);
  expect((await node.request(`POST /api/notifications/${id}/read`, { as })).status).toBe(204);
  expect((await node.request(`DELETE /api/notifications/${id}`, { as })).status).toBe(204);
});

test("a node with a small heap stores a row of 930,000 objects", async () => {
  const small = await spawnNode(db, { NODE_OPTIONS: "--max-old-space-size=96" });
  const body = `{"notifiable_id":"heavy","type":"t","data":[${'{"a":{}},'.repeat(929_999)}{}]}`;
  expect((await small.request("POST /api/notifications", { token: API_KEY, body })).status).toBe(201);
  const [{ count }] =
    await sql`select jsonb_array_length(data) as count from notifications where notifiable_id = 'heavy'`;
  expect(count).toBe(930_000);
});
