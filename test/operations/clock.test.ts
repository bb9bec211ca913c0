import { expect, test } from "vitest";
import { clockOf } from "../support/clock.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";

const HOUR_MS = 3_600_000;

test("a node surfaces rows, deletes them and looks at watches by pgbell.clock()", async () => {
  const db = await createDatabase();
  const inbox = await (await startNode(db)).connect("ada");
  const hence = (hours) => new Date(Date.now() + hours * HOUR_MS);
  const snoozed = await db.insert("ada", { type: "snoozed" });
  await inbox.next();
  await db.sql`select pgbell.snooze('ada', ${snoozed}, ${hence(1)})`;
  await inbox.next();
  await db.insert("ada", { type: "scheduled", deliver_at: hence(3), expires_at: hence(5) });
  await db.sql.unsafe(`
    create view late as select 1 as key, 'ada' as notifiable_id where pgbell.clock() > '${hence(6).toISOString()}';
    select pgbell.watch('watched', 'late', options => '{"every": "1 hour"}')`);
  const clock = clockOf(db);
  for (const frame of [
    { event: "notification.created", notification: { type: "snoozed" }, unread: 1 },
    { event: "notification.created", notification: { type: "scheduled" }, unread: 2 },
    { event: "notification.deleted", unread: 1 },
    { event: "notification.created", notification: { type: "watched" }, unread: 2 },
  ]) {
    // A watch's interval counts from the end of its look, so the clock must not move during one.
    await expect
      .poll(() => db.sql`select from pgbell.watch_definitions where next_look_at > pgbell.clock()`)
      .toHaveLength(1);
    await clock.move(1.9 * HOUR_MS);
    expect(await inbox.next()).toMatchObject(frame);
  }
});

test("the log and read rows are kept for as long as pgbell.clock() says", async () => {
  const db = await createDatabase();
  await db.insert("ada", { read_at: new Date() });
  const clock = clockOf(db);
  const leftAfter = async (hours) => {
    await clock.move(hours * HOUR_MS);
    await db.sql`select pgbell.maintain('{"retention": "2 hours", "prune_read_after": "1 day"}')`;
    const [left] = await db.sql`select (select count(*)::integer from notifications) as rows,
      (select count(*)::integer from pgbell.events where changes = 'i0') as events`;
    return left;
  };
  expect(await leftAfter(0)).toEqual({ rows: 1, events: 1 });
  expect(await leftAfter(1)).toEqual({ rows: 1, events: 1 });
  expect(await leftAfter(2)).toEqual({ rows: 1, events: 0 });
  expect(await leftAfter(22)).toEqual({ rows: 0, events: 0 });
});
