import type { Prepared } from "./batch.ts";

/** Longer than a delivery can take from its claim to its start. */
const REMEMBERED_MS = 60_000;
export const EVERYTHING = "";

export const addressKey = (address: string): string => `to ${address}`;

/**
 * What has happened on a channel that a load before it cannot know of: a refusal, or a deletion. A key is `EVERYTHING`,
 * an `addressKey`, the id of a notification, or the hash of a recipient.
 */
export class Outdated {
  /** In the order of their times, which are by `performance.now()`. */
  readonly #marks = new Map<string, number>();

  /** Until a refusal is recorded, later loads do not know of it either: mark it as not yet known, and again once it is. */
  mark(key: string, isKnown = true): void {
    const now = performance.now();
    for (const [old, at] of this.#marks) {
      if (now - at < REMEMBERED_MS) break;
      this.#marks.delete(old);
    }
    this.#marks.delete(key);
    this.#marks.set(key, isKnown ? now : now + REMEMBERED_MS);
  }

  concerns({ message, delivery }: Prepared, claimedAt: number): boolean {
    if (this.#marks.size === 0) return false;
    const keys = [
      EVERYTHING,
      addressKey(message.address),
      delivery.claimed.recipient,
      ...message.notifications.map(({ value }) => value.id),
    ];
    return keys.some((key) => (this.#marks.get(String(key)) ?? 0) > claimedAt);
  }
}
