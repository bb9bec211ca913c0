// How much a node takes up at once.
import type { Message } from "../../messages/channel.ts";

/** A message is taken while any room is left, so the most in flight is this and one more message. */
const ROOM_BYTES = 8 * 1024 * 1024;
const RECENT_MS = 100;

/** The room that all of a node's channels share for large messages. Small ones are bounded by their slots. */
export class LargeMessageRoom {
  #bytes = 0;
  #isOccupied = false;

  get isFree(): boolean {
    return !this.#isOccupied && this.#bytes < ROOM_BYTES;
  }

  /** Nobody else loads a large message meanwhile. Call it only while the room is free. */
  async occupy(load: () => Promise<void>): Promise<void> {
    this.#isOccupied = true;
    await load().finally(() => {
      this.#isOccupied = false;
    });
  }

  /** Answers the bytes to release. */
  fill({ notifications }: Message): number {
    const bytes = notifications.reduce((sum, { json }) => sum + json.length, 0);
    this.#bytes += bytes;
    return bytes;
  }

  release(bytes: number): void {
    this.#bytes -= bytes;
  }
}

/** Counts the deliveries that a channel has dealt with in the last tenth of a second. */
export class Throughput {
  readonly #entries: { at: number; count: number }[] = [];
  #sum = 0;

  add(count: number): void {
    this.recent();
    this.#entries.push({ at: performance.now(), count });
    this.#sum += count;
  }

  recent(): number {
    const oldest = performance.now() - RECENT_MS;
    while (this.#entries[0] && this.#entries[0].at < oldest) this.#sum -= this.#entries.shift()?.count ?? 0;
    return this.#sum;
  }
}
