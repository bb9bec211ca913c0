import type { AddressInfo } from "node:net";
import * as fastify from "fastify";
import { MAX_HEADER_BYTES } from "../auth/tokens.ts";
import type { Env } from "../config/env.ts";
import { type AppSettings, readServerSettings, type ServerSettings } from "../config/server.ts";
import { isPassingFault } from "../db/faults.ts";
import { sendError } from "../http/errors.ts";
import { registerPlayground } from "../playground/plugin.ts";
import { codeOf, messageOf, PgbellError } from "../shared/errors.ts";
import { pause } from "../shared/timers.ts";
import { describeRequest, registerRoutes } from "./features.ts";
import { createNode } from "./node.ts";
import { findUnknownSettings, refuseMistakes } from "./unknown-settings.ts";

const START_RETRY_MS = 250;
export const REQUEST_GRACE_MS = 4000;
/** Room for every client of a node that has just died to connect at once; the kernel caps it at somaxconn. */
const LISTEN_BACKLOG = 65_535;

/** The stand-alone server. */
export interface Server {
  /** Resolves with the server's URL once it listens and changes flow. */
  start(): Promise<string>;
  close(): Promise<void>;
}

/** Fastify is the app's own copy. An older one has no LogController, and a newer one warns of the plain option. */
function requestLogging(disableRequestLogging: boolean): fastify.FastifyServerOptions {
  return fastify.LogController
    ? { logController: new fastify.LogController({ disableRequestLogging }) }
    : { disableRequestLogging };
}

/** A Fastify instance that serves nothing but pgbell. */
export function createApp(
  { logLevel, trustProxy }: AppSettings,
  logTo?: NodeJS.WritableStream,
): fastify.FastifyInstance {
  const app = fastify.default({
    ...requestLogging(logLevel !== "debug"),
    logger: { level: logLevel, stream: logTo, serializers: { req: describeRequest } },
    // A migration takes as long as it takes.
    pluginTimeout: 0,
    requestTimeout: 60_000,
    http: { maxHeaderSize: MAX_HEADER_BYTES },
    trustProxy,
    // The schemas are pgbell's own. Checking and optimizing them would be half of the time that a node takes to start.
    ajv: { customOptions: { validateSchema: false, meta: false, code: { optimize: false } } },
    frameworkErrors(error, request, reply) {
      // No hook runs for such a request, and nothing else would close a refused upgrade.
      reply.raw.once("finish", () => request.raw.socket.destroy());
      sendError(
        new PgbellError("url_invalid", "The URL cannot be read.", { hint: "Percent-encode it.", cause: error }),
        request,
        reply,
      );
    },
  });
  app.addHook("preClose", async () => {
    // Node does not count a connection that has yet to send a request as idle, and would wait for it.
    setTimeout(() => app.server.closeAllConnections(), REQUEST_GRACE_MS).unref();
  });
  app.setErrorHandler(sendError);
  app.setNotFoundHandler((request, reply) => {
    const { method, url } = describeRequest(request);
    const hint = "/openapi.json lists the routes.";
    sendError(
      new PgbellError("route_unknown", `There is no route ${method} ${url}.`, { hint, status: 404 }),
      request,
      reply,
    );
  });
  return app;
}

async function listen(app: fastify.FastifyInstance, { host, port }: ServerSettings): Promise<void> {
  if (app.server.listening) return;
  await app.listen({ host, port, backlog: LISTEN_BACKLOG }).catch((cause: unknown) => {
    throw codeOf(cause) === "EADDRINUSE"
      ? new PgbellError("port_in_use", `Port ${port} is already in use.`, {
          hint: "Stop what uses it, or set PORT to another.",
          cause,
        })
      : new PgbellError("listen_failed", `Cannot listen on ${host}:${port}: ${messageOf(cause)}.`, {
          hint: "Check HOST and PORT.",
          cause,
        });
  });
}

export async function createServer(env: Env, { playground = false } = {}): Promise<Server> {
  const settings = readServerSettings(env);
  const app = createApp(settings);
  for (const warning of refuseMistakes(findUnknownSettings(env))) app.log.warn(warning);
  const node = await createNode(env, app.log, { isStandalone: true });
  await registerRoutes(app, node, {});
  if (playground) await registerPlayground(app, node.runtime);

  /** While the database is away the server already answers, with 503, so that a brief outage fails no deployment. */
  async function startNode(): Promise<void> {
    const deadline = Date.now() + settings.startTimeoutSeconds * 1000;
    for (;;) {
      try {
        return await node.start();
      } catch (error) {
        if (node.runtime.stopping.aborted || !isPassingFault(error) || Date.now() >= deadline) throw error;
        await listen(app, settings);
        await pause(START_RETRY_MS);
      }
    }
  }

  return {
    async start() {
      await startNode();
      await listen(app, settings);
      const { address, family, port } = app.server.address() as AddressInfo;
      return `http://${family === "IPv6" ? `[${address}]` : address}:${port}`;
    },
    close: () => app.close(),
  };
}
