import { once } from "node:events";
import { get } from "node:http";
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { spawnNode } from "../support/process.ts";
import { tokenFor } from "../support/tokens.ts";
import { metricOf, spawnTwo } from "./support/nodes.ts";
import { startTraffic } from "./support/traffic.ts";
import { secondsOf, until } from "./support/waiting.ts";

const db = await createDatabase();
await db.sql`create table filler as select jsonb_build_object('text', repeat('x', 200000)) as data`;

async function startAfresh() {
  await db.sql`delete from notifications`;
  const nodes = await spawnTwo(db);
  return { nodes, traffic: await startTraffic(db.url, nodes) };
}

test("SIGKILL of each node in turn", async ({ task }) => {
  const { nodes, traffic } = await startAfresh();
  await nodes[0].kill();
  await traffic.untilLive();
  // With no node left, all that is written meanwhile has to come by replay.
  await nodes[1].kill();
  await traffic.untilWritten();
  nodes[0] = await spawnNode(db);
  await traffic.finish(task.name);
});

test("a rolling restart", async ({ task }) => {
  const { nodes, traffic } = await startAfresh();
  for (const index of [0, 1]) {
    expect((await nodes[index].kill("SIGTERM")).code).toBe(0);
    nodes[index] = await spawnNode(db);
    await traffic.untilLive();
  }
  for (const reader of traffic.readers) expect(reader.closeCodes).toContain(1012);
  await traffic.finish(task.name);
});

test("pg_terminate_backend of the nodes' connections, five times", async ({ task }) => {
  const { nodes, traffic } = await startAfresh();
  for (let round = 0; round < 5; round++) {
    const ended = await db.admin`
      select pg_terminate_backend(pid) from pg_stat_activity where datname = ${db.name} and application_name = 'pgbell'`;
    expect(ended.length).toBeGreaterThan(1);
    await traffic.untilLive();
  }
  expect(traffic.readers.flatMap((reader) => reader.closeCodes)).toEqual([]);
  await traffic.finish(task.name);
  for (const node of nodes)
    await until(async () => expect(await metricOf(node, 'pgbell_wakeup_mode{mode="notify"}')).toBe(1));
});

test("readers that never read, each sent 400 MB: in batches, and row by row", async ({ task }) => {
  await db.sql`delete from notifications`;
  const node = await spawnNode(db);
  const traffic = await startTraffic(db.url, [node]);
  const stalled = [await node.connect("batches"), await node.connect("singles")];
  for (const { socket } of stalled) socket.pause();
  const [stream] = await once(get(`${node.url}/api/stream?token=${tokenFor("batches")}`), "response");
  stream.on("error", () => {});

  const memoryMb = async () => Math.round((await metricOf(node, "process_resident_memory_bytes")) / 1e6);
  const before = await memoryMb();
  let peak = before;
  // The filler is stored compressed, and copied as it is.
  const send = (recipient, rows) => db.sql`
    insert into notifications (notifiable_id, type, data) select ${recipient}, 'large', data from filler, generate_series(1, ${rows})`;
  const closedAfterSeconds = await secondsOf(async () => {
    for (let round = 0; round < 20; round++) {
      await send("batches", 100);
      for (let row = 0; row < 100; row++) await send("singles", 1);
      peak = Math.max(peak, await memoryMb());
    }
    await until(async () => expect(await metricOf(node, "pgbell_sockets")).toBe(traffic.readers.length));
  });
  const memoryGrowthMb = Math.max(peak, await memoryMb()) - before;
  for (const reader of stalled) {
    reader.socket.resume();
    expect(await reader.closed).toBe(1013);
  }
  stream.destroy();
  expect(traffic.readers.flatMap((reader) => reader.closeCodes)).toEqual([]);
  await traffic.finish(task.name, { memoryGrowthMb, closedAfterSeconds });
  expect(memoryGrowthMb).toBeLessThan(150);

  // Being closed costs it nothing: it goes on with the very next row.
  const rows = await db.sql`select id from notifications where notifiable_id = 'singles' order by created_at`;
  const received = stalled[1].all.filter((frame) => frame.notification).length;
  expect((await node.resume("singles", stalled[1].cursor).next()).notification.id).toBe(rows[received].id);
});
