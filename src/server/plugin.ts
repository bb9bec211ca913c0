import type { EventEmitter } from "node:events";
import type { FastifyInstance } from "fastify";
import fastifyPlugin from "fastify-plugin";
import { type FeedEvent, forwardFeed } from "../feed/forward.ts";
import { type PgbellEvents, type RouteOptions, registerRoutes } from "./features.ts";
import { createNode, type Node } from "./node.ts";
import { findUnknownOptions, withOptions } from "./options.ts";
import type { SettingOptions } from "./settings.ts";
import { findUnknownSettings, refuseMistakes } from "./unknown-settings.ts";

/** An option is a setting in camel case. What is left out is read from the environment. */
export interface PgbellOptions extends RouteOptions, SettingOptions {}

export interface Pgbell extends EventEmitter<PgbellEvents> {
  /** Calls `listener` on this node for every change of every inbox, in order. Returns the way to stop. */
  subscribe(listener: (event: FeedEvent) => void | Promise<void>): () => void;
}

declare module "fastify" {
  interface FastifyInstance {
    pgbell: Pgbell;
  }
}

/** Keeps the node awake while a request or a socket is open. */
function holdDuringRequests(app: FastifyInstance, { hold, runtime: { feed } }: Node): void {
  app.addHook("onRequest", async (request, reply) => {
    const open = request.headers.upgrade ? request.raw.socket : reply.raw;
    if (!open.destroyed) open.once("close", hold());
    // What the feed knows of the database dates from when it was last awake.
    if (!open.destroyed && (feed.problem || request.routeOptions.url?.endsWith("/readyz"))) await feed.refresh();
  });
}

export async function mount(app: FastifyInstance, options: PgbellOptions, background = true): Promise<Node> {
  const env = withOptions(process.env, options);
  // Other variables with the prefix may be the app's own.
  refuseMistakes(findUnknownSettings(env));
  // Not through app.log, which is off unless the host has turned it on.
  for (const warning of refuseMistakes(findUnknownOptions(options))) process.emitWarning(warning, "PgbellWarning");
  const { identify, notifications } = options;
  const node = await createNode(env, app.log, { identify, notifications, background });
  if (!background) holdDuringRequests(app, node);
  const events = await registerRoutes(app, node, options);
  const subscribe: Pgbell["subscribe"] = (listener) =>
    forwardFeed(node.runtime.feed, listener, (err) => app.log.error({ err }, "A listener of the feed threw"));
  app.decorate("pgbell", Object.assign(events, { subscribe }));
  app.addHook("onReady", () =>
    node.start().catch(async (error: unknown) => {
      await node.runtime.db.close();
      throw error;
    }),
  );
  return node;
}

async function register(app: FastifyInstance, options: PgbellOptions): Promise<void> {
  await mount(app, options);
}

export const pgbell = fastifyPlugin(register, { name: "pgbell", fastify: "5.x" });
