import type { PgbellError } from "../shared/errors.ts";
import type { Api } from "./api.ts";
import { BusyError, StreamEnded, toPgbellError } from "./errors.ts";
import { sleep } from "./timers.ts";
import type { Tokens } from "./tokens.ts";
import { type Link, TRANSPORT_NAMES, TRANSPORTS } from "./transports.ts";
import type { ClientOptions, ConnectionState, Frame, Timing, TransportName } from "./types.ts";

export const DEFAULT_TIMING: Timing = {
  connectMs: 8000,
  silenceMs: 60_000,
  minBackoffMs: 500,
  maxBackoffMs: 15_000,
  confirmMs: 2000,
};

/** A connection that lasted this long starts the backoff afresh; one that flaps does not. */
const STABLE_MS = 5000;

/** So many short-lived streams in a row are resumed without a wait. */
const FREE_RESUMES = 3;

interface Listener {
  /** The cursor to connect with, after fetching the lists if they need it. */
  resume(): Promise<string>;
  /** A replay comes as one batch, so that its rows and its count change together. `live`: its new rows are to be announced. */
  onFrames(frames: Frame[], live: boolean): void;
  onState(state: ConnectionState): void;
  /** The user is back on the page, and may have signed out or in elsewhere. */
  onReturn(): void;
}

/** Keeps one stream open until `stop`, over the first transport that works. */
export class Connection {
  readonly #api: Api;
  readonly #tokens: Tokens;
  readonly #options: ClientOptions;
  readonly #timing: Timing;
  readonly #listener: Listener;
  readonly #stopped = new AbortController();
  /** Aborting it ends the present attempt or wait, and the next attempt starts at once. */
  #step = new AbortController();
  #link?: Link;
  #live = false;
  /** The node ended the last stream only to see credentials again, so the user must not notice the new one. */
  #resuming = false;
  #refused = false;
  #heardAt = 0;
  #transportIndex = 0;

  constructor(api: Api, tokens: Tokens, options: ClientOptions, listener: Listener) {
    this.#api = api;
    this.#tokens = tokens;
    this.#options = options;
    this.#timing = { ...DEFAULT_TIMING, ...options.timing };
    this.#listener = listener;
  }

  start(): void {
    // A row that arrives during a restart raises no alert, so a token that was fetched only to check the user causes none.
    this.#tokens.onRenewed = (token, needless) =>
      this.#link?.renew ? this.#link.renew(token) : needless || this.restart();
    this.#tokens.keepFresh(true);
    if (globalThis.document) {
      const { signal } = this.#stopped;
      addEventListener("online", () => this.#onNetworkChange(), { signal });
      addEventListener("offline", () => this.#onNetworkChange(), { signal });
      document.addEventListener("visibilitychange", () => this.#onReturn(true), { signal });
      addEventListener("pageshow", ({ persisted }) => persisted === false || this.#onReturn(true), { signal });
      addEventListener("focus", () => this.#onReturn(this.#refused), { signal });
    }
    this.#listener.onState({ connection: "connecting" });
    void this.#run();
  }

  restart(): void {
    this.#step.abort();
  }

  stop(): void {
    this.#tokens.keepFresh(false);
    this.#stopped.abort();
    this.#step.abort();
  }

  #onNetworkChange(): void {
    this.#transportIndex = 0;
    this.restart();
  }

  /** Timers stand still while a device sleeps, so a socket may have missed pings unnoticed. */
  #onReturn(mayRestart: boolean): void {
    if (document.hidden) return;
    this.#listener.onReturn();
    const healthy = this.#live && Date.now() - this.#heardAt < this.#timing.silenceMs / 2;
    if (mayRestart && !healthy) this.restart();
  }

  async #run(): Promise<void> {
    const { minBackoffMs, maxBackoffMs } = this.#timing;
    const transports = this.#options.transports ?? TRANSPORT_NAMES;
    let failures = 0;
    let refusals = 0;
    while (!this.#stopped.signal.aborted) {
      this.#step = new AbortController();
      const { signal } = this.#step;
      const startedAt = Date.now();
      this.#refused = false;
      const { error, token } = await this.#attempt(transports[this.#transportIndex] ?? "poll", signal);
      const [wasLive, wasResuming] = [this.#live, this.#resuming];
      this.#live = this.#resuming = false;
      if (wasLive) refusals = 0;
      if (wasLive && Date.now() - startedAt > STABLE_MS) failures = 0;
      if (signal.aborted) continue;

      if (wasLive && (error.status === 401 || error instanceof StreamEnded)) {
        this.#resuming = true;
        // A node that ends every stream as soon as it opens must not make this spin.
        if (failures++ >= FREE_RESUMES) await sleep(Math.min(maxBackoffMs, minBackoffMs * failures), signal);
        continue;
      }

      let waitMs = error instanceof BusyError ? error.retryAfterMs : 0;
      if (error.status === 401) {
        if (token && this.#tokens.discard(token) && refusals++ === 0) continue;
        this.#refused = true;
        if (!this.#tokens.renewable) waitMs = Infinity;
        this.#listener.onState({ connection: "unauthorized", error });
      } else if (wasLive || (wasResuming && !(error instanceof BusyError))) {
        this.#listener.onState({ connection: "connecting" });
      } else {
        if (token && !(error instanceof BusyError) && ++this.#transportIndex < transports.length) continue;
        // With every transport failing, the server or the network is down, so the next try starts with the best transport.
        this.#transportIndex = 0;
        this.#listener.onState({ connection: "offline", error });
      }
      const ceilingMs = Math.min(maxBackoffMs, minBackoffMs * 2 ** ++failures);
      await sleep(waitMs + (ceilingMs * (1 + Math.random())) / 2, signal);
    }
  }

  /** Why the attempt ended, and its token if it got as far as the transport. */
  async #attempt(transport: TransportName, signal: AbortSignal): Promise<{ error: PgbellError; token?: string }> {
    let token: string | undefined;
    try {
      const cursor = await this.#listener.resume();
      token = await this.#tokens.get();
      // A host without WebSockets may leave the attempt unanswered until it times out.
      if (this.#api.transports?.includes(transport) === false) throw new Error(`the node takes no ${transport}`);
      if (!signal.aborted) await this.#listen(transport, token, cursor, signal);
      return { error: toPgbellError("the connection ended"), token };
    } catch (cause) {
      return { error: toPgbellError(cause), token };
    }
  }

  async #listen(transport: TransportName, token: string, cursor: string, step: AbortSignal): Promise<void> {
    const open = new AbortController();
    const close = (): void => open.abort();
    const replay: Frame[] = [];
    let watchdog = setTimeout(close, this.#timing.connectMs);
    step.addEventListener("abort", close);

    const onFrame = (frame: Frame): void => {
      if (open.signal.aborted || typeof frame.cursor !== "string") return;
      this.#heardAt = Date.now();
      clearTimeout(watchdog);
      watchdog = setTimeout(close, this.#timing.silenceMs);
      if (this.#live) {
        this.#listener.onFrames([frame], true);
        return;
      }
      replay.push(frame);
      if (frame.event !== "ready") return;
      this.#live = true;
      this.#listener.onFrames(replay.splice(0), this.#resuming);
      if (!open.signal.aborted) this.#listener.onState({ connection: "live", transport });
    };

    this.#link = { api: this.#api, token, cursor, signal: open.signal, WebSocket: this.#options.WebSocket, onFrame };
    try {
      await TRANSPORTS[transport](this.#link);
    } finally {
      this.#link = undefined;
      clearTimeout(watchdog);
      close();
      // Keeping half a replay lets a long one finish over a link that keeps breaking.
      if (replay.length > 0 && !step.aborted) this.#listener.onFrames(replay, this.#resuming);
    }
  }
}
