import { type Env, invalidSetting, readDuration, readHttpUrl, readInteger, readList } from "./env.ts";

const DAY_SECONDS = 86_400;
const LONGEST_TIMEOUT_SECONDS = 600;

export interface DeliverySettings {
  /** The only channels that this node sends on; undefined for all that are on. */
  channels: readonly string[] | undefined;
  /** Attempts at once, per channel and node. */
  concurrency: number;
  timeoutSeconds: number;
  maxAttempts: number;
  maxAgeSeconds: number;
  retentionSeconds: number;
  /** Where recipients reach this node, without a final slash. Unsubscribe links need it. */
  publicUrl: string | undefined;
}

function readTimeout(env: Env): number {
  const seconds = readDuration(env, "PGBELL_DELIVERY_TIMEOUT") ?? 20;
  if (seconds <= LONGEST_TIMEOUT_SECONDS) return seconds;
  throw invalidSetting("PGBELL_DELIVERY_TIMEOUT is too long.", "Set it to 10m at most.");
}

function readPublicUrl(env: Env): string | undefined {
  const text = readHttpUrl(env, "PGBELL_PUBLIC_URL");
  if (text === undefined) return undefined;
  const { origin, pathname, href } = new URL(text);
  if (href === origin + pathname) return href.replace(/\/+$/, "");
  throw invalidSetting("PGBELL_PUBLIC_URL has a login, a query or a fragment.", "Give only the origin and the path.");
}

export function readDeliverySettings(env: Env): DeliverySettings {
  return {
    channels: readList(env, "PGBELL_DELIVERY_CHANNELS")?.filter((name) => name !== "none"),
    concurrency: readInteger(env, "PGBELL_DELIVERY_CONCURRENCY", 1, 1000) ?? 16,
    timeoutSeconds: readTimeout(env),
    maxAttempts: readInteger(env, "PGBELL_DELIVERY_MAX_ATTEMPTS", 1, 100) ?? 12,
    maxAgeSeconds: readDuration(env, "PGBELL_DELIVERY_MAX_AGE") ?? DAY_SECONDS,
    retentionSeconds: readDuration(env, "PGBELL_DELIVERY_RETENTION") ?? 30 * DAY_SECONDS,
    publicUrl: readPublicUrl(env),
  };
}
