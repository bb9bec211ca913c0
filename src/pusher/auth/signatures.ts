import { createHash, createHmac } from "node:crypto";
import { unauthorized } from "../../auth/identity.ts";
import { sameSecret } from "../../auth/secrets.ts";
import type { PusherApp } from "../../config/pusher.ts";
import { percentDecode } from "../../shared/percent-decode.ts";

const MAX_CLOCK_SKEW_SECONDS = 600;
const CHECK_CREDENTIALS = "Give your backend the same app id, key and secret as the node.";

export function sign(app: PusherApp, text: string): string {
  return createHmac("sha256", app.secret).update(text).digest("hex");
}

/**
 * Pusher signs `name:channel_data`, so the signature for the name `a:b` would also be that for `a` with the data `b`.
 * Its SDKs sign no name with a colon, and pgbell signs those in a form of its own that cannot be read in two ways.
 */
export function channelAuth(app: PusherApp, socketId: string, channel: string, channelData = ""): string {
  const text = channel.includes(":")
    ? `${socketId}::channel::${JSON.stringify([channel, channelData])}`
    : `${socketId}:${channel}${channelData && `:${channelData}`}`;
  return `${app.key}:${sign(app, text)}`;
}

/** For a recipient's own channel, which carries the inbox, and so must end with the session that opened it. */
export function expiringChannelAuth(app: PusherApp, socketId: string, channel: string, expiresAtMs: number): string {
  const until = Math.min(Math.floor(expiresAtMs), Number.MAX_SAFE_INTEGER);
  return `${app.key}:${sign(app, `${socketId}::until::${JSON.stringify([channel, until])}`)}@${until}`;
}

/** The time that an `expiringChannelAuth` names, unchecked. Undefined for any other kind. */
export function expiryOf(auth: unknown): number | undefined {
  const until = typeof auth === "string" ? /@(\d{1,16})$/.exec(auth)?.[1] : undefined;
  return until === undefined ? undefined : Number(until);
}

export function userAuth(app: PusherApp, socketId: string, userData: string): string {
  return `${app.key}:${sign(app, `${socketId}::user::${userData}`)}`;
}

export function checkAuth(given: unknown, expected: string): void {
  if (typeof given === "string" && sameSecret(given, expected)) return;
  throw unauthorized(
    "signature_invalid",
    "The auth signature is missing, or is not for this socket.",
    CHECK_CREDENTIALS,
  );
}

interface SignedRequest {
  method: string;
  /** As on the wire, with the query. */
  url: string;
  /** Where the routes are mounted. */
  prefix: string;
  body: Buffer;
}

/**
 * SDKs differ in what they sign: the path with or without its mount prefix and its escapes, and a + in the query as
 * itself or as a space. Each reading needs the secret, so any of them will do.
 */
export function checkRequest(app: PusherApp, { method, url, prefix, body }: SignedRequest): void {
  const [, path = "", query = ""] = /^([^?]*)\??(.*)$/s.exec(url) ?? [];
  const parameters = new URLSearchParams(query);
  const signature = parameters.get("auth_signature") ?? "";
  const paths = [path, path.slice(prefix.replace(/\/$/, "").length)].flatMap((one) => [one, percentDecode(one)]);
  const queries = [parameters, new URLSearchParams(query.replaceAll("+", "%2B"))].map((reading) => {
    reading.delete("auth_signature");
    reading.sort();
    return [...reading].map(([name, value]) => `${name}=${value}`).join("&");
  });
  const texts = new Set(paths.flatMap((one) => queries.map((signed) => `${method}\n${one}\n${signed}`)));
  if (parameters.get("auth_key") !== app.key || ![...texts].some((text) => sameSecret(signature, sign(app, text)))) {
    throw unauthorized("signature_invalid", "The request's auth_key or auth_signature is wrong.", CHECK_CREDENTIALS);
  }
  if (!(Math.abs(Date.now() / 1000 - Number(parameters.get("auth_timestamp"))) <= MAX_CLOCK_SKEW_SECONDS)) {
    throw unauthorized(
      "signature_expired",
      `The auth_timestamp is over ${MAX_CLOCK_SKEW_SECONDS} seconds from the node's time.`,
      "Sign each request anew, and check both clocks.",
    );
  }
  const digest = parameters.get("body_md5");
  if ((body.length > 0 || digest !== null) && digest !== createHash("md5").update(body).digest("hex")) {
    throw unauthorized("signature_invalid", "The body_md5 is not that of the body.", "Send the very bytes you signed.");
  }
}
