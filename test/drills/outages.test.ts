import { once } from "node:events";
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { pause } from "../../src/shared/timers.ts";
import { newKey } from "../auth/keys.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { spawnNode } from "../support/process.ts";
import { inSeconds } from "../support/tokens.ts";
import { metricOf } from "./support/nodes.ts";
import { expectRefusals, expectRest, untilRest } from "./support/refusals.ts";
import { startRelay } from "./support/relay.ts";
import { startTraffic } from "./support/traffic.ts";
import { secondsOf, until, untilStatus } from "./support/waiting.ts";

/** A node whose link to the database can be cut. The writers have their own. */
async function startBehindRelay({ listenDirectly = false } = {}) {
  const db = await createDatabase();
  const relay = await startRelay(db.url);
  const node = await spawnNode(relay, listenDirectly ? { PGBELL_LISTEN_URL: db.url } : {});
  await untilStatus(node, 200);
  // Fills the pool with connections that the fault will spoil.
  await Promise.all(Array.from({ length: 5 }, () => expectRest(node)));
  return { db, relay, node, traffic: await startTraffic(db.url, [node]) };
}

async function pruneWholeLog({ db, traffic }) {
  await traffic.untilWritten();
  for (let pass = 0; pass < 2; pass++) await db.sql`select pgbell.maintain('{"retention": "0"}')`;
}

function createKey(kid) {
  const { jwk, sign } = newKey(kid, "ES256");
  return { jwk, token: (sub) => sign({ sub, exp: Math.floor(inSeconds(3600)) }) };
}

test("open connections go silent", async ({ task: { name } }) => {
  const { relay, node, traffic } = await startBehindRelay();
  relay.silence();
  relay.heal();
  const liveAfterSeconds = await secondsOf(() => traffic.untilLive().then(() => untilRest(node)));
  await traffic.finish(name, { liveAfterSeconds });
  // The silent session still holds the wake-up lock, until Postgres ends it.
  await until(async () => expect(await metricOf(node, 'pgbell_wakeup_mode{mode="notify"}')).toBe(1));
});

test("the whole link goes silent, for new connections too", async ({ task: { name } }) => {
  const { relay, node, traffic } = await startBehindRelay();
  relay.silence();
  const caught = node.request("GET /api/notifications", { as: "eve" });
  const noticedAfterSeconds = await secondsOf(() => untilStatus(node, 503).then(() => caught));
  expect((await caught).status).toBe(503);
  await expectRefusals(node);
  relay.heal();
  const liveAfterSeconds = await secondsOf(() => traffic.untilLive().then(() => untilRest(node)));
  await traffic.finish(name, { noticedAfterSeconds, liveAfterSeconds });

  relay.silence();
  expect((await node.kill("SIGTERM")).code).toBe(0);
});

test("a node cut off for longer than the retention", async ({ task: { name } }) => {
  const drill = await startBehindRelay();
  drill.relay.redirect();
  await untilStatus(drill.node, 503);
  await pruneWholeLog(drill);
  drill.relay.redirect(drill.db.url);
  await drill.traffic.finish(name, { resets: ["cursor_expired"] });
});

test("a node frozen for longer than the retention", async ({ task: { name } }) => {
  const drill = await startBehindRelay();
  process.kill(drill.node.pid, "SIGSTOP");
  await pause(2500);
  await pruneWholeLog(drill);
  process.kill(drill.node.pid, "SIGCONT");
  await drill.traffic.finish(name, { resets: ["cursor_expired"] });
});

test("a read of the log that is held up for longer than the retention", async ({ task: { name } }) => {
  // The node still hears NOTIFY, so the query that is held up is a read, whose check has already passed.
  const drill = await startBehindRelay({ listenDirectly: true });
  await drill.traffic.stopWriters();
  // A new socket is ready only once the node has read all there is, so no query is under way.
  await drill.node.connect("eve");
  await drill.relay.delay(async () => {
    drill.traffic.startWriters();
    await pause(2500);
    await pruneWholeLog(drill);
  });
  await drill.traffic.finish(name, { resets: ["cursor_expired"] });
});

test("a JWKS address that is down or slow", async ({ task: { name } }) => {
  const [known, rotated] = [createKey("known"), createKey("rotated")];
  const serve = (keys) => (response) => response.end(JSON.stringify({ keys: keys.map((key) => key.jwk) }));
  const down = (response) => response.destroy();
  const slow = (response) => response.write("{");
  let answer = down;
  const jwks = createServer((_request, response) => answer(response)).listen(0, "127.0.0.1");
  await once(jwks, "listening");
  cleanUp(() => jwks.close().closeAllConnections());
  const db = await createDatabase();
  const env = { PGBELL_JWT_SECRET: "", PGBELL_JWKS_URL: `http://127.0.0.1:${jwks.address().port}/keys` };
  const node = await spawnNode(db, env);
  const ask = (key) => node.request("GET /api/notifications", { token: key.token("eve") });
  const unavailable = { status: 503, body: { code: "jwks_unavailable" } };
  expect(await ask(known)).toMatchObject(unavailable);

  answer = serve([known]);
  const traffic = await startTraffic(db.url, [node], known.token);
  let slowestRefusalSeconds;
  for (answer of [down, slow]) {
    const refused = secondsOf(async () => expect(await ask(rotated)).toMatchObject(unavailable));
    const closed = node.open({ token: rotated.token("eve") }).closed;
    expect((await ask(known)).status).toBe(200);
    await node.open({ token: known.token("eve") }).untilReady();
    await traffic.untilLive();
    slowestRefusalSeconds = await refused;
    expect(await closed).toBe(1013);
  }
  answer = serve([known, rotated]);
  expect((await ask(rotated)).status).toBe(200);
  await traffic.finish(name, { slowestRefusalSeconds });
});
