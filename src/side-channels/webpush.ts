import { createECDH, createHash, ECDH } from "node:crypto";
import { invalidSetting } from "../config/env.ts";
import { matching } from "../config/readers.ts";
import { type Reader, setting, type ValuesOf } from "../config/setting.ts";
import type { Message, Outcome } from "../messages/channel.ts";
import { dig } from "../messages/json.ts";
import { invalidOption, textOption } from "../messages/options.ts";
import { defineChannel, type OpenChannel } from "./definition.ts";
import { fitJson } from "./fit.ts";
import { MAX_TTL_SECONDS, secondsToLive } from "./lifetime.ts";
import { describe, invalidAddress, isSuccess, sent, urlFailure } from "./outcomes.ts";

/** Firefox for Android takes about 3,070 bytes, of which encryption needs 103. Nothing tells which browser subscribed. */
const MAX_PAYLOAD_BYTES = 2_900;
const DAY_SECONDS = 86_400;
/** A token lasts 12 hours, and Apple wants none renewed within the hour. */
const RENEW_AFTER_MS = 6 * 3_600_000;
const MAX_TOKENS = 1_000;
const KEYS_HINT = "`pgbell vapid` prints a pair.";
const ON_LOCALHOST =
  "Apple refuses pushes whose PGBELL_VAPID_SUBJECT is on localhost. Give a mailto: address that reaches you.";

/** In base64url without padding, if it is that many bytes in either base64. */
function keyOf(value: unknown, length: number): string | undefined {
  const key = Buffer.from(typeof value === "string" && /^[\w+/-]+={0,2}$/.test(value) ? value : "", "base64url");
  return key.length === length ? key.toString("base64url") : undefined;
}

/** A subscription's `keys`, unless nothing could be encrypted for them. */
export function subscriptionKeys(keys: unknown): { p256dh: string; auth: string } | undefined {
  const [p256dh, auth] = [keyOf(dig(keys, "p256dh"), 65), keyOf(dig(keys, "auth"), 16)];
  try {
    return p256dh && auth && ECDH.convertKey(p256dh, "prime256v1", "base64url") ? { p256dh, auth } : undefined;
  } catch {
    return undefined;
  }
}

function vapidKey(length: number): Reader<string> {
  return (given, name) => {
    const key = keyOf(given, length);
    if (key) return key;
    throw invalidSetting(`${name} is not ${length} bytes in base64url.`, KEYS_HINT);
  };
}

function publicKeyOf(privateKey: string): string | undefined {
  try {
    const pair = createECDH("prime256v1");
    pair.setPrivateKey(privateKey, "base64url");
    return pair.getPublicKey("base64url");
  } catch {
    return undefined;
  }
}

const contact = matching(
  /^(mailto:[^\s<>@]+@[^\s<>@]+|https:\/\/[\w.-]+(:\d{1,4})?(\/[^\s<>]*)?)$/,
  "a mailto: or https: URL",
  "Say how a push service can reach you, as in mailto:ops@acme.example.",
);

const SETTINGS = {
  publicKey: setting("PGBELL_VAPID_PUBLIC_KEY", vapidKey(65), "`pgbell vapid` prints a pair of keys.", {
    required: true,
  }),
  privateKey: setting("PGBELL_VAPID_PRIVATE_KEY", vapidKey(32), "The other of that pair.", { required: true }),
  subject: setting("PGBELL_VAPID_SUBJECT", contact, "How a push service reaches you: `mailto:…` or `https://…`.", {
    required: true,
  }),
};

/** Apple decodes a topic as base64url, which has no text of 4n+1 characters. */
function topicHeader(topic: string): string {
  return topic.length % 4 === 1 ? createHash("sha256").update(topic).digest("hex").slice(0, 32) : topic;
}

function headersOf(message: Message): Record<string, string> {
  const { options } = message;
  const ttl = textOption(options, "ttl") ?? String(DAY_SECONDS);
  const [urgency = "normal", topic] = [textOption(options, "urgency"), textOption(options, "topic")];
  if (!/^\d+$/.test(ttl) || Number(ttl) > MAX_TTL_SECONDS) throw invalidOption("ttl", "seconds, up to 28 days");
  if (!/^(very-low|low|normal|high)$/.test(urgency)) throw invalidOption("urgency", "very-low, low, normal or high");
  if (topic && !/^[\w-]{1,32}$/.test(topic)) throw invalidOption("topic", "up to 32 letters, digits, - and _");
  return {
    ttl: String(Math.min(Number(ttl), secondsToLive(message))),
    urgency,
    ...(topic && { topic: topicHeader(topic) }),
    "content-encoding": "aes128gcm",
    "content-type": "application/octet-stream",
  };
}

/** With `tag`, a push that is sent twice is shown once. */
function payloadOf({ id, subject, text, url, options }: Message): string {
  const rest = { url, icon: textOption(options, "icon"), tag: textOption(options, "topic") ?? id };
  const titled = fitJson(subject, MAX_PAYLOAD_BYTES, (title) => ({ title, body: "", ...rest }));
  const payload = JSON.stringify(fitJson(text, MAX_PAYLOAD_BYTES, (body) => ({ ...titled, body })));
  if (Buffer.byteLength(payload) <= MAX_PAYLOAD_BYTES) return payload;
  throw invalidOption("icon", "short enough to fit in a push beside the link");
}

function open({ publicKey, privateKey, subject }: ValuesOf<typeof SETTINGS>): OpenChannel {
  if (publicKeyOf(privateKey) !== publicKey) {
    throw invalidSetting("PGBELL_VAPID_PUBLIC_KEY and PGBELL_VAPID_PRIVATE_KEY are not a pair.", KEYS_HINT);
  }
  const tokens = new Map<string, { authorization: string; renewAt: number }>();
  return {
    secrets: [privateKey],
    warnings: /[@/]localhost\b/.test(subject) ? [ON_LOCALHOST] : [],
    async send(message, { http }): Promise<Outcome> {
      const { address, options } = message;
      if (!/^https?:/i.test(address) || !URL.canParse(address)) throw invalidAddress("a push subscription's endpoint");
      const keys = subscriptionKeys(options.keys);
      if (!keys) throw invalidOption("keys", "the p256dh and auth of a push subscription");
      const { encrypt, getVapidHeaders } = await import("web-push");
      const { origin } = new URL(address);
      let token = tokens.get(origin);
      if (!token || token.renewAt < Date.now()) {
        const { Authorization } = getVapidHeaders(origin, subject, publicKey, privateKey, "aes128gcm");
        token = { authorization: Authorization, renewAt: Date.now() + RENEW_AFTER_MS };
        if (tokens.size >= MAX_TOKENS) tokens.clear();
        tokens.set(origin, token);
      }
      const body = encrypt(keys.p256dh, keys.auth, payloadOf(message), "aes128gcm").cipherText;
      const headers = { ...headersOf(message), authorization: token.authorization };
      const response = await http({ url: address, headers, body });
      if (isSuccess(response)) return sent();
      const words = response.text.replace(/eyJ[\w.-]+/g, "[hidden]");
      const error = describe("The push service", response, words);
      if (response.status === 404 || response.status === 410) return { status: "dead", error };
      // Our own keys may be the wrong ones, so the device is not disabled. But a browser named this server, so it pauses nobody else.
      return [401, 403].includes(response.status)
        ? { status: "retry", error, pause: "address" }
        : urlFailure(response, error);
    },
  };
}

export const webpush = defineChannel({ name: "webpush", settings: SETTINGS, open });
