import { expect, test } from "vitest";
import { readIsolating } from "../../src/feed/isolation.ts";
import { toProblem } from "../../src/feed/problems.ts";
import { nodeEnv } from "../support/node.ts";
import { runCli } from "../support/process.ts";
import { startCluster } from "./support/cluster.ts";
import { spawnTwo } from "./support/nodes.ts";
import { startRelay } from "./support/relay.ts";
import { startTraffic } from "./support/traffic.ts";
import { secondsOf, until, untilStatus } from "./support/waiting.ts";
import { startWatch } from "./support/watch.ts";

// One pair of nodes lives through all of these faults. The relay is the database's address, which a failover moves.
const original = await startCluster();
const address = await startRelay(original.url);
const nodes = await spawnTwo(address);
const ONE_RESET = { resets: ["log_lost"] };

const untilAll = (status) => Promise.all(nodes.map((node) => untilStatus(node, status)));

async function startAfresh() {
  address.redirect(original.url);
  await original.query("delete from notifications");
  // A socket is ready only after a new read, so each node has by then dealt with the move back.
  for (const node of nodes) await until(() => node.connect("probe").then((socket) => socket.close()));
  return startTraffic(address.url, nodes);
}

const prepare = (name) =>
  original.query(`
    begin; set local pgbell.wakeup = off;
    insert into notifications (notifiable_id, type) values ('ada', 'prepared'), ('bob', 'prepared');
    prepare transaction '${name}'`);

test("a clean restart of Postgres", async ({ task }) => {
  const traffic = await startAfresh();
  await original.stop();
  await untilAll(503);
  await original.start();
  await traffic.finish(task.name, { ...ONE_RESET, liveAfterSeconds: await secondsOf(() => traffic.untilLive()) });
});

test("prepared transactions, across a clean restart", async ({ task }) => {
  const traffic = await startAfresh();
  await prepare("kept");
  await prepare("undone");
  await traffic.untilLive();
  await original.stop();
  await original.start();
  await traffic.untilLive();
  await original.query("commit prepared 'kept'");
  await original.query("rollback prepared 'undone'");
  await traffic.finish(task.name, ONE_RESET);
});

test("a crash of Postgres", async ({ task }) => {
  const traffic = await startAfresh();
  const watch = await startWatch((text) => original.query(text));
  await original.query("insert into tasks values (1), (2)");
  await watch.untilSent(1, 2);
  await original.query("update tasks set id = 3 where id = 1");
  await original.crash();
  await original.start();
  await traffic.finish(task.name, { ...ONE_RESET, liveAfterSeconds: await secondsOf(() => traffic.untilLive()) });
  await watch.untilSent(2, 3);
  await watch.remove();
});

test("a prepared transaction that commits after a crash", async ({ task }) => {
  const traffic = await startAfresh();
  await prepare("survivor");
  await original.crash();
  await original.start();
  await traffic.untilLive();
  // Its events went with the log, so only a second reset can tell of it.
  await original.query("commit prepared 'survivor'");
  await until(() => expect(traffic.readers.map((reader) => reader.resets.length)).toEqual([2, 2, 2, 2]));
  await traffic.finish(task.name, { resets: ["log_lost", "log_lost"] });
});

test("a dump restored over the same database", async ({ task }) => {
  const traffic = await startAfresh();
  const dump = await original.dump();
  await traffic.untilLive();
  await original.restore(dump, "--clean", "--if-exists");
  await traffic.finish(task.name, ONE_RESET);
});

test("a dump restored into a new cluster, while the nodes look on", async ({ task }) => {
  const traffic = await startAfresh();
  const [dump, fresh] = await Promise.all([original.dump(), startCluster({ migrated: false })]);
  await fresh.query("alter database app rename to later", "postgres");
  address.redirect(fresh.url);
  await untilAll(503);
  expect((await nodes[0].request("GET /api/notifications", { as: "ada" })).status).toBe(503);
  await fresh.query("alter database later rename to app", "postgres");
  await fresh.restore(dump);
  await traffic.finish(task.name, ONE_RESET);
});

test("a restored cold copy", async ({ task }) => {
  const traffic = await startAfresh();
  await original.stop();
  const copy = await original.copyFiles();
  await original.start();
  await traffic.untilLive();
  await copy.start();
  // The copy's transactions overtake the readers' cursors, so its ids cannot give it away.
  await copy.query("do $$ begin for i in 1..5000 loop perform pg_current_xact_id(); commit; end loop; end $$");
  address.redirect(copy.url);
  await traffic.finish(task.name, { resets: ["log_lost", "log_lost"] });
});

test("a standby is refused until it is promoted", async ({ task }) => {
  const traffic = await startAfresh();
  const standby = await original.startStandby();
  const env = nodeEnv(standby);
  const [serve, doctor] = await Promise.all([runCli(["serve"], { env }), runCli(["doctor"], { env })]);
  expect(serve).toMatchObject({ code: 1, stderr: expect.stringMatching(/^pgbell: .*standby.*primary\.\n$/) });
  expect(doctor).toMatchObject({ code: 1, stdout: expect.stringMatching(/fail +standby .*\n.*primary/) });
  // A read of the log that is under way at a failover must not be blamed on its inbox, whose sockets would be closed.
  const read = { run: () => standby.query("select from pgbell.events"), setAside: () => expect.unreachable() };
  expect(toProblem(await readIsolating(undefined, ["ada"], read).catch((error) => error)).message).toContain("standby");

  await original.crash();
  address.redirect(standby.url);
  for (const node of nodes) {
    const refusal = { status: 503, body: { message: expect.stringContaining("standby") } };
    await until(async () => expect(await node.request("GET /readyz")).toMatchObject(refusal));
    expect((await node.request("GET /api/notifications", { as: "ada" })).status).toBe(503);
  }
  await standby.promote();
  await traffic.finish(task.name, { ...ONE_RESET, liveAfterSeconds: await secondsOf(() => traffic.untilLive()) });
});
