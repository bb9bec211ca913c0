import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { defineNotifications } from "../../src/define/index.ts";
import { workTimeMs } from "../../src/server/drain.ts";
import { createNode } from "../../src/server/node.ts";
import { gate, startBell } from "../define/support.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { nodeEnv } from "../support/node.ts";
import { runCli, startProcess, temporaryFolder } from "../support/process.ts";
import { startSmtp } from "../support/providers/smtp.ts";
import { API_KEY, tokenFor } from "../support/tokens.ts";

const as = (id) => ({ authorization: `Bearer ${tokenFor(id)}` });
const ask = (bell, path, init) => bell.fetch(new Request(`https://app.example${path}`, init));
const notifications = defineNotifications(
  { a: { channels: { pager: {} } } },
  { recipient: ({ id }) => ({ addresses: { pager: id } }) },
);
const everyone = (count) => Array.from({ length: count }, (_, index) => index);
const named = (db) => ({ databaseUrl: `${db.url}?application_name=serverless`, background: false, notifications });
const connectionsOf = (db) =>
  db.admin`select from pg_stat_activity where datname = ${db.name} and application_name = 'serverless'`;

describe("fetch", async () => {
  const db = await createDatabase();
  const bell = await startBell(db, { prefix: "/bell", maxSocketsPerRecipient: 1 });

  test("answers the routes, with and without bodies", async () => {
    const post = {
      method: "POST",
      headers: { authorization: `Bearer ${API_KEY}`, "content-type": "application/json" },
    };
    const body = JSON.stringify({ notifiable_id: "1", type: "t", data: { title: "é".repeat(100_000) } });
    const streamed = { body: new Blob([body]).stream(), duplex: "half" };
    expect((await ask(bell, "/bell/api/notifications", { ...post, ...streamed })).status).toBeLessThan(300);
    const { items } = await (await ask(bell, "/bell/api/notifications", { headers: as("1") })).json();
    expect(items[0].data.title).toHaveLength(100_000);
    const row = `/bell/api/notifications/${items[0].id}`;
    expect(
      (
        await ask(bell, `${row}/read`, {
          method: "POST",
          headers: as("1"),
          body: new Blob([]).stream(),
          duplex: "half",
        })
      ).ok,
    ).toBe(true);
    expect((await ask(bell, row, { method: "DELETE", headers: as("1") })).status).toBe(204);
    expect((await ask(bell, "/bell/api/notifications", { ...post, body: "x".repeat(40_000_000) })).status).toBe(413);
    expect((await (await ask(bell, "/elsewhere")).json()).code).toBe("route_unknown");
    expect((await ask(bell, "/bell/%zz")).status).toBe(400);
    expect((await ask(bell, "/bell/ws")).ok).toBe(false);
    const script = await ask(bell, "/bell/pgbell.js", { headers: { "accept-encoding": "gzip" } });
    expect(await script.text()).toContain("pgbell-inbox");
    expect(
      (await ask(bell, "/bell/pgbell.js", { headers: { "if-none-match": script.headers.get("etag") } })).status,
    ).toBe(304);
  });

  test("is never taken for this machine", async () => {
    expect((await bell.fetch(new Request("http://127.0.0.1/bell/metrics"))).status).toBe(401);
  });

  test.each(["before", "after"])(
    "does not reject when the visitor leaves %s the request is passed on",
    async (when) => {
      const abort = new AbortController();
      if (when === "before") abort.abort();
      const answer = ask(bell, "/bell/api/notifications", { headers: as(when), signal: abort.signal });
      abort.abort();
      expect((await answer).status).toBe(499);
    },
  );

  test.each(["cancelled", "aborted"])("frees a stream that is %s", async (how) => {
    const abort = new AbortController();
    const reader = (await ask(bell, "/bell/api/stream", { headers: as(how), signal: abort.signal })).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toContain("event: ready");
    const poll = async () => (await ask(bell, "/bell/api/poll?wait=0", { headers: as(how) })).status;
    expect(await poll()).toBe(429);
    if (how === "aborted") abort.abort();
    else await reader.cancel();
    await expect.poll(poll).toBe(200);
  });
});

test("the client goes to server-sent events without trying a WebSocket, and the node then sleeps", async () => {
  const db = await createDatabase();
  const bell = await startBell(db, named(db));
  const sockets = [];
  const client = createClient({
    url: "https://app.example",
    token: tokenFor("1"),
    fetch: (url, init) => bell.fetch(new Request(url, init)),
    WebSocket: class {
      constructor(url) {
        sockets.push(url);
      }
    },
  });
  const stop = client.subscribe(() => {});
  await expect.poll(() => client.state).toMatchObject({ connection: "live", transport: "sse" });
  expect(sockets).toEqual([]);
  await db.insert(1);
  await expect.poll(() => client.state.unread).toBe(1);
  expect((await connectionsOf(db)).length).toBeGreaterThan(0);
  stop();
  await expect.poll(() => connectionsOf(db)).toEqual([]);
});

test("a node that sleeps has no timer and no connection, so its process ends by itself", async () => {
  const [db, smtp] = [await createDatabase(), await startSmtp()];
  cleanUp(smtp.close);
  await db.sql`select pgbell.deliver('mail', 'ada@example.com', 'test', '{"title": "Hello"}')`;
  const script = `
    import { createHandler } from ${JSON.stringify(resolve("dist/server/handler.js"))};
    const bell = await createHandler({ background: false, logLevel: "error" });
    const ask = (path) => bell.fetch(new Request("https://app.example" + path, { headers: ${JSON.stringify(as("1"))} }));
    const stream = (await ask("/api/stream")).body.getReader();
    await stream.read();
    await stream.cancel();
    const drained = await bell.drain();
    console.log(JSON.stringify([(await ask("/readyz")).status, (await (await ask("/api/notifications")).json()).unread, drained]));`;
  const child = startProcess(process.execPath, ["--input-type=module", "--eval", script], {
    env: nodeEnv(db, smtp.env),
  });
  expect(JSON.parse(await child.lines.next())).toEqual([200, 0, { sent: 1, remaining: 0 }]);
  // Sooner than any idle connection would time out.
  let code;
  void child.exited.then((ended) => ({ code } = ended));
  await expect.poll(() => code).toBe(0);
});

test("going to sleep in the middle of a read is no fault of the database", async () => {
  const db = await createDatabase();
  const errors = [];
  const log = { info() {}, debug() {}, warn() {}, error: (facts) => errors.push(facts) };
  const node = await createNode(nodeEnv(db), log, { background: false });
  cleanUp(() => node.stop().then(() => node.runtime.db.close()));
  await node.start();
  const release = node.hold();
  await expect.poll(() => node.runtime.feed.wakeupMode).toBe("notify");
  let released;
  await db.sql.begin(async (tx) => {
    await tx`lock table pgbell.events`;
    node.runtime.feed.wake();
    await expect
      .poll(() => tx`select from pg_locks where not granted and relation = 'pgbell.events'::regclass`)
      .not.toEqual([]);
    released = release();
  });
  await released;
  expect([errors, node.runtime.feed.problem]).toEqual([[], undefined]);
});

test("it wakes after the database has slept, and a stream resumes from its cursor", async () => {
  const db = await createDatabase();
  const bell = await startBell(db, named(db));
  const { cursor } = await (await ask(bell, "/api/notifications", { headers: as("1") })).json();
  await db.insert(1);
  await db.admin`alter role app in database ${db.admin(db.name)} set session_preload_libraries = 'asleep'`;
  await expect.poll(() => connectionsOf(db)).toEqual([]);
  expect((await ask(bell, "/readyz")).status).toBe(503);
  await expect(bell.drain()).rejects.toThrow();
  await db.admin`alter role app in database ${db.admin(db.name)} reset all`;
  const answer = await (await ask(bell, `/api/poll?wait=0&cursor=${cursor}`, { headers: as("1") })).json();
  expect(answer.events).toMatchObject([{ event: "notification.created" }]);
});

describe("drain", () => {
  test("does deliveries, watches, schedules and upkeep, and nothing is done before it", async () => {
    const db = await createDatabase();
    const bell = await startBell(db, named(db));
    await db.sql.unsafe(`create table tasks (id integer); insert into tasks values (1);
      create view due as select id as key, 'watcher' as notifiable_id, '{}'::jsonb as data from tasks; select pgbell.watch('a', 'due');
      insert into tasks values (2)`);
    await notifications.send(db.sql, "a", { to: "now" });
    await db.insert("scheduled", { type: "a", deliver_at: new Date(Date.now() + 3_600_000) });
    await db.sql`update notifications set deliver_at = now() where notifiable_id = 'scheduled'`;
    await db.insert("later", { type: "a", deliver_at: new Date(Date.now() + 3_600_000) });
    await db.insert("expired", { expires_at: new Date(0) });
    await ask(bell, "/readyz");
    expect(bell.sent.all).toEqual([]);

    const { sent, remaining } = await bell.drain({ seconds: 600 });
    expect(new Set(bell.sent.all.map(({ address }) => address))).toEqual(new Set(["now", "scheduled", "watcher"]));
    expect([sent, remaining]).toEqual([bell.sent.all.length, 0]);
    expect(await db.sql`select from notifications where notifiable_id = 'expired'`).toHaveLength(0);
    expect(await db.sql`select from pgbell.checkpoints`).toHaveLength(1);
    expect(await bell.drain()).toEqual({ sent: 0, remaining: 0 });
    await expect.poll(() => connectionsOf(db)).toEqual([]);
  });

  test("several at once send each message once", async () => {
    const db = await createDatabase();
    const [one, two] = [await startBell(db, named(db)), await startBell(db, named(db))];
    await notifications.send(db.sql, "a", { to: everyone(300) });
    const results = await Promise.all([one, one, two].map((bell) => bell.drain({ seconds: 600 })));
    expect(results.reduce((sum, { sent }) => sum + sent, 0)).toBe(300);
    expect([...one.sent.all, ...two.sent.all].map(({ address }) => Number(address)).sort((a, b) => a - b)).toEqual(
      everyone(300),
    );
  });

  test("stops when its time is up, finishes what it has begun, and takes over a dead node's lease", async () => {
    const db = await createDatabase();
    const [slow, sent] = [gate(), []];
    const send = async ({ address }) => {
      await Promise.race([slow.opened, new Promise((done) => setTimeout(done, 200))]);
      sent.push(address);
      return { status: "sent" };
    };
    const bell = await startBell(db, { ...named(db), deliveryConcurrency: 1, channels: [{ name: "pager", send }] });
    await notifications.send(db.sql, "a", { to: everyone(40) });
    await db.sql`update pgbell.deliveries set state = 'sending', run_at = now() where notifiable_id = '0'`;
    const first = await bell.drain({ seconds: 0.5 });
    expect(first.sent).toBe(sent.length);
    expect(first.remaining).toBeGreaterThan(0);
    slow.open();
    expect(await bell.drain({ seconds: 600 })).toEqual({ sent: 40 - first.sent, remaining: 0 });
    await expect(bell.drain({ seconds: Number.NaN })).rejects.toMatchObject({ code: "seconds_invalid" });
  });

  test("on a node that works in the background, it waits for that work", async () => {
    const db = await createDatabase();
    const bell = await startBell(db, { notifications });
    await notifications.send(db.sql, "a", { to: everyone(50) });
    expect((await bell.drain({ seconds: 600 })).remaining).toBe(0);
    expect(bell.sent.all).toHaveLength(50);
  });

  test("keeps the end of its time for what is under way", () => {
    expect([0, 2, 8, 10, 60, undefined].map((seconds) => workTimeMs({ seconds }) / 1000)).toEqual([0, 2, 5, 5, 55, 15]);
  });

  test("is a command, which needs no secret for tokens, and gives the app's module its .env", async () => {
    const [db, smtp, cwd] = [await createDatabase(), await startSmtp(), temporaryFolder()];
    cleanUp(smtp.close);
    writeFileSync(
      `${cwd}/n.mjs`,
      `import { defineNotifications } from ${JSON.stringify(resolve("dist/define/index.js"))};
      export const notifications = defineNotifications({ a: { channels: { mail: { render: () => ({ subject: process.env.SUBJECT }) } } } },
        { recipient: () => ({ addresses: { mail: "ada@example.com" } }) });`,
    );
    writeFileSync(`${cwd}/.env`, "SUBJECT=From code");
    await db.insert(1, { type: "a", via: ["mail"] });
    const env = { DATABASE_URL: db.url, PGBELL_NOTIFICATIONS_MODULE: "n.mjs", ...smtp.env };
    expect(await runCli(["drain", "--seconds", "60"], { env, cwd })).toMatchObject({
      code: 0,
      stdout: '{"sent":1,"remaining":0}\n',
    });
    expect(smtp.accepted).toMatchObject([{ subject: "From code" }]);
  });
});
