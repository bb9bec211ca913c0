import Fastify from "fastify";
import { describe, expect, test } from "vitest";
import pgbell from "../../src/index.ts";
import { migrateDb } from "../db/migrate-support.ts";
import { createLaravelDatabase } from "../laravel/table.ts";
import { PUSHER_ENV, pusherClient, subscribe } from "../pusher/support.ts";
import { cleanUp } from "../support/cleanup.ts";
import { connectSql, createDatabase } from "../support/database.ts";
import { clientOf, startNode } from "../support/node.ts";
import { API_KEY, JWT_SECRET } from "../support/tokens.ts";
import { allPages, consoleOf, HOOK_URL, signIn } from "./support.ts";

const db = await createDatabase();
await db.sql`alter table notifications add column _secret text default 'hidden-value'`;
const env = {
  ...PUSHER_ENV,
  PGBELL_ALLOWED_ORIGINS: "*",
  PGBELL_DELIVERY_CHANNELS: "none",
  PGBELL_PUBLIC_URL: "https://bell.example/",
};
const [node, other] = await Promise.all([startNode(db, env), startNode(db, env)]);
const cookie = await signIn(other);
const call = consoleOf(node, cookie);
const get = async (path, query) => (await call(`GET ${path}`, query)).body;

describe("access", () => {
  test("every route needs a session; the key as a bearer is none", async () => {
    const reads =
      "session health doctor tail channels members recipient connections notifications deliveries template templates rule rules attention";
    const routes = [
      ...`${reads} batches batches/1 batches/1/outcomes`.split(" ").map((path) => `GET /console/api/${path}`),
      ..."preview look-up audience".split(" ").map((path) => `POST /console/api/${path}`),
      ...["", "sql/"].flatMap((shown) => [
        ..."notifications events dead-letters/retry deliveries/1/retry campaigns templates rules routes/enable recipient/export"
          .split(" ")
          .map((path) => `POST /console/api/${shown}${path}`),
        ..."batches/1 templates rules recipient pauses".split(" ").map((path) => `DELETE /console/api/${shown}${path}`),
      ]),
    ];
    for (const route of routes) {
      const { body } = await node.request(route, { token: API_KEY, headers: { cookie: "pgbell_console=guess" } });
      expect(body.code, route).toBe("signed_out");
    }
    expect((await node.request("GET /openapi.json")).text).not.toContain("/console");
  });

  test("the cookie is HttpOnly and SameSite, and Secure behind TLS", async () => {
    const cookieFor = async (headers) =>
      (await node.request("POST /console/api/session", { body: { key: API_KEY }, headers })).headers.get("set-cookie");
    expect(await cookieFor({})).toMatch(/^pgbell_console=[\w-]{43}; Max-Age=43200; HttpOnly; SameSite=Strict$/);
    expect(await cookieFor({ "x-forwarded-proto": "https" })).toMatch(/; Secure$/);
    expect(await cookieFor({ origin: "https://ops.example", "sec-fetch-site": "same-origin" })).toMatch(/; Secure$/);
  });

  test("a session ends on every node when it is signed out, or its time is up", async () => {
    const [first, second] = [await signIn(node), await signIn(node)];
    expect((await consoleOf(other, first)("GET session")).status).toBe(204);
    await consoleOf(other, first)("DELETE session");
    expect((await consoleOf(node, first)("GET session")).status).toBe(401);
    expect((await consoleOf(node, second)("GET session")).status).toBe(204);
    await db.sql`update pgbell.console_sessions set expires_at = now()
      where expires_at = (select max(expires_at) from pgbell.console_sessions)`;
    expect((await consoleOf(node, second)("GET session")).status).toBe(401);
  });

  test.each([
    { origin: "https://elsewhere.example" },
    { origin: "null" },
    { "sec-fetch-site": "same-site" },
    { "sec-fetch-site": "cross-site" },
  ])("a request with %j is refused, though any origin may call the API", async (headers) => {
    for (const route of ["GET /console/api/health", "POST /console/api/session"]) {
      const answer = await node.request(route, { headers: { ...headers, cookie } });
      expect(answer.body.code).toBe("origin_refused");
      expect(answer.headers.get("access-control-allow-origin")).toBeNull();
    }
  });

  test("under another key old sessions are void, and wrong guesses never shut out the right one", async () => {
    const key = "another-api-key-0123456789";
    const app = Fastify({ routerOptions: { ignoreTrailingSlash: true } });
    cleanUp(() => app.close());
    await app.register(pgbell, { databaseUrl: db.url, jwtSecret: JWT_SECRET, apiKey: key, deliveryChannels: ["none"] });
    const rekeyed = clientOf(await app.listen({ host: "127.0.0.1", port: 0 }));
    expect((await app.inject("/console/")).headers.location).toBe("../console");
    expect((await consoleOf(rekeyed, cookie)("GET session")).status).toBe(401);
    const attempt = (guess) => rekeyed.request("POST /console/api/session", { body: { key: guess } });
    for (let guess = 0; guess < 10; guess++) expect((await attempt(`${guess}`)).body.code).toBe("api_key_invalid");
    const refused = await attempt("another guess");
    expect([refused.status, refused.headers.has("retry-after")]).toEqual([429, true]);
    expect((await attempt(key)).status).toBe(204);
  });
});

test("a node without a key has no console, but shows in that of others until it stops", async () => {
  const keyless = await startNode(db, { ...env, PGBELL_API_KEY: "", PGBELL_MAX_SOCKETS: "77" });
  expect((await keyless.request("GET /console")).status).toBe(404);
  expect((await keyless.request("POST /console/api/session", { body: { key: "" } })).status).toBe(404);
  await Promise.all([keyless.connect("ada"), keyless.connect("ada"), other.connect("ada")]);
  const itsState = async () => (await get("health")).nodes.find(({ max_sockets }) => max_sockets === 77);
  await db.insert("ada");
  await expect.poll(itsState, { interval: 200 }).toMatchObject({ sockets: 2, silent: false, problem: null });

  const sockets = async (query) => (await get("connections", query)).map((answer) => answer.sockets).sort();
  await expect.poll(() => sockets({ notifiable_id: "ada" })).toEqual([0, 1, 2]);
  await expect.poll(() => sockets({ notifiable_id: "ada", notifiable_type: "team" })).toEqual([0, 0, 0]);
  const points = expect.poll(async () => (await get("health")).points, { interval: 200 });
  await points.toSatisfy((all) => all.some(({ frames, mean_lag }) => frames > 0 && mean_lag !== null));

  await keyless.close();
  await expect.poll(itsState).toBeUndefined();
});

test("a node that stops reporting shows as silent, and its old samples go", async () => {
  await db.sql`insert into pgbell.node_samples
    select (jsonb_populate_record(s, jsonb_build_object(
      'node_id', gen_random_uuid(), 'name', age, 'stopped', false, 'slot', now() - age::interval, 'taken_at', now() - age::interval
    ))).* from (select s from pgbell.node_samples s limit 1) one, unnest('{1 minute,11 minutes}'::text[]) age`;
  // A node's own sample would do this within two seconds.
  await db.sql`select pgbell.record_sample(to_jsonb(s)) from pgbell.node_samples s order by taken_at desc limit 1`;
  const silent = async () =>
    (await get("health")).nodes.filter((state) => state.silent && state.name.includes("minute"));
  await expect.poll(silent, { interval: 200 }).toMatchObject([{ name: "1 minute" }]);
});

describe("the tail", () => {
  test("lists each change once, also of a transaction that commits late, without hidden columns", async () => {
    const slow = await db.begin();
    await db.insert("late", { type: "slow" }, slow);
    const start = await get("tail");
    const id = await db.insert("bob", { type: "quick" });
    await db.sql`update notifications set data = '{"n": 9007199254740993}' where id = ${id}`;
    const first = await get("tail", { cursor: start.cursor });
    expect(first.entries.map(({ what }) => what)).toEqual(["updated", "created"]);
    expect(first.entries[0].row).toContain("9007199254740993");
    expect(first.entries[0].row).not.toContain("hidden-value");
    await slow`commit`;
    await db.sql`delete from notifications where id = ${id}`;
    expect((await consoleOf(other, cookie)("GET tail", { cursor: first.cursor })).body).toMatchObject({
      entries: [
        { what: "removed", id, row: null },
        { what: "created", notifiable_id: "late" },
      ],
      skipped: false,
    });
  });

  test("stays bounded under a bulk insert, and a filter still finds what it hides", async () => {
    const { cursor } = await get("tail");
    await db.insert("needle", { type: "Order.Shipped" });
    await db.sql`select pgbell.broadcast('orders', ${"App\\Events\\Shipped"}, '{"note": "bulk"}')`;
    await db.sql`insert into notifications (notifiable_id, type) select 'b' || n % 3, 'bulk' from generate_series(1, 1500) n`;
    const all = await get("tail", { cursor });
    expect([all.entries.length, all.skipped]).toEqual([100, true]);
    const sources = async (query) => (await get("tail", { cursor, ...query })).entries.map(({ source }) => source);
    expect(await sources({ notifiable_id: "needle" })).toEqual(["notifications"]);
    expect(await sources({ name: "shipped" })).toEqual(["channels", "notifications"]);
    expect(await sources({ name: "events\\ship" })).toEqual(["channels"]);
    expect(await sources({ source: "channels" })).toEqual(["channels"]);
    expect(await sources({ source: "channels", name: "bulk" })).toEqual([]);
  });
});

test("channels and members of another node are listed, and a test event reaches them", async () => {
  const room = await subscribe(pusherClient(other, { user_id: "7", user_info: { name: "Grace" } }), "presence-room");
  expect((await get("channels", { name: "ROOM" })).items).toMatchObject([{ channel: "presence-room", user_count: 1 }]);
  expect((await get("members", { channel: "presence-room" })).items).toMatchObject([
    { user_id: "7", user_info: '{"name": "Grace"}' },
  ]);
  expect((await get("recipient", { notifiable_id: "7" })).present_in).toEqual(["presence-room"]);
  expect((await get("tail", { name: "presence-room" })).entries).toMatchObject([{ what: "joined", event: "user 7" }]);
  const sent = await call("POST events", { channel: "presence-room", event: "ping", data: '{"a": 1}' });
  expect(sent.body).toEqual({ subscribers: 1 });
  expect((await room.until(([event]) => event === "ping")).at(-1)).toEqual(["ping", { a: 1 }]);
});

test("no secret of an address, an option, a payload or a hidden column leaves the node", async () => {
  const id = await db.insert("masked");
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address, options, disabled_at, disabled_reason) values
    ('masked', 'slack', ${HOOK_URL}, '{"locale": "de", "pin": 4711, "headers": {"x": "secret-header"}}', now(), ${`404 ${HOOK_URL}`})`;
  await db.sql`
    insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, channel, address, state, detail, history, payload)
    values (${id}, 'user', 'masked', 'test', 'slack', ${HOOK_URL}, 'failed', ${`404 ${HOOK_URL}`},
      jsonb_build_array(jsonb_build_object('attempt', 1, 'error', ${HOOK_URL}::text)), '{"_token": "secret-payload"}')`;
  for (const path of ["recipient", "notifications", "deliveries"]) {
    const { text } = await call(`GET ${path}`, { notifiable_id: "masked" });
    expect(text).toContain("https://hooks.slack.com/…");
    expect(text).not.toMatch(/secret|hidden-value|"pin":4711/);
  }
  const { routes } = await get("recipient", { notifiable_id: "masked" });
  expect(routes[0].options).toEqual({ locale: "de", pin: "[hidden]", headers: "[hidden]" });
});

test("a digested delivery shows what became of its digest at each address", async () => {
  const [id, digest] = [await db.insert("digested"), crypto.randomUUID()];
  await db.sql`insert into pgbell.deliveries (id, type, channel, run_at, state, address, notification_id, digest_id, sibling_of)
    values (${digest}, 'test', 'slack', null, 'cancelled', '#first', null, null, null),
      (default, 'test', 'slack', null, 'sent', ${HOOK_URL}, null, null, ${digest}),
      (default, 'test', 'slack', null, 'digested', null, ${id}, ${digest}, null)`;
  const [{ deliveries }] = (await get("notifications", { notifiable_id: "digested" })).items;
  expect(deliveries[0].digests.map(({ state, address }) => `${state} ${address}`).sort()).toEqual([
    "cancelled #first",
    "sent https://hooks.slack.com/…",
  ]);
});

test("every list pages through all of its rows once", async () => {
  await db.sql.unsafe(`
    insert into notifications (notifiable_id, type, deliver_at)
    select 'pager', 'paged', case when n = 1 then now() + '1 day' end from generate_series(1, 60) n;
    insert into pgbell.batches (name) select 'batch' from generate_series(1, 60);
    insert into pgbell.templates (type) select 'a "type", {' || n from generate_series(1, 60) n;
    insert into pgbell.deliveries (type, channel, state) select 'paged', 'sms', 'failed' from generate_series(1, 60)`);
  const lists = {
    notifications: { notifiable_id: "pager" },
    batches: {},
    templates: {},
    deliveries: { state: "failed", channel: "sms" },
  };
  for (const [path, query] of Object.entries(lists)) {
    const keys = (await allPages(call, `GET ${path}`, query)).map(({ key }) => key);
    expect([keys.length, new Set(keys).size], path).toEqual([60, 60]);
  }
  expect((await call("POST dead-letters/retry", { channel: "sms" })).body).toEqual({ queued: 60 });
});

test("a page of old dead letters is read without passing the deliveries since", async () => {
  const tx = await db.begin();
  await tx`insert into pgbell.deliveries (type, channel, state, run_at)
    select 'outage', 'fax', case when n <= 2000 and n % 4 > 0 then 'failed' else 'sent' end, null from generate_series(1, 3000) n`;
  await tx`analyze pgbell.deliveries`;
  const fetched = async () =>
    (
      await tx`select (seq_tup_read + idx_tup_fetch)::int as rows from pg_stat_xact_user_tables where relname = 'deliveries'`
    )[0].rows;
  const before = await fetched();
  expect(await tx`select pgbell.console_deliveries('failed', null, 'user', null, null, 26)`).toHaveLength(26);
  expect((await fetched()) - before).toBeLessThan(100);
  await tx`rollback`;
});

test("reads that waited for a rewrite of the table do not find it empty", async () => {
  const [{ batch_id }] = await db.sql`insert into pgbell.batches default values returning id as batch_id`;
  const id = await db.insert("rewritten", { batch_id });
  const tx = await db.begin();
  await tx`alter table notifications add _extra float default random()`;
  const paths = ["notifications", "recipient", "tail", `batches/${batch_id}`];
  const answers = Promise.all(paths.map((path) => get(path, { notifiable_id: "rewritten" })));
  const waiting = () => db.admin`select from pg_stat_activity
    where datname = current_database() and wait_event = 'relation' and query ~ 'console_|batch_stats'`;
  await expect.poll(waiting).toHaveLength(paths.length);
  await tx`commit`;
  const row = expect.stringContaining(id);
  expect(await answers).toMatchObject([{ items: [{ row }] }, { unread: 1 }, { entries: [{ row }] }, { sent: 1 }]);
});

test("a preview uses the best template or a draft, and masks its options", async () => {
  await db.sql`insert into pgbell.templates (type, channel, locale, subject, body, options)
    values ('paid', '*', 'de', 'Rechnung {{ number }}', 'Danke', '{"token": "secret-option"}')`;
  const asked = { type: "paid", channel: "mail", locale: "de-AT", data: '{"number": 9007199254740993}' };
  expect((await call("POST preview", asked)).body).toMatchObject({
    template: { type: "paid", channel: "*", locale: "de" },
    is_draft: false,
    subject: "Rechnung 9007199254740993",
    text: expect.stringContaining("https://bell.example/unsubscribe"),
    options: { token: "[hidden]" },
  });
  expect((await call("POST preview", { ...asked, body: "Danke" })).body.is_draft).toBe(false);
  const draft = (await call("POST preview", { ...asked, body: `**Neu** ${"ü".repeat(40_000)}` })).body;
  expect([draft.is_draft, draft.html.includes("<strong>Neu</strong>")]).toEqual([true, true]);
});

test("a preview of a default message has the inbox's words, as the message would", async () => {
  await db.sql`insert into pgbell.templates (type, channel, subject) values ('shipped', 'inbox', 'Order {{ number }}')`;
  const { body } = await call("POST preview", { type: "shipped", channel: "mail", data: '{"number": 7}' });
  expect(body).toMatchObject({ template: null, subject: "Order 7" });
});

test("a preview has the mail's own layout, or the draft of one", async () => {
  const layout = { type: "pgbell.layout", channel: "mail", data: '{"title": "T", "body": "Inside"}' };
  await call("POST templates", { ...layout, body: "<main>{{ content }}</main>" });
  expect((await call("POST preview", { ...layout, type: "any" })).body.html).toMatch(/<main>.*Inside/s);
  const draft = { ...layout, template_channel: "mail", body: "<article>{{ content }}</article>" };
  expect((await call("POST preview", draft)).body.html).toMatch(/<article>.*Inside/s);
  await call("DELETE templates", layout);
});

test("an adopted table is read whatever its data, without the columns that adoption hid", async () => {
  const laravel = await createLaravelDatabase({ changes: "alter table notifications add secret text" });
  await migrateDb(laravel, { adopt: true });
  const adopted = await startNode(laravel, env);
  const ask = consoleOf(adopted, await signIn(adopted));
  const recipient = { notifiable_type: "App\\Models\\User", notifiable_id: "1" };
  await laravel.sql`insert into notifications (id, type, notifiable_type, notifiable_id, data, secret)
    select gen_random_uuid(), 'Paid', ${recipient.notifiable_type}, 1, 'no JSON', 'classified' from generate_series(1, 30)`;
  expect((await ask("POST notifications", { ...recipient, type: "test", data: "" })).body.id).toHaveLength(36);
  const [listed, { body: tail }] = [await allPages(ask, "GET notifications", recipient), await ask("GET tail")];
  expect([listed.length, tail.entries.length]).toEqual([31, 31]);
  expect(listed.filter(({ row }) => JSON.parse(row).data === "no JSON")).toHaveLength(30);
  expect(JSON.stringify([listed, tail])).not.toContain("classified");
  const campaign = { name: "n", type: "t", data: "", list: Buffer.from("1\nseven").toString("base64") };
  expect((await ask("POST audience", campaign)).body.message).toContain("'seven', but a notifiable_id is a bigint");
  expect((await ask("GET recipient", { notifiable_id: "no number" })).body.unread).toBe(0);
  expect((await ask("GET recipient", { notifiable_id: "1" })).body.other_types).toEqual([recipient.notifiable_type]);
  expect((await ask("GET recipient", recipient)).body.other_types).toEqual([]);
});

test.each([
  ["GET tail", { cursor: "nonsense" }, 400],
  ["GET notifications", { notifiable_id: "a", after: "nonsense" }, 400],
  ["GET deliveries", { after: "nonsense" }, 400],
  ["GET batches", { after: "nonsense" }, 400],
  ["GET templates", { after: "nonsense" }, 400],
  ["GET recipient", { notifiable_id: "a\0" }, 400],
  ["DELETE batches/999999", {}, 404],
  ["POST notifications", { notifiable_id: "a", type: "t", data: "{" }, 400],
  ["POST events", { channel: "two words", event: "e", data: "" }, 400],
  ["POST templates", { type: "t", channel: "*", data: "", body: "{% if %}" }, 400],
  ["POST templates", { type: "t", channel: "*", data: "", options: "[]" }, 400],
  ["POST templates", { type: "t", channel: "*", data: "", options: '{"a": "{% if %}"}' }, 400],
  ["POST templates", { type: "t", channel: "*", data: "", options: '{"never stored": "[hidden]"}' }, 400],
  ["POST rules", { type: "t", channel: "mail", delay: "5" }, 400],
  ["POST rules", { type: "t", channel: "inbox", cap: 1 }, 409],
  ["POST templates", { type: "t", channel: "*", data: "", options: '{"from": "nobody"}' }, 400],
  ["POST templates", { type: "t", channel: "mail", data: "", options: '{"reply_to": "a@b@c"}' }, 400],
  ["POST templates", { type: "t", channel: "email", data: "", body: "b" }, 400],
  ["POST rules", { type: "t", channel: "Mail" }, 400],
  ["POST rules", { type: "t", channel: "mail", fallback: "text" }, 400],
  ["POST notifications", { notifiable_id: "a", type: "t", data: "", via: ["email"] }, 400],
  ["POST campaigns", { name: "n", type: "t", data: "", topic: "t", via: ["mail"] }, 400],
  ["POST campaigns", { name: "n", type: "t", data: "" }, 400],
  ["POST campaigns", { name: "n\0", type: "t", data: "", topic: "t" }, 400],
  ["POST preview", { type: "t", channel: "mail", data: "", body: "{% if %}" }, 400],
])("%s with %j is refused with a remedy", async (route, fields, status) => {
  expect(await call(route, fields)).toMatchObject({ status, body: { hint: expect.stringMatching(/^(?!.*openapi)./) } });
});

describe("actions", () => {
  const ODD = 'it\'s \\ a\t"name"; -- :x $$ \u202e\r\n🎉';
  const post = async (path, fields) => (await call(`POST ${path}`, fields)).body;
  const listOf = (text) => Buffer.from(text).toString("base64");

  test("the SQL that is shown does nothing until it is run, and then what the action does", async () => {
    const data = JSON.stringify({ title: ODD });
    await db.sql`insert into pgbell.subscriptions (topic, notifiable_id) values (${ODD}, 'follower')`;
    await db.sql`insert into pgbell.routes (notifiable_id, channel, address, disabled_at)
      values (${ODD}, 'slack', ${HOOK_URL}, now()), (${ODD}, 'slack', ${`${HOOK_URL}2`}, now())`;
    const [route] = (await get("recipient", { notifiable_id: ODD })).routes;
    const rows = (where) => `select from notifications where type = $1 and data ->> 'title' = $1 and ${where}`;
    const cases = [
      ["POST notifications", { notifiable_id: ODD, type: ODD, data, via: [] }, rows("notifiable_id = $1")],
      [
        "POST campaigns",
        { name: ODD, type: ODD, data, topic: ODD },
        rows("notifiable_id = 'follower' and batch_id > 0"),
      ],
      [
        "POST campaigns",
        { name: ODD, type: ODD, data, list: listOf("id,notifiable_type\no'neil,team\n7,") },
        rows("notifiable_id = 'o''neil' and notifiable_type = 'team'"),
      ],
      ["POST templates", { type: ODD, channel: "*", body: ODD, data }, "select from pgbell.templates where body = $1"],
      ["POST rules", { type: ODD, channel: "sms", cap: 2 }, "select from pgbell.rules where type = $1 and cap = 2"],
      ["POST routes/enable", route, "select from pgbell.routes where notifiable_id = $1 and disabled_at is null"],
      ["DELETE templates", { type: ODD, channel: "*" }, "select where $1 not in (select type from pgbell.templates)"],
      ["DELETE rules", { type: ODD, channel: "sms" }, "select where $1 not in (select type from pgbell.rules)"],
      ["DELETE recipient", { notifiable_id: ODD }, "select where $1 not in (select notifiable_id from pgbell.routes)"],
    ];
    const session = connectSql(db.url, { max: 1 });
    for (const [action, fields, effect] of cases) {
      const { sql } = (await call(action.replace(" ", " sql/"), fields)).body;
      expect(sql, action).not.toMatch(/secret|[\t\r\u202e]/);
      for (const conforming of ["on", "off"]) {
        await session.unsafe(`begin; set local standard_conforming_strings = ${conforming}`);
        expect(await session.unsafe(effect, [ODD]), action).toHaveLength(0);
        await session.unsafe(sql);
        expect(await session.unsafe(effect, [ODD]), action).toHaveLength(1);
        await session`rollback`;
      }
      expect((await call(action, fields)).status, action).toBeLessThan(300);
      expect(await session.unsafe(effect, [ODD]), action).toHaveLength(1);
    }
  });

  test("a template's options are edited without showing those that are hidden", async () => {
    const key = { type: "optioned", channel: "slack", data: "" };
    await db.sql`insert into pgbell.templates (type, channel, options)
      values ('optioned', 'slack', '{"token": "a-secret", "old": 1, "action": "Go"}')`;
    const listed = (await allPages(call, "GET templates")).find(({ type }) => type === key.type);
    expect(listed.options).toEqual({ token: "[hidden]", old: "[hidden]", action: "Go" });
    const options = '{"token": "[hidden]", "action": "It\'s", "thread": 9007199254740993}';
    expect((await post("sql/templates", { ...key, options })).sql).not.toContain("a-secret");
    await post("templates", { ...key, options });
    await post("templates", { ...key, body: "Without options, they stay." });
    expect(await db.sql`select options::text from pgbell.templates where type = 'optioned'`).toEqual([
      { options: `{"token": "a-secret", "action": "It's", "thread": 9007199254740993}` },
    ]);
  });

  test("a recipient is found by any address, however it is spelled", async () => {
    await db.sql`insert into pgbell.routes (notifiable_id, channel, address) values
      ('lin', 'mail', 'Lin <Lin@Example.com>'), ('lin', 'sms', '+46701234567'), ('lin', 'teams', 'https://t.example/Hook@1')`;
    await db.sql`insert into pgbell.deliveries (notifiable_type, notifiable_id, type, channel, address, state, run_at)
      values ('team', 'hooked', 't', 'mail', 'team@example.com', 'sent', null), (null, null, 't', 'mail', 'guest@example.com', 'sent', null)`;
    const owners = async (text) => (await post("look-up", { text })).owners.map(({ type, id }) => `${type} ${id}`);
    for (const text of ["lin@example.COM", "mailto:lin@example.com", "0046 70-123 45 67", "https://t.example/Hook@1"]) {
      expect(await owners(text), text).toEqual(["user lin"]);
    }
    expect(await owners("team@example.com")).toEqual(["team hooked"]);
    for (const text of ["in@example.com", "%@example.com", "https://t.example/hook@1"])
      expect(await owners(text)).toEqual([]);
    expect(await post("look-up", { text: "Guest@example.com" })).toMatchObject({
      is_id: false,
      deliveries: [{ state: "sent" }],
    });
    expect((await post("look-up", { text: "lin" })).is_id).toBe(true);
  });

  test("a campaign is counted beforehand, and its deliveries afterwards, also of those who muted the inbox", async () => {
    await db.sql.unsafe(`
      insert into pgbell.delivery_channels (channel, offered_at) values ('telex', now());
      insert into pgbell.subscriptions (topic, notifiable_id, muted) select 'counted', 'c' || n, n = 5 from generate_series(1, 5) n;
      insert into pgbell.preferences (notifiable_id, type, channel, enabled) values ('c1', 'counted', 'inbox', false)`);
    const campaign = { name: "Counted", type: "counted", data: "", topic: "counted", via: ["telex"] };
    expect(await post("audience", campaign)).toMatchObject({
      recipients: 4,
      muted: 1,
      channels: [{ with_address: 0 }],
    });
    const { id, stored } = await post("campaigns", campaign);
    await db.sql`
      with digest as (
        insert into pgbell.deliveries (type, channel, state, run_at) values ('*', 'telex', 'sent', null) returning id
      )
      update pgbell.deliveries d set state = fate.state, reason = fate.reason, run_at = null,
        digest_id = case fate.state when 'digested' then (select id from digest) end
      from (values ('c1', 'skipped', 'muted'), ('c2', 'skipped', 'muted'), ('c3', 'digested', null), ('c4', 'queued', 'delayed'))
        fate (id, state, reason)
      where d.notifiable_id = fate.id`;
    const outcomes = (await get(`batches/${id}/outcomes`)).map((part) => Object.values(part).join());
    expect([stored, outcomes.sort()]).toEqual([
      3,
      ["telex,sent,,1", "telex,skipped,muted,2", "telex,waiting,delayed,1"],
    ]);
  });

  test("a campaign that is sent twice at once, and again later, is stored once", async () => {
    const campaign = { name: "Once", type: "once", data: "", list: listOf("1\n2") };
    const answers = [
      ...(await Promise.all([post("campaigns", campaign), post("campaigns", campaign)])),
      await post("campaigns", campaign),
    ];
    expect(answers.map(({ code }) => code).filter(Boolean)).toEqual(Array(2).fill("campaign_already_sent"));
    expect(await db.sql`select from notifications where type = 'once'`).toHaveLength(2);
    expect((await post("campaigns", { ...campaign, name: "Twice" })).stored).toBe(2);
  });

  test("a broken watch and a paused address need attention, and the address stays masked", async () => {
    await db.sql.unsafe(`
      create table watched (id int); insert into watched values (1);
      create view broken as select id as key, 'w' || 1 / (2 - id) as notifiable_id from watched;
      select pgbell.watch('broken', 'broken', keys => '{watched.id}'); insert into watched values (2)`);
    await db.sql`insert into pgbell.pauses (channel, scope, address, address_hash, reason, until)
      values ('slack', 'address', ${HOOK_URL}, 'hash', 'address_paused', now() + '1 hour')`;
    await expect
      .poll(() => get("attention"), { interval: 200 })
      .toMatchObject({
        watches: [{ type: "broken", error: expect.stringContaining("division by zero") }],
        pauses: [{ channel: "slack", count: 1, address: "https://hooks.slack.com/…" }],
      });
    await db.sql`select pgbell.unwatch('broken')`;

    await db.sql`insert into pgbell.deliveries (type, channel, reason, run_at)
      select 'held', 'slack', reason, now() + '1 hour' from unnest('{address_paused,delayed}'::text[]) reason`;
    await call("DELETE pauses", { channel: "slack", scope: "address" });
    expect((await get("attention")).pauses).toEqual([]);
    expect(
      await db.sql`select reason from pgbell.deliveries where type = 'held' and run_at > now() + '30 minutes'`,
    ).toEqual([{ reason: "delayed" }]);
  });
});
