import type { Database } from "../db/database.ts";
import { recipientKey } from "../shared/recipient.ts";
import { type Change, listChanges, type RenderedRows } from "./changes.ts";
import type { ResetReason } from "./frames.ts";
import { InboxStream, type LaneName, type Sink, type StreamHost, type StreamRequest } from "./inbox-stream.ts";
import { readIsolating } from "./isolation.ts";
import { Lane, type LaneContext } from "./lane.ts";
import { countChanges, MUTES_KIND, type Tail } from "./queries.ts";
import type { RowReader } from "./row-reader.ts";
import { type Batch, sendBatches } from "./send-batches.ts";
import { Snapshot } from "./snapshot.ts";
import { FeedStats } from "./stats.ts";

/** Of one step of the feed, this many changes go out at once, the smallest inboxes' first. The rest is bulk work. */
const MAX_PROMPT_CHANGES = 2000;
/** Counting this many unread rows takes a few milliseconds. Larger inboxes are counted in the slow lane. */
const MAX_PROMPT_COUNT = 10_000;

/** What one step of the feed holds for one inbox. */
interface News {
  streams: InboxStream[];
  size: number;
  /** Undefined when they have to be read from the log. */
  changes?: Change[] | undefined;
  loggedMs?: number;
}

function keyOf({ recipient }: InboxStream): string {
  return recipientKey(recipient.type, recipient.id);
}

/** The streams of this node, and the snapshot at which the live ones stand. */
export class Hub implements StreamHost {
  epoch = "";
  snapshot = Snapshot.BEGINNING;
  readonly stats = new FeedStats();
  readonly #db: Database;
  readonly #joining = new Set<InboxStream>();
  readonly #inboxes = new Map<string, InboxStream[]>();
  readonly #rowReader: RowReader;
  readonly #lanes: Record<LaneName, Lane>;

  constructor(services: Omit<LaneContext, "host">) {
    const context = { ...services, host: this };
    this.#db = services.db;
    this.#rowReader = services.rowReader;
    this.#lanes = {
      prompt: new Lane(context, { workers: 1, inboxesPerRead: Infinity, maxCount: MAX_PROMPT_COUNT }),
      bulk: new Lane(context, { workers: 2, inboxesPerRead: Infinity, maxCount: MAX_PROMPT_COUNT }),
      slow: new Lane(context, { workers: 1, inboxesPerRead: 1, maxCount: null }),
    };
  }

  /** For how long new streams have waited without any being served. Those that their own inbox holds up do not count. */
  get stalledMs(): number {
    return this.#lanes.prompt.stalledMs;
  }

  get hasInboxes(): boolean {
    return this.#inboxes.size > 0;
  }

  /** How many of these events have a row that could be sent as it comes with the tail. A scope needs a query anyway. */
  countSendable({ events }: Tail): number {
    return events.filter((event) => {
      if (event.topic !== null || event.size !== 1) return false;
      const streams = this.#inboxes.get(recipientKey(event.notifiable_type, event.notifiable_id));
      return streams?.every(({ filter }) => filter === null);
    }).length;
  }

  open(request: StreamRequest, sink: Sink): InboxStream {
    const stream = new InboxStream(this, request, sink);
    this.#joining.add(stream);
    return stream;
  }

  /** The new streams. Start them only after the next read of the log, so that no valid cursor is ahead of the hub. */
  joining(): InboxStream[] {
    return [...this.#joining];
  }

  startStreams(streams: readonly InboxStream[]): void {
    for (const stream of streams) {
      if (!this.#joining.delete(stream)) continue;
      this.#inboxes.set(keyOf(stream), (this.#inboxes.get(keyOf(stream)) ?? []).concat(stream));
      stream.start();
    }
  }

  /** Moves to the tail's snapshot, and sends what lies in between. */
  async advance(tail: Tail): Promise<void> {
    const rows: RenderedRows = new Map();
    const news = tail.overflow ? await this.#countNews(tail.snapshot) : this.#listNews(tail, rows);
    // From here to the next await nothing else runs, so no stream can go live between the two snapshots.
    const seen = this.snapshot;
    this.snapshot = tail.snapshot;
    const batches: Batch[] = [];
    let promptChanges = 0;
    for (const { streams, size, changes } of news.sort((a, b) => a.size - b.size)) {
      promptChanges += size;
      for (const stream of streams) {
        const stretch = stream.fallBehind(seen);
        if (!stretch) continue;
        stream.lane = promptChanges > MAX_PROMPT_CHANGES ? "bulk" : "prompt";
        if (!changes || stream.lane === "bulk" || stream.dropCountFor(stretch, changes)) this.enqueue(stream);
        else batches.push({ stream, stretch, changes, complete: true });
      }
    }
    try {
      await sendBatches(this.#rowReader, batches, rows);
    } catch (error) {
      for (const { stream, stretch } of batches) if (stream.isAt(stretch)) this.enqueue(stream);
      throw error;
    }
    const now = Date.now();
    for (const { loggedMs } of news) if (loggedMs) this.stats.onLag(Math.max(now - loggedMs, 0));
  }

  /** Jumps to a snapshot without knowing what lies in between. */
  restart(epoch: string, snapshot: Snapshot, reason: ResetReason): void {
    this.epoch = epoch;
    this.snapshot = snapshot;
    for (const stream of [...this.#inboxes.values()].flat()) stream.restart(reason);
  }

  enqueue(stream: InboxStream): void {
    const own = this.#lanes[stream.lane];
    for (const lane of Object.values(this.#lanes)) if (lane !== own) lane.delete(stream);
    own.add(stream);
  }

  remove(stream: InboxStream): void {
    if (this.#joining.delete(stream)) return;
    for (const lane of Object.values(this.#lanes)) lane.delete(stream);
    const others = this.#inboxes.get(keyOf(stream))?.filter((other) => other !== stream) ?? [];
    if (others.length > 0) this.#inboxes.set(keyOf(stream), others);
    else this.#inboxes.delete(keyOf(stream));
  }

  shutdown(): void {
    for (const stream of [...this.#joining, ...[...this.#inboxes.values()].flat()]) stream.dismiss("shutdown");
  }

  /** Rows that came along with the tail are put into `rows`. */
  #listNews({ events }: Tail, rows: RenderedRows): News[] {
    const news = new Map<InboxStream[], News>();
    const mutedIn = new Set<InboxStream[]>();
    let allMuted = false;
    for (const event of events) {
      const streams = this.#inboxes.get(recipientKey(event.notifiable_type ?? "", event.notifiable_id ?? ""));
      allMuted ||= event.topic === MUTES_KIND && event.notifiable_id === "*";
      if (streams && event.topic === MUTES_KIND) mutedIn.add(streams);
      if (!streams || event.topic !== null) continue;
      const { notifiable_type: type, notifiable_id: id, seq, size, changes, ids, notification: json } = event;
      const hasTemplate = event.has_template;
      const inbox = news.get(streams) ?? { streams, size: 0, changes: [], loggedMs: event.logged_ms };
      news.set(streams, inbox);
      inbox.size += Math.min(size, 100);
      if (changes && ids) inbox.changes?.push(...listChanges(seq, changes, ids));
      else inbox.changes = undefined;
      if (json && ids?.[0]) rows.set(ids[0], { recipient: { type, id }, json, truncated: false, hasTemplate });
    }
    // A lane finds the change of mutes in the log, as it does in a replay.
    for (const streams of allMuted ? this.#inboxes.values() : mutedIn) {
      if (streams.some(({ scope }) => scope?.hidesMuted))
        news.set(streams, { streams, size: news.get(streams)?.size ?? 1 });
    }
    for (const { changes } of news.values()) changes?.sort((a, b) => a.seq - b.seq);
    return [...news.values()];
  }

  /** Asks only about this node's inboxes, so that memory does not grow with the size of a statement. */
  async #countNews(target: Snapshot): Promise<News[]> {
    const sql = this.#db.feedSql;
    const news: News[] = [];
    await readIsolating(sql, [...this.#inboxes.values()], {
      run: async (inboxes) => {
        const recipients = inboxes.flatMap(([first]) => (first ? [first.recipient] : []));
        for (const [index, size] of await countChanges(sql, recipients, this.snapshot, target))
          news.push({ streams: inboxes[index] ?? [], size });
      },
      // The huge size sends the inbox to the bulk lane, which meets the error again and handles it.
      setAside: (streams) => void news.push({ streams, size: Number.MAX_SAFE_INTEGER }),
    });
    return news;
  }
}
