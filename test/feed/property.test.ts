import fc from "fast-check";
import { expect, test } from "vitest";
import { connectSql, createDatabase, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";

const db = await createDatabase();
const nodes = await Promise.all([startNode(db), startNode(db)]);
const sessions = [0, 1, 2].map(() => connectSql(db.url, { max: 1 }));

// Rows that another session has locked are skipped, so that no interleaving can block.
const some = `id in (select id from notifications where notifiable_id = any ($1) and type <> 'marker'
  order by md5(type || $2::text) limit 2 for update skip locked)`;
const WRITES = {
  insert:
    "insert into notifications (notifiable_id, type) select ($1::text[])[1 + ($2::int + i) % 2], $2 || '.' || i from generate_series(1, 3) i",
  read: `update notifications set read_at = case when read_at is null then now() end where ${some}`,
  archive: `update notifications set archived_at = case when archived_at is null then now() end where ${some}`,
  edit: `update notifications set data = to_jsonb($2::text), surfaced_at = clock_timestamp() where ${some}`,
  snooze: `update notifications set deliver_at = case when deliver_at is null then 'infinity'::timestamptz end where ${some}`,
  move: `update notifications set notifiable_id = ($1::text[])[1 + $2::int % 2] where ${some}`,
  delete: `delete from notifications where ${some}`,
};

const step = fc.record({
  action: fc.constantFrom(
    ...Object.keys(WRITES),
    "insert",
    "commit",
    "commit",
    "commit",
    "rollback",
    "undo",
    "reconnect",
    "reconnect",
  ),
  who: fc.nat(2),
  pick: fc.nat(99),
});

/** A tab that applies frames, and may lose any number of the latest ones when it reconnects. */
class Tab {
  applied = [];

  constructor(user, socket) {
    this.user = user;
    this.socket = socket;
    this.cursor = socket.cursor;
  }

  async reconnect(pick) {
    await this.socket.close();
    const kept = this.socket.all.slice(0, this.socket.all.length - (pick % 3));
    this.applied.push(...kept);
    this.cursor = kept.at(-1)?.cursor ?? this.cursor;
    this.socket = nodes[pick % 2].resume(this.user, this.cursor);
    if (pick < 70) await this.socket.untilReady();
  }

  async settle() {
    await this.socket.until((frame) => frame.notification?.type === "marker");
    const frames = [...this.applied, ...this.socket.all];
    const rows = new Map();
    for (const frame of frames) {
      if (frame.notification) rows.set(frame.notification.id, frame.notification);
      else rows.delete(frame.id);
    }
    const changes = frames.filter((frame) => frame.event !== "ready");
    return { rows: Object.fromEntries(rows), unread: frames.at(-1).unread, changes };
  }
}

test("after any interleaving of transactions and reconnects, every tab holds exactly what SQL holds", async () => {
  const scenario = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), async (steps) => {
    const users = [uniqueName("a"), uniqueName("b")];
    const tabs = await Promise.all(
      [0, 0, 1].map(async (u, i) => new Tab(users[u], await nodes[i % 2].connect(users[u]))),
    );
    for (const session of sessions) await session.unsafe("begin; savepoint s");
    for (const { action, who, pick } of steps) {
      if (action === "reconnect") await tabs[who].reconnect(pick);
      else if (action === "undo") await sessions[who].unsafe("rollback to s");
      else if (action in WRITES) await sessions[who].unsafe(WRITES[action], [users, `${pick}`]);
      else await sessions[who].unsafe(`${action}; begin; savepoint s`);
    }
    for (const session of sessions) await session.unsafe("commit");
    for (const user of users) await db.insert(user, { type: "marker" });

    for (const tab of tabs) {
      const { rows, unread, changes } = await tab.settle();
      const { body } = await nodes[0].request("GET /api/notifications?status=all&limit=100", { as: tab.user });
      expect(rows).toEqual(Object.fromEntries(body.items.map((row) => [row.id, row])));
      expect(unread).toBe(body.items.filter((row) => !row.read_at && !row.archived_at).length);
      expect(changes.filter((frame) => frame.event === "reset")).toEqual([]);
      const [{ logged }] =
        await db.sql`select sum(cardinality(ids))::int as logged from pgbell.events where notifiable_id = ${tab.user}`;
      expect(changes.length).toBeLessThanOrEqual(logged);
      await tab.socket.close();
    }
  });
  await fc.assert(scenario, { seed: 20_261_221, numRuns: 25, endOnFailure: true });
});
