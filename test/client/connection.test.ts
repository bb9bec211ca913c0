import { describe, expect, onTestFinished, test, vi } from "vitest";
import { setUpInTime } from "../support/in-time.ts";
import { gatedFetch, isLive, nextNotification, observe, openClient, titles } from "./support/observe.ts";
import { startProxy } from "./support/proxy.ts";
import { startStack } from "./support/stack.ts";

const stack = await startStack();
const TRANSPORTS = ["websocket", "sse", "poll"] as const;

describe.each(TRANSPORTS)("over %s", (transport) => {
  test("rows that a broken link missed arrive once, together with their count, and are not announced", async () => {
    const ada = stack.newUser();
    const proxy = await startProxy(stack.url);
    const client = openClient({ url: proxy.url, token: ada.token(), transports: [transport] });
    const announced: unknown[] = [];
    client.onNotification((row) => announced.push(row.data.title));
    const { until, history } = observe(client.list());
    expect((await until(isLive)).transport).toBe(transport);
    await ada.insert("line\n\ndata: break 🔔");
    await until((state) => state.unread === 1);

    Object.assign(proxy.rules, { busy: "0", blockWebSockets: true });
    proxy.cut();
    await until((state) => state.connection === "offline");
    await ada.insertMany(2);
    Object.assign(proxy.rules, { busy: undefined, blockWebSockets: false });
    await until(isLive);
    const marker = nextNotification(client);
    await ada.insert("marker");
    await marker;
    expect(titles(history.at(-1))).toEqual(["marker", "row 2", "row 1", "line\n\ndata: break 🔔"]);
    expect(history.map((state) => state.unread)).not.toContain(2);
    expect(announced).toEqual(["line\n\ndata: break 🔔", "marker"]);
    expect(proxy.count("/api/notifications")).toBe(1);
    expect(proxy.requests.filter(({ url }) => url.includes("token"))).toEqual([]);
  });
});

test.concurrent.for(TRANSPORTS)(
  "over %s a token is renewed before it expires, and the connection stays live",
  async (transport, { expect, onTestFinished }) => {
    // The token lasts twice as long as the set-up may, since it is renewed before it expires.
    const { ada, asked, until, history, firstTokenExpired } = await setUpInTime(1, async (seconds) => {
      const ada = stack.newUser();
      const asked: number[] = [];
      const token = () => ada.token(asked.push(Date.now()) === 1 ? 2 * seconds : 3600);
      const client = openClient({ url: stack.url, token, transports: [transport] }, onTestFinished);
      const observed = observe(client, onTestFinished);
      await observed.until(isLive);
      expect(asked).toHaveLength(1);
      return { ...observed, ada, asked, firstTokenExpired: new Date(asked[0] + 2 * seconds * 1000 + 100) };
    });
    history.length = 0;
    await stack.sql`select pg_sleep_until(${firstTokenExpired})`;
    await ada.insert("marker");
    await until((state) => state.unread === 1);
    expect(asked).toHaveLength(2);
    expect(history.filter((state) => state.connection !== "live")).toEqual([]);
  },
);

test.each([
  ["sse", { blockWebSockets: true }],
  ["poll", { blockWebSockets: true, bufferStreams: true }],
])("it falls back to %s behind a proxy with %o", async (transport, rules) => {
  const ada = stack.newUser();
  const proxy = await startProxy(stack.url, rules);
  const timing = "bufferStreams" in rules ? { connectMs: 1000 } : {};
  const { until } = observe(openClient({ url: proxy.url, token: ada.token(), timing }));
  expect((await until(isLive)).transport).toBe(transport);
  await ada.insert("row");
  await until((state) => state.unread === 1);
});

test("without a WebSocket in the runtime it uses server-sent events", async () => {
  vi.stubGlobal("WebSocket", undefined);
  const client = openClient({ url: stack.url, token: stack.newUser().token(), WebSocket: undefined });
  const { transport } = await observe(client).until(isLive).finally(vi.unstubAllGlobals);
  expect(transport).toBe("sse");
});

test("it notices missed pings on a link that stays open", async () => {
  const ada = stack.newUser();
  const proxy = await startProxy(stack.url);
  const { until } = observe(openClient({ url: proxy.url, token: ada.token(), timing: { silenceMs: 300 } }));
  await until(isLive);
  proxy.silence();
  await ada.insert("row");
  await until((state) => state.unread === 1);
  expect(proxy.count("/ws")).toBeGreaterThan(1);
});

test("it waits as long as Retry-After asks, and tries no other transport for it", async () => {
  const proxy = await startProxy(stack.url);
  const client = openClient({ url: proxy.url, token: stack.newUser().token(), transports: ["sse", "poll"] });
  const { until } = observe(client);
  await until(isLive);
  const timers = vi.spyOn(globalThis, "setTimeout");
  onTestFinished(() => timers.mockRestore());
  proxy.rules.busy = "277";
  proxy.cut();
  expect((await until((state) => state.error?.code === "server_busy")).connection).toBe("offline");
  proxy.rules.busy = undefined;
  // The client's backoff is added to the wait.
  const [endWait] = timers.mock.calls.find(([, ms]) => ms >= 277_000 && ms < 290_000);
  endWait();
  await until(isLive);
  expect(proxy.count("/api/poll")).toBe(0);
});

test("a reset whose refetch fails is fetched again", async () => {
  const ada = stack.newUser();
  const gate = gatedFetch();
  const { until } = observe(openClient({ url: stack.url, token: ada.token(), fetch: gate.fetch }).list());
  await until(isLive);
  gate.hold("request", /notifications\?/).fail();
  await ada.insertMany(101);
  expect((await until((state) => state.unread === 101)).items).toHaveLength(20);
});

test("a refused token is replaced by the token function, or else waits for setToken", async () => {
  const ada = stack.newUser();
  const [expired, valid] = [ada.token(-600), ada.token()];
  const tokens = [expired, valid];
  await observe(openClient({ url: stack.url, token: () => tokens.shift() ?? null })).until(isLive);

  const client = openClient({ url: stack.url, token: expired });
  const { until } = observe(client);
  expect((await until((state) => state.connection === "unauthorized")).error?.status).toBe(401);
  client.setToken(valid);
  expect((await until(isLive)).error).toBeUndefined();
});

test("it connects only while something subscribes, and catches up afterwards", async () => {
  const ada = stack.newUser();
  const proxy = await startProxy(stack.url);
  const client = openClient({ url: proxy.url, token: ada.token() });
  const list = client.list();
  await client.actions.markRead(await ada.insert("first"));
  expect(proxy.requests).toHaveLength(1);
  const first = observe(list);
  await first.until(isLive);
  first.stop();
  await ada.insert("second");
  expect(client.state.connection).toBe("idle");
  expect(await observe(list).until(isLive)).toMatchObject({ unread: 1, items: [{}, {}] });
});

test("a url that is none gets an error that says so", async () => {
  const client = openClient({ url: "bell.example", token: stack.newUser().token() });
  await expect(client.countUnread()).rejects.toMatchObject({ code: "url_invalid" });
});
