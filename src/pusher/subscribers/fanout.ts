import { setImmediate as nextTurn } from "node:timers/promises";
import { type Outgoing, Packet } from "./packet.ts";
import type { Subscriber } from "./subscriber.ts";

const FLUSH_AFTER_BYTES = 1024 * 1024;
const FLUSH_AFTER_WRITES = 100_000;

type Audience = ReadonlyMap<Subscriber, unknown>;

/**
 * Writes events to subscribers, in order across channels. Neighbouring events for one audience share a buffer, and
 * all that a socket gets between two flushes leaves in one write.
 */
export class Fanout {
  #run: { audience: Audience; except: string | undefined; events: Outgoing[] } | undefined;
  #corked: Subscriber[] = [];
  #bytes = 0;
  #writes = 0;

  get isFull(): boolean {
    return this.#bytes >= FLUSH_AFTER_BYTES || this.#writes >= FLUSH_AFTER_WRITES;
  }

  /** `except` is a socket id. */
  send(audience: Audience, event: Outgoing, except?: string): void {
    if (audience.size === 0) return;
    this.#bytes += (event.data ?? event.json ?? "").length;
    if (this.#run?.audience === audience && this.#run.except === except) {
      this.#run.events.push(event);
      return;
    }
    this.writePending();
    this.#run = { audience, except, events: [event] };
  }

  /** Writes the gathered events to their subscribers. A subscriber that joins after this gets none of them. */
  writePending(): void {
    if (!this.#run) return;
    const { audience, except, events } = this.#run;
    this.#run = undefined;
    this.#writes += audience.size;
    const packet = new Packet(events);
    for (const subscriber of audience.keys()) {
      if (except !== undefined && subscriber.socketId === except) continue;
      if (subscriber.cork()) this.#corked.push(subscriber);
      subscriber.write(packet);
    }
  }

  /** Resolves once the readers that keep up have room again. */
  async flush(): Promise<void> {
    this.writePending();
    const congested = this.#corked.flatMap((subscriber) => subscriber.uncork() ?? []);
    if (this.isFull) congested.push(nextTurn());
    this.#corked = [];
    this.#bytes = 0;
    this.#writes = 0;
    await Promise.all(congested);
  }
}
