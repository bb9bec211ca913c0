import { createHash } from "node:crypto";
import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { type Identity, unauthorized } from "../../auth/identity.ts";
import { isPassingFault } from "../../db/faults.ts";
import { parseJsonBody, readBodiesWith } from "../../http/body.ts";
import { requireDatabase } from "../../runtime/runtime.ts";
import { PgbellError } from "../../shared/errors.ts";
import { isJsonObject, isStorableText, type JsonObject } from "../../shared/json.ts";
import { memberTexts, objectText } from "../../shared/json-text.ts";
import { DEFAULT_RECIPIENT_TYPE, type Recipient } from "../../shared/recipient.ts";
import { readMember } from "../channels/member.ts";
import { checkChannelName, checkSocketId } from "../protocol/limits.ts";
import { isEncrypted, isPresence, needsSignature, ownChannel } from "../protocol/names.ts";
import type { Service } from "../service.ts";
import { GUEST_TYPE, GuestIdentities } from "./guests.ts";
import { channelAuth, expiringChannelAuth, userAuth } from "./signatures.ts";

const MAX_BODY_BYTES = 16 * 1024;
const OWN_FIELDS = ["socket_id", "channel_name", "guest_token"];
const USER_TYPES = [DEFAULT_RECIPIENT_TYPE, "App\\Models\\User", "App\\User"];

interface Caller extends Identity {
  guestToken?: string;
}

/** Only the users' type goes without a prefix: team 7 must not pass for user 7. */
function userIdOf({ runtime }: Service, { type, id }: Recipient): string {
  const usual = runtime.settings.tokens.notifiableType;
  return (USER_TYPES.includes(usual) ? USER_TYPES : [usual]).includes(type) ? id : `${type}:${id}`;
}

function fieldsOf({ body }: FastifyRequest): JsonObject {
  return isJsonObject(body) ? body : {};
}

/**
 * The token's claims, with the request's further fields as texts. They go in `pgbell_params`, in place of any claim of
 * that name.
 */
function claimsFor({ claims }: Caller, request: FastifyRequest): JsonObject {
  const params = Object.entries(fieldsOf(request)).filter(([name]) => !OWN_FIELDS.includes(name));
  if (!params.flat().every((text) => isStorableText(String(text)))) {
    throw new PgbellError("value_invalid", "A field holds NUL, or half of a character.", { hint: "Leave it out." });
  }
  return { ...claims, pgbell_params: params.length > 0 ? Object.fromEntries(params) : undefined };
}

/** A JSON body's fields as a form would have them: as texts, with numbers as they were written. */
function readFields(text: string): JsonObject {
  if (!text.startsWith("{")) return Object.fromEntries(new URLSearchParams(text));
  parseJsonBody(text);
  const given = [...memberTexts(text)].filter(([, json]) => json !== "null");
  return Object.fromEntries(given.map(([name, json]) => [name, json.startsWith('"') ? JSON.parse(json) : json]));
}

function forbidden(code: string, message: string, hint: string): PgbellError {
  return new PgbellError(code, message, { hint, status: 403 });
}

/** The hook's answer as JSON text, if it lets the caller in. */
async function askHook({ runtime }: Service, channel: string, { recipient, claims }: Caller): Promise<string> {
  requireDatabase(runtime);
  const [{ verdict }] = await runtime.db.sqlFor(recipient)<[{ verdict: string | null }]>`
    select pgbell.authorize(${channel}::text, ${recipient.id}::text, ${recipient.type}::text,
      ${JSON.stringify(claims)}::text::jsonb)::text as verdict`.catch((cause: unknown) => {
    if (isPassingFault(cause)) throw cause;
    // The hook's own words may tell of rows that the caller must not see, so only the log has them.
    runtime.log.error({ err: cause, channel }, "The hook pgbell.authorize failed");
    throw forbidden("authorize_failed", "The hook pgbell.authorize failed.", "The node's log has the cause.");
  });
  if (verdict === "true" || verdict?.startsWith("{")) return verdict;
  throw forbidden(
    "channel_forbidden",
    "The caller may not join this channel.",
    "Allow it in the hook pgbell.authorize.",
  );
}

function toChannelData(verdict: string, defaultId: string): string {
  const info = memberTexts(verdict);
  const userId = info.get("user_id") ?? JSON.stringify(defaultId);
  const channelData = `{"user_id":${userId},"user_info":${objectText(info)}}`;
  readMember(channelData, "user_id");
  return channelData;
}

function sharedSecret({ settings: { encryptionKey } }: Service, channel: string): string {
  if (encryptionKey) return createHash("sha256").update(channel).update(encryptionKey).digest("base64");
  throw forbidden(
    "encryption_key_missing",
    "The node has no key for encrypted channels.",
    "Authorize them in your own backend, or set PGBELL_PUSHER_ENCRYPTION_KEY.",
  );
}

/** Signs for apps that have no auth endpoint of their own. It needs a scope of its own, for form bodies. */
export function declareAuthRoutes(app: FastifyInstance, service: Service): void {
  const { runtime, settings } = service;
  const guests = settings.guests ? new GuestIdentities(settings.app, runtime.settings.requestsPerMinute) : undefined;

  readBodiesWith(app, (body) => readFields(body.toString().trim()), MAX_BODY_BYTES);
  app.addHook("onRequest", async (_request, reply) => {
    reply.header("cache-control", "no-store");
  });

  async function identify(request: FastifyRequest, reply: FastifyReply): Promise<Caller> {
    const identity = await runtime.auth.fromRequest(request);
    if (identity) return identity;
    if (!guests) {
      const hint = "Send the header Authorization: Bearer <JWT>, or let guests in with PGBELL_GUESTS=true.";
      throw unauthorized("token_missing", "The request has no token.", hint);
    }
    const { guest_token, socket_id } = fieldsOf(request);
    const { id, token } = guests.identify(request, reply, guest_token, checkSocketId(socket_id));
    return {
      recipient: { type: GUEST_TYPE, id },
      expiresAtMs: Infinity,
      claims: {},
      wall: undefined,
      guestToken: token,
    };
  }

  app.post("/broadcasting/auth", { schema: { summary: "Pusher: authorize a channel" } }, async (request, reply) => {
    const caller = await identify(request, reply);
    const { recipient, guestToken } = caller;
    const socketId = checkSocketId(fieldsOf(request).socket_id);
    const channel = checkChannelName(fieldsOf(request).channel_name);
    if (!needsSignature(channel)) {
      throw forbidden(
        "channel_public",
        "Only private and presence channels are authorized.",
        "Subscribe without auth.",
      );
    }
    const isOwn = guestToken === undefined && channel === ownChannel(runtime.feed.canonical(recipient), settings);
    if (isOwn && caller.wall) {
      throw forbidden(
        "channel_forbidden",
        "A token with a wall cannot join its recipient's own channel, which carries the whole inbox.",
        "Read the inbox from /ws, or use a token without a wall.",
      );
    }
    const verdict = isOwn ? "true" : await askHook(service, channel, { ...caller, claims: claimsFor(caller, request) });
    const channelData = isPresence(channel) ? toChannelData(verdict, userIdOf(service, recipient)) : undefined;
    return {
      auth: isOwn
        ? expiringChannelAuth(settings.app, socketId, channel, caller.expiresAtMs)
        : channelAuth(settings.app, socketId, channel, channelData),
      channel_data: channelData,
      shared_secret: isEncrypted(channel) ? sharedSecret(service, channel) : undefined,
      guest_token: guestToken,
    };
  });

  app.post("/broadcasting/user-auth", { schema: { summary: "Pusher: sign a user in" } }, async (request, reply) => {
    const { recipient, guestToken } = await identify(request, reply);
    const userData = JSON.stringify({ id: userIdOf(service, recipient) });
    const auth = userAuth(settings.app, checkSocketId(fieldsOf(request).socket_id), userData);
    return { auth, user_data: userData, guest_token: guestToken };
  });

  app.post("/broadcasting/guest", { schema: { summary: "Get or renew a guest identity" } }, async (request, reply) => {
    if (!guests) throw forbidden("guests_off", "Guests are turned off.", "Set PGBELL_GUESTS=true.");
    const { id, token } = guests.identify(request, reply, fieldsOf(request).guest_token);
    return { id, guest_token: token };
  });
}
