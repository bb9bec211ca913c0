import { type Api, queryOf, rowPath } from "./api.ts";
import { toPgbellError } from "./errors.ts";
import type { Replica, View } from "./replica.ts";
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
  #nextReload?: Promise<void>;

  constructor(api: Api, replica: Replica, onChange: () => void) {
    this.#api = api;
    this.#replica = replica;
    this.#onChange = onChange;
  }

  receive(frames: Frame[]): void {
    this.held = this.held.concat(frames);
    this.#release();
  }

  /** A failure is kept in `view.error`. */
  loadNextPage(view: View): Promise<void> {
    const after = view.next;
    view.error = undefined;
    view.loading ??= this.#enqueue(async () => {
      try {
        // A reload, done meanwhile or still due, makes this page needless.
        if (this.stale || view.next !== after) return;
        this.#replica.addPage(view, await this.#fetch({ ...view.filter, after: after ?? undefined }));
      } catch (cause) {
        view.error = toPgbellError(cause);
      } finally {
        view.loading = undefined;
      }
    });
    return view.loading;
  }

  /** Fetches the `data` of a truncated row, and puts it into the frames that wait. A failure leaves it truncated. */
  async loadWhole(row: Row): Promise<Row> {
    let whole: Row = { ...row, data: {} };
    await this.#enqueue(async () => {
      whole = await this.#api.call("GET", rowPath(row.id));
      for (const frame of this.held) if (frame.notification === row) frame.notification = whole;
    }).catch(() => {});
    return whole;
  }

  /** Replaces all rows at once. Calls that come before it has begun share it. */
  reload(): Promise<void> {
    this.#nextReload ??= this.#enqueue(() => {
      this.#nextReload = undefined;
      return this.#replaceAll();
    });
    return this.#nextReload;
  }

  async #replaceAll(): Promise<void> {
    const replica = this.#replica;
    const confirmed = replica.changes.filter((change) => change.accepted);
    const pages = new Map<View, Page>();
    this.stale = true;
    this.held = [];
    for (const view of [...replica.views.values()]) {
      // As many rows as before, so that a reader keeps their place.
      const limit = Math.max(view.filter.limit ?? DEFAULT_PAGE_SIZE, Math.min(view.fetched, MAX_PAGE_SIZE));
      try {
        pages.set(view, await this.#fetch({ ...view.filter, limit: view.fetched ? limit : view.filter.limit }));
      } catch (cause) {
        const error = toPgbellError(cause);
        // One list's bad filter must not stop the others.
        if (error.status !== 400) throw error;
        Object.assign(view, { error, next: undefined, oldest: undefined });
      }
    }
    // The stream goes on from the earliest page, and so covers what the later ones miss.
    const [earliest = await this.#fetch({ limit: 1 })] = pages.values();
    replica.rows.clear();
    for (const [view, page] of pages) {
      view.fetched = 0;
      replica.addPage(view, page);
    }
    replica.cursor = earliest.cursor;
    replica.unread = earliest.unread;
    replica.changes = replica.changes.filter((change) => !confirmed.includes(change));
    this.stale = false;
  }

  #fetch(filter: Filter & { after?: string }): Promise<Page> {
    return this.#api.call("GET", `notifications?${queryOf(filter)}`);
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
