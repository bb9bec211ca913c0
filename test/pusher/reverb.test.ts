import { describe, expect, onTestFinished, test, vi } from "vitest";
import { readPusherSettings } from "../../src/config/pusher.ts";
import { readReverbSettings } from "../../src/config/reverb.ts";
import { SubscriptionCount } from "../../src/pusher/channels/subscription-count.ts";
import { createDatabase } from "../support/database.ts";
import { InboxSocket } from "../support/inbox-socket.ts";
import { startNode } from "../support/node.ts";
import { tokenFor } from "../support/tokens.ts";
import { APP, backendOf, databaseLink, PUSHER_ENV, pusherClient, rawSocket, subscribe } from "./support.ts";

const db = await createDatabase();
const shared = { ...PUSHER_ENV, PGBELL_PUSHER_SUBSCRIPTION_COUNT: "true" };
const node = await startNode(db, {
  ...shared,
  PGBELL_ECHO_TYPES: "*",
  PGBELL_GUESTS: "true",
  PGBELL_ALLOWED_ORIGINS: "https://*.Example.com, http://*.test:8080",
});
const strict = await startNode(db, {
  ...shared,
  REVERB_SERVER_PATH: "ws/reverb/",
  REVERB_MAX_REQUEST_SIZE: "500",
  REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM: "none",
  REVERB_APP_ACTIVITY_TIMEOUT: "12",
  REVERB_APP_MAX_CONNECTIONS: "2",
  REVERB_APP_MAX_MESSAGE_SIZE: "400",
  REVERB_APP_RATE_LIMITING_ENABLED: "(TRUE)",
  REVERB_APP_RATE_LIMIT_MAX_ATTEMPTS: "4",
});
const closing = await startNode(db, {
  ...shared,
  REVERB_APP_PING_INTERVAL: "1",
  REVERB_APP_RATE_LIMITING_ENABLED: "true",
  REVERB_APP_RATE_LIMIT_MAX_ATTEMPTS: "1",
  REVERB_APP_RATE_LIMIT_TERMINATE: "true",
});
// Its two seconds of silence pass while the other tests run.
const silent = await rawSocket(closing, { autoPong: false });
const backend = backendOf(node);
const get = async (path, params) => (await backend.get({ path, params })).json();
const errorOf = async (socket) => (await socket.until(({ event }) => event === "pusher:error")).at(-1).data;
const authorize = (channel_name, token, fields) =>
  node.request("POST /broadcasting/auth", { token, body: { socket_id: "1.2", channel_name, ...fields } });

describe("Reverb's variables", () => {
  test("each is honoured, or named in a warning", () => {
    const unusable = {
      REVERB_SCALING_ENABLED: "true",
      REVERB_PULSE_INGEST_INTERVAL: "15",
      REVERB_APP_FUTURE: "secret-value",
      REVERB_APP_MAX_MESSAGE_SIZE: "10_000",
      REVERB_APP_RATE_LIMITING_ENABLED: "1",
      REVERB_APP_PING_INTERVAL: "60",
      REVERB_SERVER_PORT: "8080",
      REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM: "all",
    };
    const others = { PGBELL_PING_INTERVAL: "5", PORT: "1", REVERB_HOST: "a", REVERB_APP_MAX_CONNECTIONS: "null" };
    const { reverb, warnings } = readReverbSettings({ ...unusable, ...others });
    expect(warnings.map((warning) => /^\w+/.exec(warning)[0])).toEqual(Object.keys(unusable));
    expect([reverb, warnings.join().includes("secret-value")]).toEqual([{ clientEventsFrom: "all" }, false]);
  });

  test.each([
    ["members", undefined, 50],
    ["all", undefined, 50],
    ["false", undefined, 0],
    ["null", undefined, 0],
    ["none", "7", 7],
  ])("client events from %s, with a rate of %s, come to %i a second", (from, rate, expected) => {
    const env = { ...PUSHER_ENV, REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM: from, PGBELL_CLIENT_EVENTS_PER_SECOND: rate };
    expect(readPusherSettings(env).clientEventsPerSecond).toBe(expected);
  });

  test("the protocol is served under the path too, and without ?protocol=", async () => {
    for (const path of ["", "/ws/reverb"]) {
      expect((await strict.request(`GET ${path}/up`)).body).toEqual({ health: "OK" });
      const socket = new InboxSocket(`${strict.url}${path}/app/${APP.key}`);
      expect(JSON.parse((await socket.next()).data).activity_timeout).toBe(12);
      await socket.close();
    }
    const trigger = (data) => {
      const [path, body] = [`/apps/${APP.appId}/events`, JSON.stringify({ name: "e", channel: "c", data })];
      const query = backend.createSignedQueryString({ method: "POST", path, body });
      return strict.request(`POST /ws/reverb${path}?${query}`, { body });
    };
    expect([(await trigger("")).status, (await trigger("x".repeat(500))).status]).toEqual([200, 413]);
  });

  test("client events, the rate, the size and the connections are limited, and connections counted", async () => {
    const [first, second, idle, elsewhere] = await Promise.all(
      [strict, strict, strict, node].map((at) => rawSocket(at)),
    );
    for (const socket of [first, second, elsewhere]) await socket.join("presence-a", { user_id: 1 });
    await first.join("presence-b", { user_id: 1 });
    expect(await get("/connections")).toEqual({ connections: 3 });
    expect((await errorOf(new InboxSocket(`${strict.url}/app/${APP.key}`))).code).toBe(4004);

    first.send({ event: "client-typing", channel: "presence-a", data: {} });
    expect(await errorOf(first)).toEqual({ code: 4301, message: expect.stringContaining("turned off") });
    for (let count = 0; count < 5; count++) idle.send({ event: "pusher:ping" });
    expect((await idle.take(5)).map(({ event, data }) => data.code ?? event)).toEqual([
      ...Array(4).fill("pusher:pong"),
      4301,
    ]);
    second.send({ event: "pusher:ping", data: "é".repeat(200) });
    expect((await errorOf(second)).code).toBe(1009);
    await expect.poll(() => get("/connections")).toEqual({ connections: 2 });
    await rawSocket(strict);
    await Promise.all([first.close(), elsewhere.close()]);
  });
});

test("info=cache gives the cached event, and subscribers hear the count of all nodes", async () => {
  await backend.trigger("cache-score", "goal", { home: 1 });
  const cache = { event: "goal", data: '{"home":1}', channel: "cache-score" };
  expect(await get("/channels/cache-score", { info: "cache" })).toEqual({ occupied: false, cache });
  const counted = await subscribe(pusherClient(node), "counted");
  const other = await rawSocket(strict);
  await other.join("counted");
  expect(JSON.parse((await other.next()).data)).toEqual({ subscription_count: 2 });
  await other.close();
  expect(await counted.take(3)).toEqual(
    [1, 2, 1].map((count) => ["pusher:subscription_count", { subscription_count: count }]),
  );
});

test("above 100 sockets the latest count comes every 30 s, and at once when it falls back", () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
  const heard = [];
  const count = new SubscriptionCount(() => heard.push(count.latest));
  const heardAfter = (counts, waitMs) => {
    for (const sockets of counts) count.set(sockets);
    vi.advanceTimersByTime(waitMs);
    return heard.splice(0);
  };
  expect(heardAfter([100, 100, 101], 29_999)).toEqual([100]);
  expect(heardAfter([150], 1)).toEqual([150]);
  expect(heardAfter([150], 60_000)).toEqual([]);
  expect(heardAfter([151, 99], 60_000)).toEqual([99]);
});

test.each([
  ["https://a.example.com", true],
  ["https://a.b-c.example.com", true],
  ["http://app.test:8080", true],
  ["https://example.com", false],
  ["https://aexample.com", false],
  ["https://a.exampleXcom", false],
  ["http://a.example.com", false],
  ["https://a.example.com:8443", false],
  ["https://a.example.com.other.org", false],
  ["http://app.test", false],
])("under a wildcard, the origin %s is allowed: %s", async (origin, isAllowed) => {
  const { status, headers } = await node.request("GET /up", { headers: { origin } });
  expect([status, headers.get("access-control-allow-origin")]).toEqual(isAllowed ? [200, origin] : [403, null]);
});

test("the hook gets a request's further fields as texts, and never a token's", async () => {
  await db.sql.unsafe(`
    create or replace function pgbell.authorize(channel text, notifiable_id text, notifiable_type text, claims jsonb)
    returns jsonb language sql as $$ select jsonb_build_object('got', claims -> 'pgbell_params') where channel = 'presence-echo' $$`);
  const got = async (body, token) =>
    JSON.parse((await node.request("POST /broadcasting/auth", { body, token })).body.channel_data).user_info.got;
  const own = '"socket_id": "1.2", "channel_name": "presence-echo"';
  expect(await got("socket_id=1.2&channel_name=presence-echo&guest_token=x&sig=a%2Bb")).toEqual({ sig: "a+b" });
  expect(await got(`{${own}, "n": 9007199254740993, "list": [1]}`)).toEqual({ n: "9007199254740993", list: "[1]" });
  expect(await got(`{${own}}`, tokenFor(1, { pgbell_params: { sig: "forged" } }))).toBeNull();
  expect((await authorize("presence-echo", undefined, { sig: "\0" })).status).toBe(400);
});

test.each(["idp|123", "a+b@example.com", "urn:user/Åsa 7", "7:{}", "x".repeat(255)])(
  "the recipient %s has a channel",
  async (id) => {
    const headers = { Authorization: `Bearer ${tokenFor(id)}` };
    const channelAuthorization = { endpoint: `${node.url}/broadcasting/auth`, transport: "ajax", headers };
    const own = await subscribe(pusherClient(node, null, { channelAuthorization }), `private-user.${id}`);
    const row = await db.insert(id);
    await db.sql`select pgbell.broadcast(${`private-user.${id}`}, 'last')`;
    expect((await own.take(3)).slice(1)).toMatchObject([
      [expect.stringContaining("Notification"), { id: row }],
      ["last", {}],
    ]);
  },
);

test.each(["x", "{}", '\n\t{"user_id": 1}', "[1]", '"a:b"'])(
  "a channel takes the channel_data %j, and shares no signature with the channel whose name ends in it",
  async (channel_data) => {
    const socket = await rawSocket(node);
    const join = async (channel, auth, data) => {
      socket.send({ event: "pusher:subscribe", data: { channel, auth, channel_data: data } });
      return (await socket.until(({ event }) => /(:error|succeeded)$/.test(event))).at(-1).event !== "pusher:error";
    };
    const signed = (channel) => `${APP.key}:${backend.config.token.sign(`${socket.id}:${channel}:${channel_data}`)}`;
    const id = `7:${channel_data}`;
    const { auth } = (await authorize(`private-user.${id}`, tokenFor(id), { socket_id: socket.id })).body;
    expect([
      await join("private-user.7", auth, channel_data),
      await join(`private-user.${id}`, signed("private-user.7")),
      await join("private-user.7", signed("private-user.7"), channel_data),
      await join("presence-spaced", signed("presence-spaced"), channel_data),
    ]).toEqual([false, false, true, channel_data.includes("user_id")]);
    await socket.close();
  },
);

test("under *, a row of Filament's refreshes its list, and is no notification", async () => {
  const own = await subscribe(pusherClient(node), "private-user.filament");
  await db.insert("filament", { data: { title: "Saved", format: "filament" } });
  const id = await db.insert("filament", { data: { nested: { format: "filament" } } });
  expect((await own.take(3)).slice(1)).toMatchObject([
    ["database-notifications.sent", []],
    [expect.any(String), { id }],
  ]);
});

test("so does one whose type is listed by name", async () => {
  const listing = await startNode(db, { ...PUSHER_ENV, PGBELL_ECHO_TYPES: "listed" });
  const own = await subscribe(pusherClient(listing), "private-user.listing");
  await db.insert("listing", { type: "listed", data: { format: "filament" } });
  await expect.poll(() => own.all.at(-1)).toEqual(["database-notifications.sent", []]);
});

describe("two apps", () => {
  const OTHER = { PUSHER_APP_ID: "2", PUSHER_APP_KEY: "other-key", PUSHER_APP_SECRET: "other-secret" };

  test("a second is refused, while the first can change its key and secret node by node", async () => {
    await expect(startNode(db, OTHER)).rejects.toMatchObject({
      code: "app_conflict",
      hint: expect.stringContaining("database of its own"),
    });
    const rotated = await startNode(db, { ...OTHER, PUSHER_APP_ID: APP.appId });
    const reader = await subscribe(pusherClient(node), "private-rotated");
    await backendOf(rotated, { key: "other-key", secret: "other-secret" }).trigger("private-rotated", "e", {});
    expect((await reader.take(2)).at(-1)).toEqual(["e", {}]);
  });

  test("one that takes over from a node that was cut off shares nothing with it", async () => {
    const own = await createDatabase();
    const link = await databaseLink(own);
    const first = await startNode({ url: link.url }, PUSHER_ENV);
    const socket = await rawSocket(first);
    await socket.join("presence-cache-a", { user_id: "first" });
    await backendOf(first).trigger("presence-cache-a", "first's", {});
    await socket.take(2);
    link.cut();
    await own.sql`update pgbell.channel_leases set expires_at = now()`;
    const second = await startNode(own, { ...PUSHER_ENV, PUSHER_APP_ID: "2" });
    const newcomer = await rawSocket(second);
    expect(JSON.parse((await newcomer.join("presence-cache-a", { user_id: "second" })).data).presence.ids).toEqual([
      "second",
    ]);
    expect((await newcomer.next()).event).toBe("pusher:cache_miss");
    await backendOf(second, { appId: "2" }).trigger("presence-cache-a", "second's", {});
    link.mend();
    expect(await socket.next()).toMatchObject({ event: "pusher:error", data: { code: 4100 } });
    await expect(backendOf(first).trigger("presence-cache-a", "first's", {})).rejects.toMatchObject({
      status: expect.any(Number),
    });
  });
});

test("a socket that passes Reverb's rate is closed if that is asked for, as is one that answers no ping", async () => {
  const hasty = await rawSocket(closing);
  for (let count = 0; count < 2; count++) hasty.send({ event: "pusher:ping" });
  expect([await errorOf(hasty), await errorOf(hasty), await errorOf(silent)].map(({ code }) => code)).toEqual([
    4301, 4100, 4201,
  ]);
});
