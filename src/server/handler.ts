import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { FastifyInstance, HTTPMethods } from "fastify";
import { readAppSettings } from "../config/server.ts";
import { acceptParsedBodies } from "../http/parsed-body.ts";
import { pause } from "../shared/timers.ts";
import { createApp, REQUEST_GRACE_MS } from "./app.ts";
import type { Drained, DrainOptions } from "./drain.ts";
import { answerFetch } from "./fetch.ts";
import type { Node } from "./node.ts";
import { mount, type Pgbell, type PgbellOptions } from "./plugin.ts";

export type { Drained, DrainOptions };

export interface HandlerOptions extends PgbellOptions {
  /** As PGBELL_LOG_LEVEL, but `warn` by default. */
  logLevel?: string;
  /** As PGBELL_TRUST_PROXY. */
  trustProxy?: boolean | string | string[];
  /** False for a serverless host: no timer runs and no query is made while no request is open, and `drain` does the work. */
  background?: boolean;
}

/** The functions need no `this`, so each can be handed over as it is. */
export interface Handler {
  /** Answers pgbell's routes. Any other request goes to `next`, or without one gets 404. */
  request(request: IncomingMessage, response: ServerResponse, next?: () => void): void;
  /** Answers every route but the WebSockets, for Next.js route handlers, Hono, SvelteKit and the like. */
  fetch(request: Request): Promise<Response>;
  /** Does what is due, until nothing is or the time is up. Several may run at once. */
  drain(options?: DrainOptions): Promise<Drained>;
  /** Takes pgbell's WebSockets. False if it has left the socket to the host. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): boolean;
  /** Ends pgbell's streams, background work and database connections. The server stays the host's to close. */
  close(): Promise<void>;
  /** What the Fastify plugin calls `app.pgbell`. */
  events: Pgbell;
}

/** Express cuts the path at which a handler is mounted off `url`, and keeps the whole here. */
type MountedRequest = IncomingMessage & { originalUrl?: string };

function isDecodable(url: string): boolean {
  try {
    decodeURI(url.replace(/\?.*/s, ""));
    return true;
  } catch {
    return false;
  }
}

/** The router itself claims every OPTIONS request and every malformed path, though they may be the host's. */
function hasRoute(app: FastifyInstance, { method, headers }: IncomingMessage, url: string | undefined): boolean {
  const wanted = method === "OPTIONS" ? headers["access-control-request-method"] : method;
  if (url === undefined || wanted === undefined || !isDecodable(url)) return false;
  return app.findRoute({ method: wanted as HTTPMethods, url }) !== null;
}

/** The host's server does the listening, so Fastify cannot wait for the requests that are under way. */
function finishRequestsOnClose(app: FastifyInstance): void {
  const open = new Set<ServerResponse>();
  const drained = new AbortController();
  let closing = false;
  app.addHook("onRequest", async (request, { raw }) => {
    if (request.ws || raw.destroyed) return;
    open.add(raw);
    raw.once("close", () => {
      open.delete(raw);
      if (closing && open.size === 0) drained.abort();
    });
  });
  app.addHook("preClose", async () => {
    closing = true;
    if (open.size > 0) await pause(REQUEST_GRACE_MS, drained.signal);
    for (const response of open) response.destroy();
  });
}

async function startApp({
  logLevel,
  trustProxy,
  background,
  ...options
}: HandlerOptions): Promise<[FastifyInstance, Node]> {
  const env = {
    PGBELL_LOG_LEVEL: logLevel ?? process.env.PGBELL_LOG_LEVEL,
    PGBELL_TRUST_PROXY: trustProxy?.toString() ?? process.env.PGBELL_TRUST_PROXY,
  };
  const app = createApp(readAppSettings(env, "warn"));
  acceptParsedBodies(app);
  const node = await mount(app, options, background);
  // After the plugin, so that its streams have been told to end by then.
  finishRequestsOnClose(app);
  await app.ready();
  return [app, node];
}

/** Starts a node for a `node:http` server, Express, a route handler or the like to mount. Resolves once changes flow. */
export async function createHandler(options: HandlerOptions = {}): Promise<Handler> {
  const [app, { drain }] = await startApp(options);
  const prefix = options.prefix?.replace(/^\/?(.*?)\/?$/, "/$1/");
  let closed: Promise<void> | undefined;

  function request(incoming: MountedRequest, response: ServerResponse, next?: () => void): void {
    const url = [incoming.originalUrl, incoming.url].find((candidate) => hasRoute(app, incoming, candidate));
    if (url === undefined && next) {
      next();
      return;
    }
    incoming.url = url ?? incoming.url;
    app.routing(incoming, response);
  }

  /** An upgrade that no listener answers stays open for good, so one that the host cannot want gets pgbell's 404. */
  function isUnwanted(incoming: IncomingMessage, socket: Duplex & { server?: Server }): boolean {
    const [listener, ...others] = socket.server?.listeners("upgrade") ?? [];
    const isUnderPrefix = prefix !== undefined && incoming.url?.startsWith(prefix) === true;
    return others.length === 0 && (listener === upgrade || isUnderPrefix);
  }

  function upgrade(incoming: IncomingMessage, socket: Duplex, head: Buffer): boolean {
    if (!hasRoute(app, incoming, incoming.url) && !isUnwanted(incoming, socket)) return false;
    app.server.emit("upgrade", incoming, socket, head);
    return true;
  }

  const fetch = (given: Request): Promise<Response> => answerFetch(app.server, given);
  return { request, fetch, upgrade, drain, close: () => (closed ??= app.close()), events: app.pgbell };
}
