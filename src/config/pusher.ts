import { PgbellError } from "../shared/errors.ts";
import { type Env, invalidSetting, readText } from "./env.ts";
import { boolean, durationUpTo, httpUrl, integer, type ListReader, list, oneOf, splitList, text } from "./readers.ts";
import { type ReverbSettings, readAsLaravel, readReverbSettings } from "./reverb.ts";
import { readSetting, readSettings, setting, type ValuesOf } from "./setting.ts";

const WEBHOOK_EVENTS = [
  "channel_occupied",
  "channel_vacated",
  "member_added",
  "member_removed",
  "client_event",
  "cache_miss",
] as const;

export interface PusherApp {
  id: string;
  key: string;
  secret: string;
}

/** In Laravel's `.env` a quoted class name needs doubled backslashes, and PHP code often puts one in front. */
function toClassName(name: string): string {
  return name.replace(/\\+/g, "\\").replace(/^\\/, "");
}

/** A Laravel `.env` often holds both sets. The one that Laravel broadcasts through goes first. */
function readApp(env: Env): PusherApp | undefined {
  const driver = readText(env, "BROADCAST_CONNECTION") ?? readText(env, "BROADCAST_DRIVER");
  let incomplete: string[] | undefined;
  for (const prefix of driver === "reverb" ? ["REVERB", "PUSHER"] : ["PUSHER", "REVERB"]) {
    const names = ["ID", "KEY", "SECRET"].map((part) => `${prefix}_APP_${part}`);
    const [id, key, secret] = names.map((name) => readAsLaravel(env, name));
    if (id && key && secret) return { id, key, secret };
    if (id || key || secret) incomplete ??= names.filter((name) => !readAsLaravel(env, name));
    if (incomplete && prefix.toLowerCase() === driver) break;
  }
  if (!incomplete) return undefined;
  throw new PgbellError("setting_missing", `The Pusher protocol also needs ${incomplete.join(" and ")}.`, {
    hint: "Set the app's id, key and secret, as your backend has them, or none of the three.",
  });
}

function encryptionKey(given: string, name: string): Buffer {
  const key = Buffer.from(given, "base64");
  if (key.length === 32) return key;
  throw invalidSetting(
    `${name} is not 32 bytes in base64.`,
    "Use the encryption master key of your Pusher server SDK.",
  );
}

const echoTypes: ListReader<string[]> = (given) => splitList(given).flatMap((type) => [type, toClassName(type)]);

/** From a `notifiable_type` to the class that names its channel. */
const morphMap: ListReader<ReadonlyMap<string, string>> = (given, name) => {
  const pairs = splitList(given).map((pair): [string, string] => {
    const [alias, className, extra] = pair.split("=").map((part) => part.trim());
    if (alias && className && extra === undefined) return [alias, toClassName(className)];
    throw invalidSetting(`${name} holds "${pair}".`, "List pairs such as user=App\\Models\\User.");
  });
  return new Map(pairs);
};

/** `readApp` reads these together with REVERB_SETTINGS. */
export const PUSHER_APP_SETTINGS = {
  id: setting("PUSHER_APP_ID", text, "With the key and the secret, turns the protocol on."),
  key: setting("PUSHER_APP_KEY", text, "As your backend and your pages have it."),
  secret: setting("PUSHER_APP_SECRET", text, "As your backend has it."),
};

/** Laravel's names, which the plugin does not take as options. */
export const REVERB_SETTINGS = {
  id: setting("REVERB_APP_ID", text, "In place of `PUSHER_APP_ID`."),
  key: setting("REVERB_APP_KEY", text, "In place of `PUSHER_APP_KEY`."),
  secret: setting("REVERB_APP_SECRET", text, "In place of `PUSHER_APP_SECRET`."),
};

export const PUSHER_SETTINGS = {
  echoTypes: setting("PGBELL_ECHO_TYPES", echoTypes, "The types, or `*`, whose new rows go to Echo.", { default: "" }),
  morphMap: setting("PGBELL_ECHO_MORPH_MAP", morphMap, "Aliases and their classes: `user=App\\Models\\User`.", {
    default: "",
  }),
  guests: setting("PGBELL_GUESTS", boolean, "Lets callers without a token ask for channels.", { default: "false" }),
  clientEventsPerSecond: setting(
    "PGBELL_CLIENT_EVENTS_PER_SECOND",
    integer(0, 10_000),
    "The most client events of one socket; 0 turns them off.",
    { default: "50" },
  ),
  maxChannelsPerSocket: setting(
    "PGBELL_MAX_CHANNELS_PER_SOCKET",
    integer(1, 100_000),
    "The most channels of one socket.",
    { default: "200" },
  ),
  maxMembers: setting("PGBELL_MAX_PRESENCE_MEMBERS", integer(1, 100_000), "The most members of one presence channel.", {
    default: "1000",
  }),
  presenceTimeoutSeconds: setting(
    "PGBELL_PRESENCE_TIMEOUT",
    durationUpTo(3600),
    "How long a silent node keeps its members; at most `1h`.",
    { default: "20s" },
  ),
  sendsSubscriptionCount: setting("PGBELL_PUSHER_SUBSCRIPTION_COUNT", boolean, "Sends `pusher:subscription_count`.", {
    default: "false",
  }),
  encryptionKey: setting("PGBELL_PUSHER_ENCRYPTION_KEY", encryptionKey, "Your SDK's master key, in base64."),
  webhookUrl: setting("PGBELL_PUSHER_WEBHOOK_URL", httpUrl, "Turns Pusher's webhooks on."),
  webhookEvents: setting(
    "PGBELL_PUSHER_WEBHOOK_EVENTS",
    list(oneOf<string>(WEBHOOK_EVENTS)),
    "The events that those webhooks report.",
    { default: WEBHOOK_EVENTS.join(", ") },
  ),
  webhookTimeoutSeconds: setting(
    "PGBELL_PUSHER_WEBHOOK_TIMEOUT",
    durationUpTo(60),
    "How long one webhook may take; at most `60s`.",
    { default: "10s" },
  ),
};

export interface PusherSettings extends ValuesOf<typeof PUSHER_SETTINGS> {
  app: PusherApp;
  reverb: ReverbSettings;
}

/** Undefined while the Pusher protocol is off. Without a URL there are no webhook events. */
export function readPusherSettings(env: Env): PusherSettings | undefined {
  const app = readApp(env);
  if (!app) return undefined;
  const { webhookEvents, ...others } = PUSHER_SETTINGS;
  const settings = readSettings(env, others);
  const { reverb } = readReverbSettings(env);
  if (!["members", "all"].includes(reverb.clientEventsFrom ?? "members")) settings.clientEventsPerSecond = 0;
  return { app, reverb, ...settings, webhookEvents: settings.webhookUrl ? readSetting(env, webhookEvents) : [] };
}
