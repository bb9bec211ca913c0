import { expect, test } from "vitest";
import { startWorker, testChannel } from "../../delivery/queue/harness.ts";
import { clockOf } from "../../support/clock.ts";
import { migrateDb } from "../migrate-support.ts";
import { restoreRelease } from "./releases.ts";

test.each([1, 2])("the deliveries that version %i left unfinished end as they would have", async (version) => {
  const db = await restoreRelease(version);
  const { sql } = db;
  await migrateDb(db);
  const channels = ["mail", "sms", "pager"].map(testChannel);
  await startWorker(db, { channels, deliveryMaxAge: "30d" });
  const sent = () =>
    channels
      .flatMap(({ attempts }) =>
        attempts.all.map(({ address, notifications }) => `${address.split("@")[0]} ${notifications.length}`),
      )
      .sort();
  const atOnce = ["7 1", "queued 1"];
  await expect.poll(sent).toEqual(expect.arrayContaining(atOnce));
  expect(sent().filter((line) => /^(delayed|gathering|scheduled|paused|retrying|no-inbox|daily)/.test(line))).toEqual(
    [],
  );

  await expect
    .poll(() => sql`select from pgbell.deliveries where state = 'sending' and notifiable_id <> 'leased'`)
    .toEqual([]);
  await sql`update notifications set deliver_at = now() where notifiable_id = 'scheduled'`;
  await clockOf(db).move(25 * 3_600_000);
  await expect
    .poll(
      () =>
        sql`select notifiable_id, state, reason from pgbell.deliveries where state in ('scheduled', 'queued', 'sending')`,
    )
    .toEqual([]);
  const later = [
    "+46700000000 1",
    "+46700000000 1",
    "paused 1",
    "paused 1",
    "delayed 1",
    "gathering 2",
    "later-guest 1",
    "leased 1",
    "no-inbox 1",
    "retrying 1",
    "scheduled 1",
  ];
  expect(sent()).toEqual([...atOnce, ...later, ...(version >= 2 ? ["daily 1"] : [])].sort());
  expect(await sql`select state from pgbell.deliveries where notifiable_id = 'deleted'`).toEqual([
    { state: "cancelled" },
  ]);
});

test("the disabled routes of version 2 become blocks, and one that only held a hook's address goes", async () => {
  const db = await restoreRelease(2);
  await migrateDb(db);
  const addresses = async (query) => (await query.values()).flat().map((address) => address.split("@")[0]);
  expect(await addresses(db.sql`select address from pgbell.blocks order by 1`)).toEqual([
    "bounced",
    "dead",
    "hook-bounced",
  ]);
  expect(await addresses(db.sql`select address from pgbell.routes where disabled_at is not null order by 1`)).toEqual([
    "bounced",
    "dead",
  ]);
});
