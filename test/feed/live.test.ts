import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { expect, test } from "vitest";
import { createDatabase, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const { sql } = db;
const node = await startNode(db);

async function connected() {
  const user = uniqueName("user");
  return { user, inbox: await node.connect(user) };
}

/** What arrives before a marker row that is inserted now. */
async function framesBeforeMarker(user, inbox) {
  await db.insert(user, { type: "marker", read_at: new Date() });
  return (await inbox.until((frame) => frame.notification?.type === "marker")).slice(0, -1);
}

const brief = (frames) => frames.map(({ event, unread }) => `${event.replace("notification.", "")} ${unread}`);

test("an INSERT reaches the recipient's sockets, and nobody else's", async () => {
  const [first, second, team, other] = await Promise.all([
    node.connect(42),
    node.connect("42"),
    node.connect(42, { notifiable_type: "team" }),
    node.connect(43),
  ]);
  expect(first.ready).toEqual({ event: "ready", unread: 0, cursor: expect.any(String) });
  await sql`insert into notifications (notifiable_id, type, data) values (42, 'invoice.paid', '{"title": "Paid"}')`;
  for (const inbox of [first, second]) {
    expect(await inbox.next()).toMatchObject({
      event: "notification.created",
      notification: { notifiable_id: "42", type: "invoice.paid", data: { title: "Paid" }, read_at: null },
      unread: 1,
    });
  }
  await db.insert("42", { notifiable_type: "team", type: "marker" });
  expect((await team.next()).notification.type).toBe("marker");
  expect(await framesBeforeMarker("43", other)).toEqual([]);
});

test("ready counts what was committed before the socket opened", async () => {
  await sql`insert into notifications (notifiable_id, type) select 'early', 't' from generate_series(1, 3)`;
  const inbox = await node.connect("early");
  expect(brief(inbox.all)).toEqual(["ready 3"]);
});

test("every way of writing is pushed", async () => {
  const { user, inbox } = await connected();
  const copy = await sql`copy notifications (notifiable_id, type, dedupe_key) from stdin`.writable();
  await pipeline(Readable.from([`${user}\tcopied\ta\n${user}\tcopied\tb\n`]), copy);
  expect(brief(await inbox.take(2))).toEqual(["created 1", "created 2"]);

  await sql`insert into notifications (notifiable_id, type, dedupe_key) values (${user}, 'upserted', 'a')
    on conflict (notifiable_type, notifiable_id, dedupe_key) do update set type = excluded.type`;
  expect(await inbox.next()).toMatchObject({ event: "notification.updated", notification: { type: "upserted" } });

  await sql`merge into notifications n using (values ('a'), ('b'), ('c')) s (key)
    on n.notifiable_id = ${user} and n.dedupe_key = s.key
    when matched and s.key = 'a' then delete
    when matched then update set read_at = now()
    when not matched then insert (notifiable_id, type) values (${user}, 'merged')`;
  const merged = await inbox.take(3);
  expect(merged.map((frame) => frame.event.slice(13)).sort()).toEqual(["created", "deleted", "updated"]);
  expect(merged.at(-1).unread).toBe(1);
});

test("deleting a batch retracts its rows", async () => {
  const { user, inbox } = await connected();
  const [batch] = await sql`insert into pgbell.batches default values returning id`;
  const id = await db.insert(user, { batch_id: batch.id });
  await inbox.next();
  await sql`delete from pgbell.batches where id = ${batch.id}`;
  expect(await inbox.next()).toMatchObject({ event: "notification.deleted", id, unread: 0 });
});

test("a rollback, whole or to a savepoint, pushes nothing, and neither does an UPDATE that changes nothing", async () => {
  const { user, inbox } = await connected();
  const tx = await db.begin();
  await db.insert(user, { type: "discarded" }, tx);
  await tx.unsafe("rollback; begin; savepoint s");
  await db.insert(user, { type: "discarded" }, tx);
  await tx`rollback to s`;
  await db.insert(user, { type: "kept" }, tx);
  await tx`commit`;
  await sql`update notifications set type = type where notifiable_id = ${user}`;
  expect(await framesBeforeMarker(user, inbox)).toMatchObject([{ notification: { type: "kept" }, unread: 1 }]);
});

test("values arrive as stored", async () => {
  const { user, inbox } = await connected();
  const text = `"quoted" \\ 🔔 \u2028 </script>${"x".repeat(100_000)}`;
  await sql`insert into notifications (notifiable_id, type, data, created_at) values (${user}, 't',
    jsonb_build_object('big', 123456789012345678, 'text', ${text}::text), '2026-01-02 03:04:05.678901+02')`;
  const frame = await inbox.next();
  expect(frame.text).toContain("123456789012345678");
  expect(frame.notification).toMatchObject({ data: { text }, created_at: "2026-01-02T01:04:05.678901+00:00" });
});

test("a row over 256 KiB comes without its data, and REST has it whole", async () => {
  const { user, inbox } = await connected();
  const id = await db.insert(user, { data: { text: "x".repeat(300_000) } });
  const { notification } = await inbox.next();
  expect(notification).toMatchObject({ id, truncated: true });
  expect(notification).not.toHaveProperty("data");
  expect((await node.request(`GET /api/notifications/${id}`, { as: user })).body.data.text).toHaveLength(300_000);
});

test("a reader that keeps up gets more in one commit than its send buffer holds", async () => {
  const { user, inbox } = await connected();
  await sql`insert into notifications (notifiable_id, type, data)
    select ${user}, i::text, to_jsonb(repeat('x', 200000)) from generate_series(1, 60) i`;
  const frames = await inbox.take(60);
  expect(frames.map((frame) => [frame.notification.type, frame.unread])).toEqual(
    frames.map((_, i) => [`${i + 1}`, i + 1]),
  );
});

test("100 rows of one inbox are listed, and 101 are a reset with the right count", async () => {
  const { user, inbox } = await connected();
  await sql`insert into notifications (notifiable_id, type) select ${user}, 't' from generate_series(1, 100)`;
  expect(brief(await inbox.take(100)).at(-1)).toBe("created 100");
  await sql`insert into notifications (notifiable_id, type) select ${user}, 't' from generate_series(1, 101)`;
  expect(await framesBeforeMarker(user, inbox)).toMatchObject([{ event: "reset", reason: "bulk_change", unread: 201 }]);
});

test("a statement for more inboxes than one read lists reaches those that are connected", async () => {
  const inboxes = await Promise.all([1, 3000, 6000].map((i) => node.connect(`wide${i}`)));
  await sql`insert into notifications (notifiable_id, type) select 'wide' || i, 't' from generate_series(1, 6000) i`;
  for (const inbox of inboxes) expect(brief([await inbox.next()])).toEqual(["created 1"]);
});

test("a row that moves leaves one inbox and enters the other, without showing in the first", async () => {
  const [from, to] = [await connected(), await connected()];
  const tx = await db.begin();
  const id = await db.insert(from.user, {}, tx);
  await tx`update notifications set notifiable_id = ${to.user}, type = 'private' where id = ${id}`;
  await tx`commit`;
  expect(await framesBeforeMarker(from.user, from.inbox)).toMatchObject([
    { event: "notification.deleted", id, unread: 0 },
  ]);
  expect(await to.inbox.next()).toMatchObject({ event: "notification.created", notification: { id }, unread: 1 });
});

test("a row that comes back on top says so", async () => {
  const { user, inbox } = await connected();
  const id = await db.insert(user, { read_at: new Date() });
  await inbox.next();
  await sql`update notifications set surfaced_at = now(), read_at = null where id = ${id}`;
  expect(await inbox.next()).toMatchObject({ event: "notification.updated", surfaced: true, unread: 1 });
});

test("a transaction that stays open delays nobody", async () => {
  const { user, inbox } = await connected();
  await db.insert(user, { type: "uncommitted" }, await db.begin());
  for (const type of ["a", "b", "c"]) {
    await db.insert(user, { type });
    expect((await inbox.next()).notification.type).toBe(type);
  }
});

test.each(["read committed", "repeatable read", "serializable"])(
  "two %s transactions write to two inboxes in opposite order without waiting",
  async (level) => {
    const [a, b] = [await connected(), await connected()];
    const [first, second] = [await db.begin(`isolation level ${level}`), await db.begin(`isolation level ${level}`)];
    for (const [tx, { user }] of [
      [first, a],
      [second, b],
      [first, b],
      [second, a],
    ])
      await db.insert(user, {}, tx);
    await Promise.all([first`commit`, second`commit`]);
    for (const { inbox } of [a, b]) expect(brief(await inbox.take(2))).toEqual(["created 1", "created 2"]);
  },
);

test("a user's own trigger may change or delete the row that was just inserted", async () => {
  const { user, inbox } = await connected();
  await sql.unsafe(`
    create function meddle() returns trigger language plpgsql as $$ begin
      if new.type = 'changed' then update notifications set read_at = now(), data = '{"late": true}' where id = new.id;
      else delete from notifications where id = new.id; end if;
      return null;
    end $$;
    create trigger meddle after insert on notifications for each row when (new.type in ('changed', 'deleted'))
    execute function meddle()`);
  await db.insert(user, { type: "changed" });
  const changed = await framesBeforeMarker(user, inbox);
  expect(changed.at(-1)).toMatchObject({ notification: { data: { late: true } }, unread: 0 });
  await db.insert(user, { type: "deleted" });
  expect(brief(await framesBeforeMarker(user, inbox))).toEqual(["deleted 0"]);
});

test("extra columns appear without a restart, and hidden ones never do", async () => {
  const { user, inbox } = await connected();
  await db.insert(user);
  await inbox.next();
  await sql`alter table notifications add project_id bigint, add _cost text, add n text, add seq json`;
  const id = await db.insert(user, { project_id: 7, _cost: "secret", data: { _kept: 1 } });
  const frame = await inbox.next();
  await sql`update notifications set n = 'x' where id = ${id}`;
  const list = await node.request("GET /api/notifications?where.project_id=7", { as: user });
  for (const row of [frame.notification, (await inbox.next()).notification, ...list.body.items]) {
    expect(row).toMatchObject({ id, project_id: 7, data: { _kept: 1 } });
    expect(row).not.toHaveProperty("_cost");
  }
  expect((await node.request("GET /api/notifications?where._cost=secret", { as: user })).status).toBe(400);
});

test("TRUNCATE resets every inbox", async () => {
  const { user, inbox } = await connected();
  await db.insert(user);
  const { cursor } = await inbox.next();
  await sql`truncate notifications`;
  expect(await inbox.next()).toMatchObject({ event: "reset", reason: "truncated", unread: 0 });
  expect(brief(await node.resume(user, cursor).untilReady())).toEqual(["reset 0", "ready 0"]);
});

test.each(["LATIN1", "SQL_ASCII"])("a %s database works", async (encoding) => {
  const legacy = await createDatabase({ migrated: false, clauses: `encoding '${encoding}' locale 'C'` });
  const inbox = await (await startNode(legacy)).connect("åsa");
  await legacy.insert("åsa", { type: "räkning" });
  expect(await inbox.next()).toMatchObject({ notification: { type: "räkning" }, unread: 1 });
});

test("a row that was inserted, snoozed and unsnoozed while its client was away is announced once", async () => {
  const user = uniqueName("user");
  const { cursor } = (await node.request("GET /api/notifications", { as: user })).body;
  const id = await db.insert(user);
  await sql`select pgbell.snooze(${user}::text, ${id}, now() + '1 hour')`;
  await sql`select pgbell.unsnooze(${user}::text, ${id})`;
  const inbox = node.open({ token: tokenFor(user), cursor });
  await inbox.untilReady();
  expect(inbox.all).toMatchObject([{ event: "notification.created" }, { event: "ready", unread: 1 }]);
});
