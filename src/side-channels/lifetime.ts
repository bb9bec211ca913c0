import type { Message } from "../messages/channel.ts";
import { textOf } from "../messages/json.ts";

/** The longest for which push services keep a message. */
export const MAX_TTL_SECONDS = 28 * 86_400;

/** Seconds until the last of the message's rows expires. Infinity if one of them never does. */
export function secondsToLive({ notifications }: Message): number {
  const expiries = notifications.map(({ value }) => Date.parse(textOf(value.expires_at)));
  const last = expiries.reduce((latest, expiry) => Math.max(latest, expiry), 0);
  return last > 0 ? Math.max(0, Math.floor((last - Date.now()) / 1000)) : Number.POSITIVE_INFINITY;
}
