import { EventEmitter } from "node:events";
import swagger from "@fastify/swagger";
import websocket from "@fastify/websocket";
import type { FastifyInstance, FastifyRequest } from "fastify";
import type { Identify } from "../auth/authenticator.ts";
import { SECRET_HINT } from "../config/readers.ts";
import { registerConsole } from "../console/plugin.ts";
import type { AnyNotifications } from "../define/types.ts";
import { type DeliveryEvents, registerDelivery } from "../delivery/plugin.ts";
import { serveAsset } from "../http/assets.ts";
import { acceptJsonBodies } from "../http/body.ts";
import { sendError } from "../http/errors.ts";
import { guardOrigins } from "../http/origins.ts";
import { registerInbox } from "../inbox/plugin.ts";
import type { Channel } from "../messages/channel.ts";
import { registerOperations } from "../operations/plugin.ts";
import { type PusherEvents, registerPusher } from "../pusher/plugin.ts";
import { registerSending } from "../sending/plugin.ts";
import { PgbellError } from "../shared/errors.ts";
import { VERSION } from "../shared/package.ts";
import { registerTransports } from "../transports/plugin.ts";
import { registerWatches } from "../watches/runner.ts";
import type { Node } from "./node.ts";

/** The largest message that any of the WebSocket routes takes; each has its own, lower limit. */
const MAX_WEBSOCKET_PAYLOAD = 1024 * 1024;

export type PgbellEvents = PusherEvents & DeliveryEvents;

export interface RouteOptions {
  /** Your own side channels. One that has a built-in channel's name replaces it. */
  channels?: readonly Channel[];
  /** The result of `defineNotifications`. */
  notifications?: AnyNotifications;
  prefix?: string;
  identify?: Identify;
}

/** Query strings carry tokens and signatures, so they are never logged. */
export function describeRequest({ method, url, ip }: FastifyRequest): {
  method: string;
  url: string;
  remoteAddress: string;
} {
  return { method, url: url.replace(/[?;#].*/s, ""), remoteAddress: ip };
}

/** Puts every feature of the node on `app`, and ties the node's end to the app's. */
export async function registerRoutes(
  app: FastifyInstance,
  node: Node,
  options: RouteOptions,
): Promise<EventEmitter<PgbellEvents>> {
  const { runtime } = node;
  const { tokens, allowedOrigins } = runtime.settings;
  const events = new EventEmitter<PgbellEvents>();
  // Clients come straight back. Fastify would answer 503 and leave their sockets open, which holds up its close.
  runtime.onStop(() => void app.server.on("upgrade", (_request, socket) => socket.destroy()));
  // Before @fastify/websocket's own hook, which would close the sockets without a code.
  app.addHook("preClose", () => node.stop());
  app.addHook("onClose", async () => {
    await node.stop();
    await runtime.db.close();
  });
  if (!app.hasDecorator("websocketServer"))
    await app.register(websocket, { options: { maxPayload: MAX_WEBSOCKET_PAYLOAD } });

  async function features(api: FastifyInstance): Promise<void> {
    await guardOrigins(api, allowedOrigins, options.identify !== undefined);
    await registerInbox(api, runtime);
    registerTransports(api, runtime);
    await registerSending(api, runtime);
    runtime.inEachShift(registerWatches);
    const attempts = await registerDelivery(api, runtime, options.channels, events);
    const speaksPusher = await registerPusher(api, runtime, events);
    registerOperations(api, runtime, attempts);
    await registerConsole(api, runtime);
    if (!(tokens.secret || tokens.publicKey || tokens.jwksUrl || options.identify || speaksPusher)) {
      throw new PgbellError("setting_missing", "Neither PGBELL_JWT_SECRET nor PGBELL_JWKS_URL is set.", {
        hint: `Set the secret with which your app signs its users' tokens, or PGBELL_JWT_PUBLIC_KEY. ${SECRET_HINT}`,
      });
    }
  }

  await app.register(
    async (scope) => {
      scope.setErrorHandler(sendError);
      acceptJsonBodies(scope);
      // A host's own @fastify/swagger sees these routes too, and would throw on security schemes that it lacks.
      scope.addHook("onRoute", (route) => {
        route.config = { ...route.config, pgbellHide: route.schema?.hide } as typeof route.config;
        route.schema = { ...route.schema, hide: true };
      });
      await scope.register(swagger, {
        decorator: "pgbellOpenApi",
        transform: ({ schema, url, route }) => ({
          url,
          schema: { ...schema, hide: (route.config as { pgbellHide?: boolean }).pgbellHide },
        }),
        openapi: {
          openapi: "3.1.0",
          info: { title: "pgbell", version: VERSION },
          components: {
            securitySchemes: {
              token: { type: "http", scheme: "bearer", bearerFormat: "JWT" },
              apiKey: { type: "http", scheme: "bearer" },
            },
          },
        },
      });
      const describeApi = scope.getDecorator<() => object>("pgbellOpenApi");
      scope.get("/openapi.json", { schema: { hide: true } }, async () => describeApi());
      const serveElement = serveAsset("pgbell.js");
      scope.get("/pgbell.js", { schema: { summary: "Defines <pgbell-inbox>" } }, (request, reply) => {
        serveElement(request, reply.header("access-control-allow-origin", "*"));
      });
      await scope.register(features);
    },
    { prefix: options.prefix ?? "", logSerializers: { req: describeRequest as (request: unknown) => never } },
  );
  return events;
}
