import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { setUpInTime } from "../support/in-time.ts";
import { startNode } from "../support/node.ts";
import { spawnNode } from "../support/process.ts";
import { inSeconds, tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const node = await startNode(db);
const silent = node.open({});

async function openAndSend(message, query = {}) {
  const inbox = node.open(query);
  await once(inbox.socket, "open");
  inbox.socket.send(typeof message === "string" || Buffer.isBuffer(message) ? message : JSON.stringify(message));
  return inbox;
}

test("the token may come in the URL, in a header, or in a message sent at once", async () => {
  const token = tokenFor("three");
  const inboxes = [
    node.open({ token }),
    node.open({}, { headers: { authorization: `bearer ${token}` } }),
    await openAndSend({ action: "auth", token }),
    await openAndSend(`\ufeff${JSON.stringify({ action: "auth", token })}`, { token }),
  ];
  await Promise.all(inboxes.map((inbox) => inbox.untilReady()));
  const id = await db.insert("three");
  for (const inbox of inboxes) expect((await inbox.next()).notification.id).toBe(id);
});

test("a renewed socket outlives its first token, and one that is not renewed closes with 4401", async () => {
  const [renewed, lapsing] = await setUpInTime(0.7, async (seconds) => {
    const exp = inSeconds(seconds * 1.5);
    const sockets = await Promise.all([node.connect("renew", { exp }), node.connect("renew", { exp: exp + 0.2 })]);
    sockets[0].send({ action: "auth", token: tokenFor("renew") });
    return sockets;
  });
  expect(await lapsing.closed).toBe(4401);
  await db.insert("renew");
  expect((await renewed.next()).event).toBe("notification.created");
});

test("a token that expires in 90 days keeps its socket open", async () => {
  const inbox = await node.connect("patient", { exp: Math.floor(inSeconds(90 * 86_400)) });
  await db.insert("patient");
  expect((await inbox.next()).unread).toBe(1);
});

test.each([
  ["another recipient's token", { action: "auth", token: tokenFor("other") }, 4401],
  ["the same id of another kind", { action: "auth", token: tokenFor("me", { notifiable_type: "team" }) }, 4401],
  ["a token that is no text", { action: "auth", token: 1 }, 4401],
  ["text that is no JSON", "{", 1008],
  ["binary junk", Buffer.from([255, 0]), 1008],
  ["a message over the limit", JSON.stringify({ pad: "x".repeat(20_000) }), 1009],
  ["a frame over the server's limit", "x".repeat(2_000_000), 1009],
])("%s closes the socket", async (_, message, code) => {
  expect(await (await openAndSend(message, { token: tokenFor("me") })).closed).toBe(code);
});

test("an unknown action is ignored", async () => {
  const inbox = await openAndSend({ action: "dance" }, { token: tokenFor("dancer") });
  await inbox.untilReady();
  await db.insert("dancer");
  expect((await inbox.next()).unread).toBe(1);
});

test("pings carry the count and a fresh cursor, and a peer that answers none is dropped", async () => {
  await db.insert("pinged");
  const { alive, dead, ready } = await setUpInTime(1, async (seconds) => {
    const pinging = await startNode(db, { PGBELL_PING_INTERVAL: `${seconds}s` });
    const alive = pinging.open({ token: tokenFor("pinged") }, { keepPings: true });
    const dead = pinging.open({ token: tokenFor("pinged") }, { autoPong: false });
    const [ready] = await alive.untilReady();
    await db.insert("somebody else");
    return { alive, dead, ready };
  });
  expect(await dead.closed).toBe(1006);
  await alive.next();
  const pings = await alive.until(({ cursor }) => cursor !== ready.cursor);
  expect(pings.at(-1)).toMatchObject({ event: "ping", unread: 1 });
});

test("a socket without a token is closed", async () => {
  expect(await silent.closed).toBe(4401);
});

test("a peer that floods pings and never reads is dropped", async () => {
  const { socket, closed } = await node.connect("flood");
  socket.pause();
  const payload = Buffer.alloc(125);
  for (let batch = 0; batch < 300 && socket.readyState === socket.OPEN; batch++) {
    for (let i = 0; i < 999; i++) socket.ping(payload);
    await new Promise((resolve) => socket.ping(payload, undefined, resolve));
  }
  socket.resume();
  expect(await closed).toBe(1006);
});

function upgrade(port, path, headers = "") {
  const socket = connect({ port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {});
  socket.write(
    `GET ${path} HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n` +
      `Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n${headers}\r\n`,
  );
  return socket;
}

test("resets during the upgrade do no harm, refused upgrades leak no descriptors, and no token is logged", async () => {
  const child = await spawnNode(db, { PGBELL_ALLOWED_ORIGINS: "https://app.example", PGBELL_LOG_LEVEL: "debug" });
  const token = tokenFor("logged");
  const descriptors = () => readdirSync(`/proc/${child.pid}/fd`).length;
  const before = descriptors();
  const refused = [];
  for (let i = 0; i < 40; i++) {
    const reset = upgrade(child.port, `/ws?token=${token}`);
    reset.on("connect", () => reset.resetAndDestroy());
    refused.push(
      upgrade(child.port, `/ws?token=${token}`, "Origin: https://evil.example\r\n"),
      upgrade(child.port, `/nowhere?token=${token}`),
      upgrade(child.port, `/%zz?token=${token}`),
      upgrade(child.port, "/api/notifications"),
    );
  }
  const statuses = await Promise.all(refused.map(async (socket) => `${await once(socket, "data")}`.split(" ")[1]));
  expect(new Set(statuses)).toEqual(new Set(["403", "404", "400", "401"]));
  // The slack is for database connections, which open on demand.
  await expect.poll(descriptors).toBeLessThan(before + 15);
  for (const socket of refused) socket.destroy();

  const inbox = await child.connect("logged");
  const { code, stdout, stderr } = await child.kill("SIGTERM");
  expect([await inbox.closed, code, stderr]).toEqual([1012, 0, ""]);
  expect(stdout).toContain('"url":"/ws"');
  expect(stdout).not.toContain(token.split(".")[2]);
});
