import type { Writable } from "node:stream";
import type { Identity } from "../auth/identity.ts";
import type { Frame } from "../feed/frames.ts";
import type { Dismissal, InboxStream, Sink } from "../feed/inbox-stream.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { runAt } from "../shared/timers.ts";
import type { StreamOptions } from "./options.ts";

/** With this much unsent, a stream pauses, and later goes on from the log. */
const SEND_BUFFER_BYTES = 512 * 1024;
const STALL_TIMEOUT_MS = 5000;

export type EndReason = Dismissal | "expired" | "too_slow";

/** What all transports share: the stream, the limits, pings, the token's expiry and the capped send buffer. */
export abstract class Connection implements Sink {
  protected readonly runtime: Runtime;
  protected stream: InboxStream | undefined;
  readonly #output: Writable;
  #heartbeat: NodeJS.Timeout | undefined;
  #stall: NodeJS.Timeout | undefined;
  #cancelExpiry: (() => void) | undefined;
  #expiresAtMs = Number.POSITIVE_INFINITY;
  #released = false;
  #locale: string | undefined;
  /** Frames that wait for their rows' texts, or behind such frames. They count against the send buffer. */
  #held: { bytes: number; written: Promise<void> } | undefined;

  /** Throws when the node is full. Otherwise `release` must follow. */
  constructor(runtime: Runtime, output: Writable) {
    runtime.sockets.take();
    this.runtime = runtime;
    this.#output = output;
  }

  protected abstract write(frames: Frame[]): void;
  protected abstract end(reason: EndReason): void;

  /** Throws when the recipient has too many sockets or changes do not flow. */
  open(identity: Identity, { cursor, scope, locale }: StreamOptions): void {
    if (this.#released) return;
    const { feed, sockets, settings } = this.runtime;
    const recipient = feed.canonical(identity.recipient);
    sockets.takeFor(recipient);
    try {
      this.stream = feed.openStream({ recipient, scope, cursor: cursor || undefined }, this);
    } catch (error) {
      sockets.releaseFor(recipient);
      throw error;
    }
    this.#locale = locale;
    this.#heartbeat = setInterval(Connection.#beat, settings.pingIntervalSeconds * 1000, this);
    this.expireAt(identity.expiresAtMs);
  }

  freeBytes(): number {
    return SEND_BUFFER_BYTES - this.#output.writableLength - (this.#held?.bytes ?? 0);
  }

  send(frames: Frame[]): void {
    if (this.#held || frames.some(({ row }) => row?.hasTemplate)) this.#sendWithTexts(frames);
    else this.#sendNow(frames);
  }

  dismiss(reason: EndReason): void {
    this.release();
    this.end(reason);
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    clearInterval(this.#heartbeat);
    clearTimeout(this.#stall);
    this.#cancelExpiry?.();
    this.runtime.sockets.release();
    if (this.stream) this.runtime.sockets.releaseFor(this.stream.recipient);
    this.stream?.close();
  }

  protected expireAt(timeMs: number): void {
    this.#expiresAtMs = timeMs;
    this.#cancelExpiry?.();
    if (!this.#released) this.#cancelExpiry = runAt(timeMs, () => this.dismiss("expired"));
  }

  protected heartbeat(): void {
    this.stream?.ping();
  }

  #sendNow(frames: Frame[]): void {
    // The timer may be late on a busy node.
    if (Date.now() > this.#expiresAtMs) {
      this.dismiss("expired");
      return;
    }
    this.#output.cork();
    this.write(frames);
    this.#output.uncork();
    if (this.#output.writableLength < SEND_BUFFER_BYTES || this.#stall || this.#released) return;
    this.#stall = setTimeout(() => this.dismiss("too_slow"), STALL_TIMEOUT_MS);
    this.#output.once("drain", () => {
      clearTimeout(this.#stall);
      this.#stall = undefined;
      this.stream?.drained();
    });
  }

  /** Only this connection waits for the templates, so a slow one delays nobody else. */
  #sendWithTexts(frames: Frame[]): void {
    const held = this.#held ?? { bytes: 0, written: Promise.resolve() };
    const bytes = frames.reduce((sum, { json }) => sum + json.length, 0);
    this.#held = held;
    held.bytes += bytes;
    held.written = held.written.then(async () => {
      const finished = await this.#addTexts(frames);
      held.bytes -= bytes;
      if (held.bytes === 0) this.#held = undefined;
      if (this.#released) return;
      this.#sendNow(finished);
      if (this.freeBytes() > 0) this.stream?.drained();
    });
  }

  async #addTexts(frames: Frame[]): Promise<Frame[]> {
    const rows = frames.flatMap(({ row }) => (row?.hasTemplate ? [row.json] : []));
    if (rows.length === 0 || !this.stream || this.#released) return frames;
    const withTexts = await this.runtime.texts.addTo(rows, this.stream.recipient, this.#locale);
    let next = 0;
    return frames.map((frame) => {
      const { row, json } = frame;
      return row?.hasTemplate ? { ...frame, json: json.replace(row.json, () => withTexts[next++] ?? row.json) } : frame;
    });
  }

  static #beat(connection: Connection): void {
    connection.heartbeat();
  }
}
