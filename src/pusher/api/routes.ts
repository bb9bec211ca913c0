import type { FastifyInstance, FastifyRequest } from "fastify";
import { isUsableId } from "../../auth/identity.ts";
import { parseJsonBody, readBodiesWith } from "../../http/body.ts";
import { requireDatabase } from "../../runtime/runtime.ts";
import { PgbellError } from "../../shared/errors.ts";
import { checkRequest } from "../auth/signatures.ts";
import { checkChannelName } from "../protocol/limits.ts";
import { isPresence } from "../protocol/names.ts";
import type { Service } from "../service.ts";
import { type ChannelInfo, readChannelInfo } from "./channel-info.ts";
import { readBatch, readInfo, readTrigger, type Trigger } from "./triggers.ts";

const MAX_BODY_BYTES = 4 * 1024 * 1024;

/** Routes with a name in their path use a wildcard, since the router holds a named parameter to 100 characters. */
interface ApiRoute {
  Params: { appId: string; "*": string };
  Querystring: { info?: unknown; filter_by_prefix?: unknown };
}

function bodyOf({ body }: FastifyRequest): Buffer {
  return Buffer.isBuffer(body) ? body : Buffer.alloc(0);
}

/** Reads the channels' info first, since a failure after publishing would make the caller send the events twice. */
async function trigger(service: Service, triggers: Trigger[]): Promise<ChannelInfo["describe"]> {
  const asked = triggers.filter(({ info }) => info.length > 0);
  const channels = asked.flatMap(({ message }) => message.channels);
  const wanted = asked.flatMap(({ info }) => info);
  const { describe } = await readChannelInfo(service, channels, wanted);
  await service.publisher.publish(triggers);
  return describe;
}

function declareEvents(app: FastifyInstance, service: Service): void {
  app.post("/apps/:appId/events", { schema: { summary: "Pusher: trigger an event" } }, async (request) => {
    const { message, info } = readTrigger(parseJsonBody(bodyOf(request).toString()));
    const describe = await trigger(service, [{ message, info }]);
    if (info.length === 0) return {};
    return {
      channels: Object.fromEntries(message.channels.map((name) => [name, describe(name, info)])),
    };
  });

  app.post("/apps/:appId/batch_events", { schema: { summary: "Pusher: trigger several events" } }, async (request) => {
    const triggers = readBatch(parseJsonBody(bodyOf(request).toString()));
    const describe = await trigger(service, triggers);
    if (triggers.every(({ info }) => info.length === 0)) return {};
    return { batch: triggers.map(({ message, info }) => describe(message.channels[0] ?? "", info)) };
  });

  const schema = { summary: "Pusher: {user id}/terminate_connections" };
  app.post<ApiRoute>("/apps/:appId/users/*", { schema }, async (request) => {
    const userId = /^(.*)\/terminate_connections$/s.exec(request.params["*"])?.[1];
    if (!isUsableId(userId)) {
      throw new PgbellError("route_unknown", "The path names no user and action.", {
        hint: "Post to /users/{id}/terminate_connections.",
        status: 404,
      });
    }
    await service.publisher.publish([{ message: { kind: "terminate", userId } }]);
    return {};
  });
}

function declareQueries(app: FastifyInstance, service: Service): void {
  const { db } = service.runtime;

  app.get<ApiRoute>(
    "/apps/:appId/channels",
    { schema: { summary: "Pusher: the occupied channels" } },
    async ({ query }) => {
      const info = readInfo(query.info);
      const rows = await db.sqlFor("backend")<{ channel: string }[]>`
        select channel from pgbell.occupied_channels
        where starts_with(channel, ${String(query.filter_by_prefix ?? "")}) order by channel`;
      const names = rows.map(({ channel }) => channel);
      const { describe } = await readChannelInfo(service, info.length > 0 ? names : [], info);
      return { channels: Object.fromEntries(names.map((name) => [name, describe(name, info)])) };
    },
  );

  const schema = { summary: "Pusher: {channel}, or {channel}/users" };
  app.get<ApiRoute>("/apps/:appId/channels/*", { schema }, async ({ params, query }) => {
    const channel = checkChannelName(params["*"].replace(/\/users$/, ""));
    if (channel !== params["*"]) {
      if (!isPresence(channel)) {
        throw new PgbellError("channel_not_presence", "Only presence channels have users.", {
          hint: "Ask for a channel that starts with presence-.",
        });
      }
      const users = await db.sqlFor("backend")`
        select user_id as id from pgbell.presence where channel = ${channel} order by joined_at`;
      return { users };
    }
    const info = readInfo(query.info);
    const { isOccupied, describe } = await readChannelInfo(service, [channel], info);
    return { occupied: isOccupied(channel), ...describe(channel, info) };
  });

  app.get(
    "/apps/:appId/connections",
    { schema: { summary: "Reverb: the sockets that are in a channel" } },
    async () => {
      const [total] = await db.sqlFor("backend")`
      select coalesce(sum(connections), 0)::integer as connections from pgbell.channel_leases where expires_at > now()`;
      return total;
    },
  );
}

/** The signed HTTP API. It needs a scope of its own, since the signature covers the body's very bytes. */
export function declareHttpApi(app: FastifyInstance, service: Service): void {
  const { runtime, settings } = service;
  readBodiesWith(app, (body) => body, settings.reverb.maxRequestBytes ?? MAX_BODY_BYTES);
  app.addHook<ApiRoute>("preHandler", async (request) => {
    if (request.params.appId !== settings.app.id) {
      throw new PgbellError("app_unknown", "No app has this id.", {
        hint: "Give your backend the node's PUSHER_APP_ID or REVERB_APP_ID.",
        status: 404,
      });
    }
    checkRequest(settings.app, { method: request.method, url: request.url, prefix: app.prefix, body: bodyOf(request) });
    requireDatabase(runtime);
    if (service.reporter.conflict) throw service.reporter.conflict;
  });
  declareEvents(app, service);
  declareQueries(app, service);
}
