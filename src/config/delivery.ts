import { type Env, invalidSetting } from "./env.ts";
import { duration, httpUrl, integer, type ListReader, SECONDS_PER_UNIT, splitList } from "./readers.ts";
import { type Reader, readSettings, setting, type ValuesOf } from "./setting.ts";

const channelNames: ListReader<string[]> = (given) => splitList(given).filter((name) => name !== "none");

const timeout: typeof duration = (given, name, env) => {
  const seconds = duration(given, name, env);
  if (seconds <= 600) return seconds;
  throw invalidSetting(`${name} is too long.`, "Set it to 10m at most.");
};

const publicUrl: Reader<string> = (given, name, env) => {
  const { origin, pathname, href } = new URL(httpUrl(given, name, env));
  if (href === origin + pathname) return href.replace(/\/+$/, "");
  throw invalidSetting(`${name} has a login, a query or a fragment.`, "Give only the origin and the path.");
};

export interface Rate {
  limit: number;
  seconds: number;
}

const rates: ListReader<ReadonlyMap<string, Rate>> = (given, name) => {
  const byChannel = new Map<string, Rate>();
  for (const item of splitList(given)) {
    const [, channel, limit, unit = ""] = /^([\w-]+)\s*=\s*([1-9]\d{0,8})\s*\/\s*(\w)$/.exec(item) ?? [];
    const seconds = SECONDS_PER_UNIT[unit];
    if (!channel || !seconds) {
      throw invalidSetting(`${name} has "${item}".`, "Write mail=10/s: a channel, a whole number, and s, m, h or d.");
    }
    if (byChannel.has(channel)) throw invalidSetting(`${name} names ${channel} twice.`, "Give it one rate.");
    byChannel.set(channel, { limit: Number(limit), seconds });
  }
  return byChannel;
};

export const DELIVERY_SETTINGS = {
  channels: setting("PGBELL_DELIVERY_CHANNELS", channelNames, "The only channels that this node sends on, or `none`."),
  concurrency: setting("PGBELL_DELIVERY_CONCURRENCY", integer(1, 1000), "Attempts at once, per channel and node.", {
    default: "16",
  }),
  rates: setting("PGBELL_DELIVERY_RATES", rates, "The most that all nodes together send, as `mail=10/s,sms=100/m`."),
  timeoutSeconds: setting("PGBELL_DELIVERY_TIMEOUT", timeout, "How long an attempt may take; up to `10m`.", {
    default: "20s",
  }),
  maxAttempts: setting("PGBELL_DELIVERY_MAX_ATTEMPTS", integer(1, 100), "Attempts until a dead letter.", {
    default: "12",
  }),
  maxAgeSeconds: setting("PGBELL_DELIVERY_MAX_AGE", duration, "How long overdue a delivery may be.", { default: "1d" }),
  retentionSeconds: setting("PGBELL_DELIVERY_RETENTION", duration, "How long finished deliveries are kept.", {
    default: "30d",
  }),
  publicUrl: setting("PGBELL_PUBLIC_URL", publicUrl, "Where recipients reach a node. Turns on unsubscribe links."),
};

export type DeliverySettings = ValuesOf<typeof DELIVERY_SETTINGS>;

export function readDeliverySettings(env: Env): DeliverySettings {
  return readSettings(env, DELIVERY_SETTINGS);
}
