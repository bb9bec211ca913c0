import { once } from "node:events";
import { Writable } from "node:stream";
import cors from "@fastify/cors";
import jwt from "@fastify/jwt";
import swagger from "@fastify/swagger";
import websocket from "@fastify/websocket";
import Fastify from "fastify";
import { expect, test, vi } from "vitest";
import { WebSocket } from "ws";
import { createClient } from "../../src/client/index.ts";
import pgbell from "../../src/index.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { InboxSocket } from "../support/inbox-socket.ts";
import { Mailbox } from "../support/mailbox.ts";
import { clientOf } from "../support/node.ts";
import { JWT_SECRET, tokenFor } from "../support/tokens.ts";

const db = await createDatabase();

function createHost(options) {
  const app = Fastify(options);
  cleanUp(() => app.close());
  return app;
}

test("it runs under a prefix, beside the host's own plugins and routes, and logs no token", async () => {
  let log = "";
  const stream = new Writable({
    write(chunk, _, done) {
      log += chunk;
      done();
    },
  });
  const app = createHost({ logger: { stream } });
  await app.register(cors).register(jwt, { secret: "the host's own" }).register(websocket);
  await app.register(pgbell, { prefix: "/bell", databaseUrl: db.url, jwtSecret: JWT_SECRET });
  app.post("/echo", async (request) => ({ body: request.body }));
  app.get("/own", { websocket: true }, (socket) => socket.send('{"event":"own"}'));
  const url = await app.listen({ host: "127.0.0.1", port: 0 });

  const token = tokenFor("a");
  const inbox = clientOf(`${url}/bell`).open({ token });
  await inbox.untilReady();
  await db.insert("a");
  expect((await inbox.next()).unread).toBe(1);
  expect((await clientOf(url).request("GET /bell/api/notifications/unread-count", { token })).body).toEqual({
    count: 1,
  });
  expect(
    (
      await app.inject({ method: "POST", url: "/echo", payload: "plain", headers: { "content-type": "text/plain" } })
    ).json(),
  ).toEqual({ body: "plain" });
  expect(await new InboxSocket(`${url}/own`).next()).toEqual({ event: "own" });
  expect(log).toContain("/bell/ws");
  expect(log).not.toContain(token);
});

test("the host may identify requests itself, and then pages of other origins are refused", async () => {
  const app = createHost();
  await app.register(pgbell, {
    databaseUrl: db.url,
    identify: async ({ headers }) =>
      headers.cookie ? { notifiableId: Number(headers.cookie.slice("user=".length)) } : null,
  });
  const node = clientOf(await app.listen({ host: "127.0.0.1", port: 0 }));
  const headers = { cookie: "user=5" };
  await db.insert("5");
  const inbox = node.open({}, { headers });
  expect(await inbox.next()).toMatchObject({ event: "ready", unread: 1 });
  expect((await node.request("GET /api/notifications", { headers })).body.unread).toBe(1);
  expect((await node.request("GET /api/notifications", { as: "5" })).status).toBe(401);
  const forged = await node.request("POST /api/notifications/read-all", {
    headers: { ...headers, origin: "https://evil.example" },
  });
  expect(forged.status).toBe(403);
  await app.close();
  expect(await inbox.closed).toBe(1012);
});

test("a bad option fails the registration with its remedy", async () => {
  await expect(Fastify().register(pgbell, { databaseUrl: db.url, jwtSecret: "short" }).ready()).rejects.toMatchObject({
    code: "setting_invalid",
    hint: expect.stringContaining("openssl"),
  });
});

test.each([
  [{ jwtAudeince: "app" }, "jwtAudience"],
  [{ jwtScopeClaims: { org_id: "o.id" } }, "Give a text"],
])("the options %j fail the registration", async (options, words) => {
  const registered = Fastify().register(pgbell, { databaseUrl: db.url, jwtSecret: JWT_SECRET, ...options });
  await expect(registered.ready()).rejects.toMatchObject({
    code: "setting_invalid",
    hint: expect.stringContaining(words),
  });
});

test("an option that is near none is a warning, also where the host has no logger", async () => {
  const warned = once(process, "warning");
  await createHost().register(pgbell, { logLevel: "warn", databaseUrl: db.url, jwtSecret: JWT_SECRET, colour: 2 });
  expect(await warned).toMatchObject([{ name: "PgbellWarning", message: expect.stringMatching(/colour.*ignored/) }]);
});

test("no row goes out on an answer of `identify` that is over 30 s old", async () => {
  const app = createHost();
  await app.register(pgbell, { databaseUrl: db.url, identify: () => ({ notifiableId: "stale" }) });
  const node = clientOf(await app.listen({ host: "127.0.0.1", port: 0 }));
  const inbox = node.open({});
  const { cursor } = await inbox.next();
  const stream = await fetch(`${app.listeningOrigin}/api/stream`);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 31_000, shouldAdvanceTime: true });
  cleanUp(() => void vi.useRealTimers());
  const id = await db.insert("stale");
  expect(await inbox.closed).toBe(4401);
  expect(await stream.text()).not.toContain(id);
  expect(await node.open({ cursor }).next()).toMatchObject({ notification: { id } });
});

test("a wall under a wrong name is refused, from `identify` and in a token", async () => {
  const app = createHost();
  const identify = ({ headers }) => (headers.authorization ? null : { notifiableId: 5, wall: { type: "a" } });
  await app.register(pgbell, { databaseUrl: db.url, jwtSecret: JWT_SECRET, identify });
  const node = clientOf(await app.listen({ host: "127.0.0.1", port: 0 }));
  for (const [token, hint] of [
    [undefined, "Call it scope."],
    [tokenFor(5, { pgbellScope: { type: "a" } }), "Call it pgbell_scope."],
  ]) {
    expect(await node.request("GET /api/notifications", { token })).toMatchObject({ status: 400, body: { hint } });
  }
});

test("a Pusher socket in its recipient's own channel ends with the answer of `identify`", async () => {
  const app = createHost();
  const identify = () => ({ notifiableId: 5, expiresAt: new Date(Date.now() + 1500) });
  const pusher = { pusherAppId: 1, pusherAppKey: "key", pusherAppSecret: "s".repeat(32) };
  await app.register(pgbell, { databaseUrl: db.url, identify, ...pusher });
  const url = await app.listen({ host: "127.0.0.1", port: 0 });
  const socket = new InboxSocket(`${url}/app/key?protocol=7`);
  const { socket_id } = JSON.parse((await socket.next()).data);
  const channel = "private-user.5";
  const { body } = await clientOf(url).request("POST /broadcasting/auth", {
    body: { socket_id, channel_name: channel },
  });
  for (const auth of [body.auth, body.auth.replace(/@.*/, ""), `${body.auth}0`])
    socket.send({ event: "pusher:subscribe", data: { channel, auth } });
  const events = [];
  for (let count = 0; count < 5; count++) events.push((await socket.next()).event);
  expect(events.filter((event) => event.includes("subscription")).toSorted()).toEqual([
    "pusher:subscription_error",
    "pusher:subscription_error",
    "pusher_internal:subscription_succeeded",
  ]);
  expect(await socket.closed).toBe(4200);
});

test("the host's OpenAPI document and pgbell's each list their own routes", async () => {
  const app = createHost();
  await app.register(swagger, { openapi: {} });
  await app.register(pgbell, { prefix: "/bell", databaseUrl: db.url, jwtSecret: JWT_SECRET });
  app.get("/own", async () => "");
  const { paths } = (await app.inject("/bell/openapi.json")).json();
  expect(Object.keys(paths)).toContain("/bell/api/notifications");
  expect(Object.keys(app.swagger().paths)).toEqual(["/own"]);
});

test("a client with cookies outlives expiresAt for as long as the host knows its user", async () => {
  let signedIn = true;
  const app = createHost();
  const identify = () => (signedIn ? { notifiableId: 9, expiresAt: new Date(Date.now() + 500) } : null);
  await app.register(pgbell, { databaseUrl: db.url, identify });
  let sockets = 0;
  app.websocketServer.on("connection", () => sockets++);
  const client = createClient({ url: await app.listen({ host: "127.0.0.1", port: 0 }), cookies: true, WebSocket });
  cleanUp(() => client.close());
  client.subscribe(() => {});
  await expect.poll(() => sockets).toBeGreaterThan(1);
  signedIn = false;
  await expect.poll(() => client.state.connection).toBe("unauthorized");
});

test("`identify` cannot be combined with any origin", async () => {
  const options = { databaseUrl: db.url, identify: () => null, allowedOrigins: ["*"] };
  await expect(Fastify().register(pgbell, options).ready()).rejects.toThrow("any site");
});

test("a listener that has been stopped hears no more, even of the statement that it was hearing", async () => {
  const app = createHost();
  await app.register(pgbell, { databaseUrl: db.url, jwtSecret: JWT_SECRET }).ready();
  const [stopped, running] = [[], new Mailbox()];
  const stop = app.pgbell.subscribe((change) => {
    stopped.push(change);
    stop();
  });
  app.pgbell.subscribe((change) => running.push(change));
  await db.sql`insert into notifications (notifiable_id, type) select 'many', 't' from generate_series(1, 5)`;
  await running.take(5);
  await expect.poll(() => stopped).not.toHaveLength(0);
  await db.insert("marker");
  await running.next();
  expect(stopped).toHaveLength(1);
});
