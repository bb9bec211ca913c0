import { expect, test } from "vitest";
import { createDatabase, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";

const db = await createDatabase();
const node = await startNode(db);

/** Resolves once a query that calls this function waits for the table. */
async function untilWaiting(routine) {
  const waiting = () => db.admin`select from pg_stat_activity
    where datname = current_database() and wait_event = 'relation' and query ~ ${routine}`;
  await expect.poll(waiting).not.toHaveLength(0);
}

/** A volatile default makes Postgres write the table anew, after which older snapshots find it empty. */
const rewrite = (tx) => tx.unsafe(`alter table notifications add ${uniqueName("_extra")} float default random()`);

test("reads that waited for a rewrite of the table do not find the inbox empty", async () => {
  const id = await db.insert("a");
  const routes = ["", "/unread-count", "/unread-count?type=test", `/${id}`];
  const ask = (path) => node.request(`GET /api/notifications${path}`, { as: "a" });
  const tx = await db.begin();
  await rewrite(tx);
  const answers = Promise.all(routes.map(ask));
  const connecting = node.connect("a");
  for (const routine of ["inbox_pages", "unread_count", "inbox_item", "read_pages"]) await untilWaiting(routine);
  await tx`commit`;
  expect((await answers).map(({ body }) => body)).toMatchObject([
    { items: [{ id }], unread: 1 },
    { count: 1 },
    { count: 1 },
    { id },
  ]);
  expect((await connecting).all).toMatchObject([{ event: "ready", unread: 1 }]);
});

test("a row that commits just before a rewrite of the table is sent after it", async () => {
  const inbox = await node.connect("b");
  const [writer, tx] = [await db.begin(), await db.begin()];
  // Two rows in one statement, since a single one may come along with the tail.
  await writer`insert into notifications (notifiable_id, type) values ('b', 'first'), ('b', 'second')`;
  const rewriting = rewrite(tx).execute();
  await untilWaiting("^alter table");
  await writer`commit`;
  await rewriting;
  await untilWaiting("read_frame_rows");
  await tx`commit`;
  await db.insert("b", { type: "marker" });
  const frames = await inbox.until((frame) => frame.notification?.type === "marker");
  expect(frames.map((frame) => frame.notification.type)).toEqual(["first", "second", "marker"]);
});
