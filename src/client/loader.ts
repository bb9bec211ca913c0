import { type Api, queryOf, rowPath } from "./api.ts";
import { toPgbellError } from "./errors.ts";
import type { ListRange, Replica } from "./replica.ts";
import type { Filter, Frame, Page, Row } from "./types.ts";

const DEFAULT_PAGE_SIZE = 20;
const MAX_PAGE_SIZE = 100;

/**
 * Merges pages and frames into a replica. Pages are fetched one at a time, and frames wait meanwhile and are applied
 * on top, so that a slow page never undoes a frame.
 */
export class Loader {
  /** The replica cannot be brought up to date by frames alone. */
  stale = true;
  /** The frames that wait for a page. */
  held: Frame[] = [];
  readonly #api: Api;
  readonly #replica: Replica;
  readonly #onChange: () => void;
  #queue: Promise<unknown> = Promise.resolve();
  #jobs = 0;
  #invalidations = 0;
  #nextReload?: Promise<void>;

  constructor(api: Api, replica: Replica, onChange: () => void) {
    this.#api = api;
    this.#replica = replica;
    this.#onChange = onChange;
  }

  /** What has been fetched no longer counts, nor does what is being fetched. */
  invalidate(): void {
    this.stale = true;
    this.#invalidations++;
  }

  receive(frames: Frame[]): void {
    this.held = this.held.concat(frames);
    this.#release();
  }

  /** A failure is kept in `range.error`. */
  loadNextPage(range: ListRange): Promise<void> {
    const after = range.next;
    range.error = undefined;
    range.loading ??= this.#enqueue(async () => {
      try {
        // A reload, done meanwhile or still due, makes this page needless.
        if (this.stale || range.next !== after) return;
        const page = await this.#fetch({ ...range.filter, after: after ?? undefined });
        if (!this.stale) this.#replica.addPage(range, page);
      } catch (cause) {
        range.error = toPgbellError(cause);
      } finally {
        range.loading = undefined;
      }
    });
    return range.loading;
  }

  /** Fetches the `data` of a truncated row, and puts it into the frames that wait. A failure leaves it truncated. */
  async loadWhole(row: Row): Promise<Row> {
    let whole: Row = { ...row, data: {} };
    await this.#enqueue(async () => {
      whole = await this.#api.call("GET", this.#api.inboxPath(rowPath(row.id)));
      for (const frame of this.held) if (frame.notification === row) frame.notification = whole;
    }).catch(() => {});
    return whole;
  }

  /** Replaces all rows at once. Calls that come before it has begun share it. */
  reload(): Promise<void> {
    this.#nextReload ??= this.#enqueue(() => {
      this.#nextReload = undefined;
      return this.#replaceAll().catch((error) => {
        // The new scope failed to load, and the old scope's rows must not pass for its own.
        if (this.#replica.params !== this.#api.query) this.#replica.clear();
        throw error;
      });
    });
    return this.#nextReload;
  }

  async #replaceAll(): Promise<void> {
    const replica = this.#replica;
    const confirmed = replica.changes.filter((change) => change.accepted);
    const params = this.#api.query;
    const invalidations = this.#invalidations;
    const pages = new Map<ListRange, Page>();
    this.stale = true;
    this.held = [];
    for (const range of [...replica.ranges.values()]) {
      // As many rows as before, so that a reader keeps their place.
      const limit = Math.max(range.filter.limit ?? DEFAULT_PAGE_SIZE, Math.min(range.fetched, MAX_PAGE_SIZE));
      try {
        pages.set(range, await this.#fetch({ ...range.filter, limit: range.fetched ? limit : range.filter.limit }));
      } catch (cause) {
        const error = toPgbellError(cause);
        // One list's bad filter must not stop the others.
        if (error.status !== 400) throw error;
        Object.assign(range, { error, next: undefined, oldest: undefined });
      }
    }
    // The stream resumes at the cursor of the page that was fetched first, so no change between two pages is missed.
    const [earliest = await this.#fetch({ limit: 1 })] = pages.values();
    if (invalidations !== this.#invalidations) return this.#replaceAll();
    if (params !== replica.params) replica.clear();
    replica.params = params;
    replica.version = {};
    replica.rows.clear();
    for (const [range, page] of pages) {
      range.fetched = 0;
      replica.addPage(range, page);
    }
    replica.cursor = earliest.cursor;
    replica.unread = earliest.unread;
    replica.changes = replica.changes.filter((change) => !confirmed.includes(change));
    this.stale = false;
  }

  #fetch(filter: Filter & { after?: string }): Promise<Page> {
    return this.#api.call("GET", this.#api.inboxPath("notifications", queryOf(filter)));
  }

  #enqueue(job: () => Promise<void>): Promise<void> {
    this.#jobs++;
    const done = this.#queue.then(job).finally(() => {
      this.#jobs--;
      this.#release();
    });
    this.#queue = done.catch(() => {});
    return done;
  }

  #release(): void {
    const frames = this.#jobs === 0 && !this.stale ? this.held.splice(0) : [];
    for (const frame of frames) this.#replica.applyFrame(frame);
    this.#onChange();
  }
}
