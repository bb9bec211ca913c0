import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";

const db = await createDatabase();
const node = await startNode(db);
const events = async (user) => (await db.sql`select from pgbell.events where notifiable_id = ${user}`).length;

/** Resolves once the node has read the log up to now, so that pruning what is older resets no socket. */
async function caughtUp() {
  const marker = await node.connect("marker");
  await db.insert("marker");
  await marker.next();
  await marker.close();
}

test("a node shows a row at deliver_at and deletes it at expires_at", async () => {
  const inbox = await node.connect("timed");
  const [{ id, deliver_at }] = await db.sql`insert into notifications (notifiable_id, type, deliver_at)
    values ('timed', 't', now() + interval '300 ms') returning id, deliver_at`;
  const { event, notification } = await inbox.next();
  expect(event).toBe("notification.created");
  expect(Date.parse(notification.surfaced_at)).toBeGreaterThanOrEqual(deliver_at.getTime());
  await db.sql`update notifications set expires_at = now() + interval '300 ms' where id = ${id}`;
  expect((await inbox.until((frame) => frame.event === "notification.deleted")).at(-1)).toMatchObject({
    id,
    unread: 0,
  });
});

test("many rows that come due together are listed, not reset", async () => {
  const inbox = await node.connect("many");
  await db.sql`insert into notifications (notifiable_id, type, deliver_at) select 'many', 't', now() from generate_series(1, 250)`;
  expect(new Set((await inbox.take(250)).map((frame) => frame.event))).toEqual(new Set(["notification.created"]));
});

test("a cursor older than the retention gets reset, then ready", async () => {
  const { cursor } = await node.connect("old");
  await db.insert("old");
  const pruning = await startNode(db, { PGBELL_LOG_RETENTION: "1s" });
  await expect.poll(() => events("old")).toBe(0);
  await pruning.close();
  await caughtUp();
  expect(await node.resume("old", cursor).untilReady()).toMatchObject([
    { event: "reset", reason: "cursor_expired", unread: 1 },
    { event: "ready", unread: 1 },
  ]);
  expect((await node.request("POST /api/notifications/read-all", { as: "old", body: { cursor } })).status).toBe(409);
});

test("pruning keeps the events of a transaction that outlasts the retention", async () => {
  const inbox = await node.connect("patient");
  const slow = await db.begin();
  const id = await db.insert("patient", {}, slow);
  await db.insert("bystander");
  await expect
    .poll(async () => {
      await caughtUp();
      await db.sql`select pgbell.prune_log('0 s', 10000)`;
      return events("bystander");
    })
    .toBe(0);
  await slow`commit`;
  expect(await inbox.next()).toMatchObject({ event: "notification.created", notification: { id } });
});
