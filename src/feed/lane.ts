import type { Database } from "../db/database.ts";
import { codeOf, messageOf } from "../shared/errors.ts";
import type { Log } from "../shared/log.ts";
import { recipientKey } from "../shared/recipient.ts";
import { pause } from "../shared/timers.ts";
import type { InboxStream, StreamHost, Stretch } from "./inbox-stream.ts";
import { readIsolating } from "./isolation.ts";
import { type Page, type PageRequest, readPages } from "./queries.ts";
import type { RowReader } from "./row-reader.ts";
import { type Batch, SLOW_QUERY_MS, sendBatches } from "./send-batches.ts";

const MAX_STREAMS_PER_READ = 250;
const RETRY_MS = 200;
const CHARACTER_NOT_IN_ENCODING = "22P05";

export interface LaneContext {
  db: Database;
  log: Log;
  host: StreamHost;
  rowReader: RowReader;
  /** For a fault that no single stream has caused. */
  onError(error: unknown): void;
}

export interface LaneLimits {
  workers: number;
  /** The most inboxes that one query serves. Their streams are taken from anywhere in the queue. */
  inboxesPerRead: number;
  /** An inbox with more unread rows is left to the slow lane. */
  maxCount: number | null;
}

interface StreamRead extends PageRequest {
  stream: InboxStream;
  stretch: Stretch;
}

function isCurrent({ stream, stretch }: StreamRead): boolean {
  return stream.isAt(stretch);
}

/** A queue of streams that are behind. It serves many with each query, one page each, in turn. */
export class Lane {
  readonly #context: LaneContext;
  readonly #limits: LaneLimits;
  readonly #queue = new Set<InboxStream>();
  #busyWorkers = 0;
  #readSize = MAX_STREAMS_PER_READ;
  #movedAt = 0;

  constructor(context: LaneContext, limits: LaneLimits) {
    this.#context = context;
    this.#limits = limits;
  }

  /** For how long streams have waited here without any being served. */
  get stalledMs(): number {
    return this.#busyWorkers > 0 ? performance.now() - this.#movedAt : 0;
  }

  add(stream: InboxStream): void {
    this.#queue.add(stream);
    if (this.#busyWorkers === this.#limits.workers) return;
    if (this.#busyWorkers++ === 0) this.#movedAt = performance.now();
    // Streams that are added before the microtask runs then share a query.
    queueMicrotask(() => void this.#work());
  }

  delete(stream: InboxStream): void {
    this.#queue.delete(stream);
  }

  async #work(): Promise<void> {
    while (this.#queue.size > 0) {
      const inboxes = this.#take();
      // `#serve` removes from this set each request whose stream it has queued again.
      const open = new Set(inboxes.flat());
      try {
        await this.#serve(inboxes, open);
        this.#movedAt = performance.now();
      } catch (error) {
        this.#context.onError(error);
        for (const request of open) if (isCurrent(request)) this.#context.host.enqueue(request.stream);
        await pause(RETRY_MS);
      }
    }
    this.#busyWorkers--;
  }

  /** The next requests, grouped by inbox and scope. Those of one group share a count. */
  #take(): StreamRead[][] {
    const inboxes = new Map<string, StreamRead[]>();
    let taken = 0;
    for (const stream of this.#queue) {
      if (taken === MAX_STREAMS_PER_READ) break;
      const { recipient, scope, wantsCount } = stream;
      const key = `${scope?.text ?? ""}\0${recipientKey(recipient.type, recipient.id)}`;
      if (inboxes.size === this.#limits.inboxesPerRead && !inboxes.has(key)) continue;
      if (taken >= this.#readSize && !(wantsCount && inboxes.has(key))) break;
      this.#queue.delete(stream);
      const stretch = stream.openStretch();
      if (!stretch) continue;
      const requests = inboxes.get(key) ?? [];
      requests.push({ stream, stretch, recipient, scope, seen: stretch.seen, progress: stretch.progress, wantsCount });
      inboxes.set(key, requests);
      taken++;
    }
    return [...inboxes.values()];
  }

  async #serve(inboxes: readonly StreamRead[][], open: Set<StreamRead>): Promise<void> {
    const pages = await this.#readPages(inboxes);
    // No page at all means that the epoch has ended. The hub restarts everyone as soon as it notices.
    if (pages.size === 0 && [...open].some(isCurrent)) await pause(RETRY_MS);
    const nextSize = Math.max(pages.size + 1, pages.size === open.size ? this.#readSize * 2 : 0);
    this.#readSize = Math.min(nextSize, MAX_STREAMS_PER_READ);
    const batches: Batch[] = [];
    for (const request of open) {
      const { stream, stretch } = request;
      const page = pages.get(request);
      if (!isCurrent(request)) continue;
      if (page?.obstacle === "scope_invalid") stream.dismiss(page.obstacle);
      else if (page?.obstacle) stream.restart(page.obstacle);
      else if (page && this.#settleCount(request, page)) batches.push({ ...page, stream, stretch });
      else {
        open.delete(request);
        this.#context.host.enqueue(stream);
      }
    }
    await sendBatches(this.#context.rowReader, batches, new Map());
  }

  /** Whether the stream has the count that this page's frames need. */
  #settleCount({ stream, stretch, wantsCount }: StreamRead, { unread, filter, changes }: Page): boolean {
    if (!wantsCount) return !stream.dropCountFor(stretch, changes);
    if (unread === null) stream.lane = "slow";
    else stream.setCount(stretch, unread, filter);
    return unread !== null;
  }

  /** Pages for as many requests as one query serves. The streams of an inbox that fails the query are closed. */
  async #readPages(inboxes: readonly StreamRead[][]): Promise<Map<StreamRead, Page>> {
    const { db, log, host } = this.#context;
    const pages = new Map<StreamRead, Page>();
    await readIsolating(db.feedSql, inboxes, {
      run: async (some) => {
        const requests = some.flat();
        const startedAt = performance.now();
        const read = await readPages(db.feedSql, host.epoch, requests, this.#limits.maxCount);
        for (const [index, page] of read.entries()) pages.set(requests[index] as StreamRead, page);
        if (performance.now() - startedAt <= SLOW_QUERY_MS) return;
        const slowInbox = some.find((inbox) => inbox.includes(requests[read.length - 1] as StreamRead));
        for (const { stream } of slowInbox ?? []) stream.lane = "slow";
      },
      setAside: (requests, error) => {
        const cause = messageOf(error);
        log.error(
          { recipient: requests[0]?.recipient, cause },
          "An inbox cannot be read, and its connections are closed",
        );
        const isScopesFault = Boolean(requests[0]?.scope?.hash) && codeOf(error) === CHARACTER_NOT_IN_ENCODING;
        for (const { stream } of requests) stream.dismiss(isScopesFault ? "scope_invalid" : "inbox_unreadable");
      },
    });
    return pages;
  }
}
