import type { Writable } from "node:stream";
import type { PgbellError } from "../../shared/errors.ts";
import { type Outgoing, Packet, type Wire } from "./packet.ts";

/** With this much unsent, the node waits for a reader before it goes on. */
const CONGESTED_BYTES = 1024 * 1024;
/** How long it waits. A reader that takes longer is not waited for again until it has caught up. */
const DRAIN_WAIT_MS = 1000;
const MAX_UNSENT_BYTES = 16 * 1024 * 1024;

export type EndReason = "shutdown" | "too_slow" | "terminated" | "app_conflict";

/** A socket or an event stream, with its capped send buffer. */
export abstract class Subscriber {
  /** The channels that it is in, or waits to get into. */
  readonly channels = new Set<string>();
  socketId: string | undefined;
  readonly #output: Writable;
  readonly #wire: Wire;
  #corked = false;
  #draining = false;

  constructor(output: Writable, wire: Wire) {
    this.#output = output;
    this.#wire = wire;
  }

  protected abstract get isOpen(): boolean;
  /** From here on it gets the channel's events. `successData` is the data of `subscription_succeeded`. */
  abstract confirmed(channel: string, successData: string): void;
  abstract refused(channel: string, error: PgbellError): void;
  /** Called once per ping interval. */
  abstract heartbeat(): void;
  abstract end(reason: EndReason): void;

  send(event: Outgoing): void {
    this.write(new Packet([event]));
  }

  write(packet: Packet): void {
    if (!this.isOpen) return;
    if (this.#output.writableLength > MAX_UNSENT_BYTES) this.end("too_slow");
    else this.#output.write(packet.bytesFor(this.#wire));
  }

  /** Gathers what is written until `uncork`, for one system call. False if it already does. */
  cork(): boolean {
    if (this.#corked) return false;
    this.#corked = true;
    this.#output.cork();
    return true;
  }

  /** Answers with a promise if the reader needs time to catch up. */
  uncork(): Promise<void> | undefined {
    const output = this.#output;
    this.#corked = false;
    output.uncork();
    if (this.#draining || output.writableLength < CONGESTED_BYTES || !this.isOpen) return undefined;
    this.#draining = true;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, DRAIN_WAIT_MS);
      const drained = (): void => {
        output.off("drain", drained).off("close", drained);
        clearTimeout(timer);
        this.#draining = false;
        resolve();
      };
      output.on("drain", drained).on("close", drained);
    });
  }
}
