import type { FastifyInstance, FastifyRequest } from "fastify";
import { Type } from "typebox";
import { CHANNEL_SETTINGS } from "../config/channels.ts";
import { readIfSet, readSetting } from "../config/setting.ts";
import { serveAsset } from "../http/assets.ts";
import { FROM_ANY_ORIGIN } from "../http/origins.ts";
import { identityOf, recipientOf, recipientRoutes } from "../http/recipient-routes.ts";
import { dig } from "../messages/json.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { PgbellError } from "../shared/errors.ts";
import { makeScope } from "../shared/scope.ts";
import { checkUrl, privateAddress } from "../side-channels/outbound/guard.ts";
import { isPublicAddress } from "../side-channels/outbound/ranges.ts";
import { subscriptionKeys, webpush } from "../side-channels/webpush.ts";

const MAX_DEVICES = 20;
/** The app may have made more routes of its own. A message goes to this many at most. */
const MAX_LISTED = 100;
const ADDRESS = /^[!-~]{1,2048}$/;

const Device = Type.Object({
  channel: Type.Optional(Type.Unknown({ description: '"webpush" or "fcm"' })),
  subscription: Type.Optional(Type.Unknown({ description: "For webpush: the JSON of a PushSubscription" })),
  token: Type.Optional(Type.Unknown({ description: "For fcm: a registration token or an installation id" })),
});

function invalidDevice(fault: string): PgbellError {
  return new PgbellError("device_invalid", fault, {
    hint: 'Send {"channel": "webpush", "subscription": <a PushSubscription as JSON>}, or {"channel": "fcm", "token": "…"}.',
  });
}

function readDevice({ channel, subscription, token }: Type.Static<typeof Device>): {
  channel: string;
  address: string;
} {
  if (channel !== "webpush" && channel !== "fcm") throw invalidDevice('The channel is neither "webpush" nor "fcm".');
  const address = channel === "fcm" ? token : dig(subscription, "endpoint");
  if (typeof address === "string" && ADDRESS.test(address)) return { channel, address };
  throw invalidDevice(
    `The ${channel === "fcm" ? "token" : "endpoint"} is not 1 to 2,048 characters of ASCII, without spaces.`,
  );
}

/** No name is looked up here. What it stands for is checked at each push, when it counts. */
function checkEndpoint(endpoint: string, allowsPrivate: boolean): void {
  const isUrl = URL.canParse(endpoint) && /^https?:\/\//i.test(endpoint);
  if (isUrl && !allowsPrivate) {
    const { hostname } = checkUrl(endpoint, isPublicAddress);
    if (/(^|\.)localhost\.?$/.test(hostname)) throw privateAddress(hostname);
  }
  if (!isUrl || !(allowsPrivate || /^https:/i.test(endpoint))) throw invalidDevice("The endpoint is not an HTTPS URL.");
}

/** A token with a wall sees and deletes only the devices that were registered behind the same wall. */
function wallOf(request: FastifyRequest): string | null {
  return makeScope({ wall: identityOf(request).wall })?.text ?? null;
}

export async function registerDevices(app: FastifyInstance, runtime: Runtime): Promise<void> {
  const { db, env } = runtime;
  const allowsPrivate = readSetting(env, CHANNEL_SETTINGS.allowPrivateUrls) ?? false;
  const publicKey = readIfSet(env, webpush.settings)?.publicKey ?? null;

  const serveWorker = serveAsset("delivery.js");
  const summary = "Shows pushes; for importScripts() in a service worker";
  app.get("/pgbell-sw.js", { schema: { summary }, config: FROM_ANY_ORIGIN }, (request, reply) => {
    serveWorker(request, reply.header("access-control-allow-origin", "*"));
  });

  await recipientRoutes(app, runtime, (routes) => {
    routes.get(
      "/api/devices",
      { schema: { summary: "The caller's devices, and the key to subscribe with" } },
      async (request) => {
        const { type, id } = recipientOf(request);
        const wall = wallOf(request);
        const [{ items }] = await db.sqlFor({ type, id })<[{ items: unknown[] }]>`
        select coalesce(json_agg(device), '[]') as items from (
          select channel, address, registered_at, disabled_at is not null as disabled from pgbell.routes
          where notifiable_type = ${type} and notifiable_id = coalesce(pgbell.to_id(${id})::text, ${id})
            and channel in ('webpush', 'fcm') and (${wall}::text is null or scope = ${wall}::text::jsonb)
          order by registered_at desc nulls last, address limit ${MAX_LISTED}
        ) device`;
        return { vapid_public_key: publicKey, items };
      },
    );

    routes.post(
      "/api/devices",
      { schema: { summary: "Registers a device for pushes", body: Device } },
      async (request, reply) => {
        const recipient = recipientOf(request);
        const { channel, address } = readDevice(request.body);
        // Nothing else of the request is stored: a route's options can choose links and addresses.
        const options = channel === "webpush" ? { keys: subscriptionKeys(dig(request.body.subscription, "keys")) } : {};
        if (channel === "webpush") {
          checkEndpoint(address, allowsPrivate);
          if (!options.keys)
            throw invalidDevice("The subscription's keys are not a P-256 point and 16 bytes, in base64url.");
        }
        await db.sqlFor(recipient)`
        select pgbell.register_device(${recipient.type}, ${recipient.id}, ${channel}, ${address},
          ${JSON.stringify(options)}::text::jsonb, ${wallOf(request)}::text::jsonb, ${MAX_DEVICES})`;
        return reply.code(201).send({ channel, address });
      },
    );

    routes.delete(
      "/api/devices",
      { schema: { summary: "Forgets one of the caller's devices", body: Device } },
      async (request, reply) => {
        const { type, id } = recipientOf(request);
        const { channel, address } = readDevice(request.body);
        const wall = wallOf(request);
        await db.sqlFor({ type, id })`
        delete from pgbell.routes
        where notifiable_type = ${type} and notifiable_id = coalesce(pgbell.to_id(${id})::text, ${id})
          and channel = ${channel} and address = ${address} and (${wall}::text is null or scope = ${wall}::text::jsonb)`;
        return reply.code(204).send();
      },
    );
  });
}
