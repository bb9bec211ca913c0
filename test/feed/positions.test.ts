import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { runCli } from "../support/process.ts";

const status = async (node) => (await node.request("GET /readyz")).status;
const lockIsHeld = async (db) =>
  (await db.sql`select where not pg_try_advisory_xact_lock_shared(pgbell.wakeup_lock())`).length === 1;

test("a cursor from a node that is ahead neither resets nor repeats", async () => {
  const db = await createDatabase();
  const [ahead, behind] = await Promise.all([startNode(db), startNode(db)]);
  await expect.poll(() => lockIsHeld(db)).toBe(true);
  for (let round = 1; round <= 5; round++) {
    // Without a NOTIFY both nodes sleep on, until a new socket makes one of them read.
    await db.sql.begin((tx) => [tx`set local pgbell.wakeup = off`, db.insert("a", {}, tx)]);
    const { ready } = await ahead.connect("a");
    expect(await behind.resume("a", ready.cursor).untilReady()).toMatchObject([{ event: "ready", unread: round }]);
  }
});

test("writers stop sending NOTIFY under load, and start again when it is quiet", async () => {
  const db = await createDatabase();
  const inbox = await (await startNode(db)).connect("busy");
  await expect.poll(() => lockIsHeld(db)).toBe(true);
  let written = 0;
  while (await lockIsHeld(db)) {
    await Promise.all(Array.from({ length: 50 }, () => db.insert("busy")));
    written += 50;
  }
  await expect.poll(() => lockIsHeld(db)).toBe(true);
  await db.insert("busy");
  const frames = await inbox.take(written + 1);
  expect(new Set(frames.map((frame) => frame.notification.id)).size).toBe(written + 1);
  expect(frames.at(-1).unread).toBe(written + 1);
});

test.each([
  ["the table is dropped", "drop table notifications cascade", 0],
  ["a trigger is disabled", "alter table notifications disable trigger pgbell_update", 1],
])("when %s, running nodes are not ready until migrate repairs it, and then reset once", async (_, damage, unread) => {
  const db = await createDatabase();
  const nodes = await Promise.all([startNode(db), startNode(db)]);
  await db.insert("a");
  const inboxes = await Promise.all(nodes.map((node) => node.connect("a")));
  await db.sql.unsafe(damage);
  for (const node of nodes) await expect.poll(() => status(node)).toBe(503);
  expect((await nodes[0].request("GET /readyz")).body.hint).toContain("pgbell migrate");
  expect((await runCli(["migrate"], { env: { DATABASE_URL: db.url } })).code).toBe(0);
  for (const inbox of inboxes)
    expect(await inbox.next()).toMatchObject({ event: "reset", reason: "triggers_repaired", unread });
  await db.insert("a");
  for (const inbox of inboxes)
    expect(await inbox.next()).toMatchObject({ event: "notification.created", unread: unread + 1 });
  for (const node of nodes)
    expect((await node.request("GET /api/notifications", { as: "a" })).body.unread).toBe(unread + 1);
});

test("a trigger that was off only between two checks still causes a reset", async () => {
  const db = await createDatabase();
  const inbox = await (await startNode(db)).connect("a");
  await db.sql.unsafe(`alter table notifications disable trigger user;
    insert into notifications (notifiable_id, type) values ('a', 'unlogged');
    alter table notifications enable trigger user`);
  expect(await inbox.next()).toMatchObject({ event: "reset", unread: 1 });
});
