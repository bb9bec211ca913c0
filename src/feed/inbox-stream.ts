import type { Recipient } from "../shared/recipient.ts";
import type { Scope } from "../shared/scope.ts";
import { type Change, type RenderedRows, rowOf } from "./changes.ts";
import { decodeCursor, encodeCursor, type Position, type Progress } from "./cursor.ts";
import {
  changeBody,
  type Frame,
  type FrameBody,
  outOfScopeBody,
  PING,
  READY,
  type ResetReason,
  resetBody,
  toFrame,
} from "./frames.ts";
import type { Snapshot } from "./snapshot.ts";
import type { FeedStats } from "./stats.ts";

/** After `shutdown` or `inbox_unreadable` the client should connect again; after `scope_invalid` that would not help. */
export type Dismissal = "shutdown" | "inbox_unreadable" | "scope_invalid";

/** Where a stream's frames go: a WebSocket, an event stream or a long poll. */
export interface Sink {
  /** How many more bytes it takes now. It must call `InboxStream.drained` when that rises above zero again. */
  freeBytes(): number;
  send(frames: Frame[]): void;
  dismiss(reason: Dismissal): void;
}

export interface StreamRequest {
  recipient: Recipient;
  scope?: Scope | undefined;
  cursor?: string | undefined;
}

/**
 * Where a stream catches up. `bulk` is for those that a large statement has put behind, and `slow` for those whose
 * inbox takes long to count or to read. Neither holds up `prompt`.
 */
export type LaneName = "prompt" | "bulk" | "slow";

/** What a stream needs of the hub. */
export interface StreamHost {
  readonly epoch: string;
  readonly snapshot: Snapshot;
  readonly stats: FeedStats;
  enqueue(stream: InboxStream): void;
  remove(stream: InboxStream): void;
}

/** The part of the log that a stream is working through. A result for a replaced stretch is ignored. */
export interface Stretch {
  readonly seen: Snapshot;
  readonly progress: Progress;
  /**
   * `latest`: the hub has passed no later change of this inbox, so the stream is live at its end. `overtaken`: it has.
   * `resumed`: the end is from the client's cursor, so nothing is known of what follows.
   */
  end: "latest" | "overtaken" | "resumed";
  /** The stream's count already holds all of its changes. */
  counted: boolean;
  /** Rows that have gone out as `created`. One that was hidden and came back within the stretch is announced once. */
  announced?: Set<string>;
}

/**
 *   joining ─ start ─▶ behind ─ reaches the hub ─▶ live ─ the hub passes a change ─▶ behind ─ …
 *                      behind ─ send buffer full ─▶ paused ─ drained ─▶ behind
 *
 * A live stream stands at the hub's snapshot. Any other reads the log from a position of its own, at its own pace, so
 * nothing is ever queued for it in memory. Its next stretch is opened only when a lane serves it, so that the stretch
 * reaches the hub's latest snapshot.
 */
type State =
  | { name: "joining"; cursor: string | undefined }
  | { name: "behind" | "paused"; seen: Snapshot; stretch?: Stretch }
  | { name: "live" | "closed" };

const LIVE: State = { name: "live" };

const MAX_ANNOUNCED = 5000;

function isRepeat(stretch: Stretch, id: string, { event }: FrameBody): boolean {
  if (event === "notification.deleted") stretch.announced?.delete(id);
  if (event !== "notification.created") return false;
  if (stretch.announced?.has(id)) return true;
  if (!stretch.announced || stretch.announced.size >= MAX_ANNOUNCED) stretch.announced = new Set();
  stretch.announced.add(id);
  return false;
}

/** One client's view of one inbox. It turns changes into frames, and keeps their count and cursor. */
export class InboxStream {
  readonly recipient: Recipient;
  readonly scope: Scope | undefined;
  lane: LaneName = "prompt";
  readonly #host: StreamHost;
  readonly #sink: Sink;
  #state: State;
  /** Undefined until it has been counted, and nothing is sent before that. */
  #count: { unread: number; filter: string | null } | undefined;
  #owesReady = true;
  #owedReset: ResetReason | undefined;
  /** The count that the client last got. If the stretch ends on another count, a ping carries that. */
  #interimUnread: number | undefined;

  constructor(host: StreamHost, { recipient, scope, cursor }: StreamRequest, sink: Sink) {
    this.#host = host;
    this.#sink = sink;
    this.#state = { name: "joining", cursor };
    this.recipient = recipient;
    this.scope = scope;
  }

  get freeBytes(): number {
    return this.#sink.freeBytes();
  }

  get wantsCount(): boolean {
    return this.#count === undefined;
  }

  /** What rows must pass; null if the scope narrows nothing. sql/functions/feed/scopes.sql makes and reads it. */
  get filter(): string | null {
    return this.#count?.filter ?? null;
  }

  isAt(stretch: Stretch): boolean {
    return this.#state.name === "behind" && this.#state.stretch === stretch;
  }

  /** Takes up the client's cursor, or says why not. */
  start(): void {
    if (this.#state.name !== "joining") return;
    const { epoch, snapshot } = this.#host;
    const text = this.#state.cursor;
    const cursor = text === undefined ? undefined : decodeCursor(text);
    if (text === undefined) this.#catchUpFrom({ seen: snapshot });
    else if (!cursor) this.restart("cursor_invalid");
    else if (cursor.epoch !== epoch) this.restart("cursor_expired");
    else if (cursor.scopeHash !== (this.scope?.hash ?? "")) this.restart("scope_changed");
    else if (!snapshot.contains(cursor.progress?.target ?? cursor.seen)) this.restart("cursor_invalid");
    else this.#catchUpFrom(cursor);
  }

  /** Gives up the position: the client gets `reset`, with a new count. */
  restart(reason: ResetReason): void {
    if (this.#state.name === "closed") return;
    this.#count = undefined;
    this.#interimUnread = undefined;
    this.#owedReset = reason;
    this.lane = "prompt";
    this.#catchUpFrom({ seen: this.#host.snapshot });
  }

  /** The hub has just moved on from `seen`, past changes of this inbox. A live stream returns the stretch that it has missed. */
  fallBehind(seen: Snapshot): Stretch | undefined {
    const state = this.#state;
    if (state.name === "live") {
      this.#state = { name: "behind", seen };
      return this.openStretch();
    }
    if ("seen" in state && state.stretch?.end === "latest") state.stretch.end = "overtaken";
    return undefined;
  }

  /** The current stretch, or else a new one up to the hub. Undefined unless the stream is behind. */
  openStretch(): Stretch | undefined {
    const state = this.#state;
    if (state.name !== "behind") return undefined;
    const progress = { target: this.#host.snapshot, seq: 0, index: 0 };
    state.stretch ??= { seen: state.seen, progress, end: "latest", counted: false };
    return state.stretch;
  }

  /** `unread` is the count at the end of the stretch. */
  setCount(stretch: Stretch, unread: number, filter: string | null): void {
    this.#count = { unread, filter };
    stretch.counted = true;
  }

  /**
   * Under a filter only inserts can be added to the count, since the log does not say whether a row passed before it
   * changed. For any other change this drops the count, and answers true: the stream must queue for a new one.
   */
  dropCountFor(stretch: Stretch, changes: readonly Change[]): boolean {
    if (this.filter === null || stretch.counted || changes.every(({ kind }) => kind === "inserted")) return false;
    this.#interimUnread ??= this.#count?.unread;
    this.#count = undefined;
    return true;
  }

  /** Sends what it can of the stretch's next changes, and goes on to its next state. `complete` says that they are its last. */
  deliver(stretch: Stretch, changes: readonly Change[], complete: boolean, rows: RenderedRows): void {
    const count = this.#count;
    if (!count || !this.isAt(stretch)) return;
    const frames: Frame[] = [];
    if (this.#owedReset) {
      this.#host.stats.countReset(this.#owedReset);
      frames.push(this.#frame(resetBody(this.#owedReset), { seen: stretch.seen }));
      this.#owedReset = undefined;
    }
    let { freeBytes } = this;
    let lastBody: FrameBody | undefined;
    let taken = 0;
    const mayRepeat = changes.length > 1 || !complete || stretch.announced !== undefined;
    for (const change of changes) {
      const read = change.kind === "bulk" ? null : rows.get(change.id);
      const row = rowOf(this.recipient, read);
      const passes = count.filter === null || (row ? row.passes?.get(count.filter) : false);
      // A row that has not been read, or not been tested against the filter, waits for the next query.
      if (freeBytes <= 0 || read === undefined || passes === undefined) break;
      taken++;
      if (passes && !stretch.counted) count.unread += change.unreadChange;
      if (change.kind === "bulk") this.#host.stats.countReset("bulk_change");
      stretch.progress.seq = change.seq;
      stretch.progress.index = change.index;
      const body = row && !passes ? outOfScopeBody(change) : changeBody(change, row);
      if (!body || (mayRepeat && isRepeat(stretch, change.id, body))) continue;
      lastBody = body;
      frames.push(this.#frame(body, stretch));
      this.#interimUnread = count.unread;
      freeBytes -= body.fields.length + 100;
    }
    if (complete && taken === changes.length) this.#endStretch(stretch, frames, lastBody);
    this.#host.stats.frames += frames.length;
    if (frames.length > 0) this.#sink.send(frames);
    if (this.#state.name !== "behind") return;
    if (this.freeBytes > 0) this.#host.enqueue(this);
    else this.#state.name = "paused";
  }

  drained(): void {
    if (this.#state.name !== "paused") return;
    this.#state.name = "behind";
    this.#host.enqueue(this);
  }

  /** Hands the client a fresh cursor, so that a quiet inbox never falls behind the retention. */
  ping(): void {
    const state = this.#state;
    if (state.name === "closed" || !this.#count || this.#owesReady || this.#owedReset) return;
    const position = "seen" in state ? (state.stretch ?? state) : { seen: this.#host.snapshot };
    this.#sink.send([this.#frame(PING, position)]);
  }

  dismiss(reason: Dismissal): void {
    if (this.#state.name === "closed") return;
    this.close();
    this.#sink.dismiss(reason);
  }

  close(): void {
    if (this.#state.name === "closed") return;
    this.#state = { name: "closed" };
    this.#host.remove(this);
  }

  #catchUpFrom({ seen, progress }: Position): void {
    this.#state = { name: "behind", seen, stretch: progress && { seen, progress, end: "resumed", counted: false } };
    this.#host.enqueue(this);
  }

  #endStretch({ progress, end }: Stretch, frames: Frame[], lastBody: FrameBody | undefined): void {
    const position = { seen: progress.target };
    const countMoved = this.#interimUnread !== undefined && this.#interimUnread !== this.#count?.unread;
    this.#interimUnread = undefined;
    // The last frame gets the final count and cursor, which cover skipped changes after it. Without one, a ping does.
    if (lastBody) frames[frames.length - 1] = this.#frame(lastBody, position);
    else if (countMoved && !this.#owesReady) frames.push(this.#frame(PING, position));
    if (this.#owesReady && end !== "resumed") {
      this.#owesReady = false;
      frames.push(this.#frame(READY, position));
    }
    this.#state = end === "latest" ? LIVE : { name: "behind", ...position };
  }

  #frame(body: FrameBody, position: Position): Frame {
    return toFrame(body, this.#count?.unread ?? 0, encodeCursor(this.#host.epoch, position, this.scope?.hash));
  }
}
