import { once } from "node:events";
import { createServer } from "node:http";
import { connect, createServer as createTcpServer } from "node:net";
import Echo from "laravel-echo";
import PusherServer from "pusher";
import Pusher from "pusher-js";
import { cleanUp } from "../support/cleanup.ts";
import { InboxSocket } from "../support/inbox-socket.ts";
import { Mailbox } from "../support/mailbox.ts";

export const APP = { appId: "1001", key: "app-key", secret: "app-secret" };
export const PUSHER_ENV = { PUSHER_APP_ID: APP.appId, PUSHER_APP_KEY: APP.key, PUSHER_APP_SECRET: APP.secret };
export const ENCRYPTION_KEY = Buffer.alloc(32, 7).toString("base64");
export const PATIENTLY = { timeout: 30_000, interval: 25 };

/** The server SDK, as an app's backend would hold it. */
export function backendOf({ port }, options = {}) {
  return new PusherServer({ ...APP, host: "127.0.0.1", port, encryptionMasterKeyBase64: ENCRYPTION_KEY, ...options });
}

const signer = backendOf({ port: 1 });

/** Without `options`, signatures come from the app's own backend, for `member`. */
function clientOptions({ port }, member, options) {
  const signed = (sign) => ({ customHandler: (request, done) => done(null, sign(request)) });
  return {
    cluster: "",
    wsHost: "127.0.0.1",
    wsPort: port,
    forceTLS: false,
    enabledTransports: ["ws"],
    ...(options ?? {
      channelAuthorization: signed(({ socketId, channelName }) =>
        signer.authorizeChannel(socketId, channelName, channelName.startsWith("presence-") ? member : undefined),
      ),
      userAuthentication: signed(({ socketId }) => signer.authenticateUser(socketId, { id: String(member.user_id) })),
    }),
  };
}

export function pusherClient(node, member, options) {
  const client = new Pusher(APP.key, clientOptions(node, member, options));
  cleanUp(() => client.disconnect());
  return client;
}

export function echoClient(node, member, options) {
  const echo = new Echo({ broadcaster: "reverb", key: APP.key, Pusher, ...clientOptions(node, member, options) });
  cleanUp(() => echo.disconnect());
  return echo;
}

/** A channel's events from its first `subscription_succeeded` on, as `[name, data]`. Rejects if it is refused. */
export async function subscribe(client, name) {
  const channel = client.subscribe(name);
  const events = new Mailbox();
  channel.bind_global((event, data) => events.push([event, data]));
  const [event, data] = await events.next();
  if (event !== "pusher:subscription_succeeded") throw Object.assign(new Error(data.error), data);
  return Object.assign(events, { channel });
}

export const memberIds = ({ channel }) => Object.keys(channel.members.members).sort();

/** Resolves with an Echo channel once it is subscribed. */
export const subscribed = (channel) =>
  new Promise((resolve, reject) => channel.subscribed(() => resolve(channel)).error(reject));

/** A bare socket, for what no client would send or show. */
export async function rawSocket({ url }, options) {
  const socket = new InboxSocket(`${url}/app/${APP.key}?protocol=7`, options);
  const id = JSON.parse((await socket.next()).data).socket_id;
  const join = (channel, member) => {
    const auth = /^(private|presence)-/.test(channel) ? signer.authorizeChannel(id, channel, member) : {};
    socket.send({ event: "pusher:subscribe", data: { channel, ...auth } });
    return socket.next();
  };
  return Object.assign(socket, { id, join });
}

/** An app's webhook endpoint. `answer` gives each request's status, or nothing to leave it hanging. */
export async function webhookEndpoint(answer = () => 200) {
  const accepted = new Mailbox();
  const requests = new Mailbox();
  const server = createServer(async (request, response) => {
    const rawBody = Buffer.concat(await request.toArray()).toString();
    const webhook = signer.webhook({ headers: request.headers, rawBody });
    const status = webhook.isValid() ? answer(webhook.getEvents()) : 401;
    requests.push({ status, headers: request.rawHeaders, events: webhook.getEvents() });
    if (status === 200) for (const event of webhook.getEvents()) accepted.push(event);
    if (status) response.writeHead(status).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => {
    server.close();
    server.closeAllConnections();
  });
  return { url: `http://127.0.0.1:${server.address().port}/hooks`, accepted, requests };
}

/** A link to the test's database that can be cut and mended. */
export async function databaseLink(db) {
  const target = new URL(db.url);
  const sockets = new Set();
  let isCut = false;
  const server = createTcpServer((client) => {
    if (isCut) return client.destroy();
    const upstream = connect(Number(target.port), target.hostname);
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => [client, upstream].map((end) => end.destroy()));
    }
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const cut = () => {
    isCut = true;
    for (const socket of sockets) socket.destroy();
  };
  cleanUp(() => {
    server.close();
    cut();
  });
  return {
    url: Object.assign(new URL(db.url), { hostname: "127.0.0.1", port: server.address().port }).href,
    cut,
    mend() {
      isCut = false;
    },
  };
}
