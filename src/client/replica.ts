import type { PgbellError } from "../shared/errors.ts";
import { applyChange, type Change, overlap } from "./changes.ts";
import { isUnread, matches, newestFirst } from "./rows.ts";
import type { Filter, Frame, Page, Row } from "./types.ts";

/** How far the list of one filter has been fetched. */
export interface ListRange {
  filter: Filter;
  /** Where the next page starts: `null` after the last page, `undefined` before the first. */
  next?: string | null;
  /** The oldest row fetched. Older ones stay out until paging reaches them, so that the list has no gaps. */
  oldest?: Row;
  fetched: number;
  loading?: Promise<void>;
  error?: PgbellError;
}

export function inRange(row: Row, { filter, next, oldest }: ListRange): boolean {
  const reached = next === null || (oldest !== undefined && newestFirst(row, oldest) <= 0);
  return reached && matches(row, filter);
}

function holdsEveryUnreadRow({ filter: { status, type, where }, next }: ListRange): boolean {
  return next === null && status !== "read" && status !== "archived" && type === undefined && where === undefined;
}

/** What is known of one inbox: the server's rows, each once, and the actions that it has yet to confirm. */
export class Replica {
  readonly rows = new Map<string, Row>();
  readonly ranges = new Map<string, ListRange>();
  changes: Change[] = [];
  /** The position that `rows` reflect. */
  cursor?: string;
  unread = 0;
  /** The `InboxParams` that the rows were fetched with, as a query string. */
  params?: string;
  /** Replaced by a new object whenever the server's inbox may have changed, which tells live queries to ask again. */
  version = {};

  clear(): void {
    this.rows.clear();
    this.changes = [];
    this.unread = 0;
    this.cursor = this.params = undefined;
    for (const range of this.ranges.values()) Object.assign(range, { next: undefined, oldest: undefined, fetched: 0 });
  }

  addPage(range: ListRange, page: Page): void {
    for (const row of page.items) this.rows.set(row.id, row);
    range.next = page.next;
    range.oldest = page.items.at(-1) ?? range.oldest;
    range.fetched += page.items.length;
    range.error = undefined;
  }

  applyFrame({ event, notification, id, unread, cursor }: Frame): void {
    if (notification && (event === "notification.created" || event === "notification.updated")) {
      const data = notification.truncated ? (this.rows.get(notification.id)?.data ?? {}) : notification.data;
      this.rows.set(notification.id, { ...notification, data });
    }
    if (id && event === "notification.deleted") this.rows.delete(id);
    if (event !== "ping" || unread !== this.unread) this.version = {};
    this.unread = unread;
    this.cursor = cursor;
  }

  /**
   * The rows and the count to show. The count is that of these very rows, plus the unread ones that are not
   * loaded, so a badge cannot contradict a list.
   */
  project(): { rows: Row[]; unread: number } {
    this.#dropConfirmedChanges();
    if (this.changes.length === 0) this.#dropUnlistedRows();
    const rows = this.changes.reduce(
      (before, change) => before.flatMap((row) => applyChange(change, row) ?? []),
      [...this.rows.values()],
    );
    const notLoaded = this.changes.some((change) => change.clearsUnread) ? 0 : this.#unreadNotLoaded();
    return { rows: rows.sort(newestFirst), unread: rows.filter(isUnread).length + notLoaded };
  }

  #unreadNotLoaded(): number {
    if ([...this.ranges.values()].some(holdsEveryUnreadRow)) return 0;
    return Math.max(0, this.unread - [...this.rows.values()].filter(isUnread).length);
  }

  /** A change goes once the server's rows show it, and never before an earlier one on the same row. */
  #dropConfirmedChanges(): void {
    const kept: Change[] = [];
    for (const change of this.changes) {
      const confirmed =
        change.accepted &&
        !kept.some((earlier) => overlap(earlier, change)) &&
        !(change.clearsUnread && this.#unreadNotLoaded() > 0) &&
        [...this.rows.values()].every((row) => applyChange(change, row) === row);
      if (!confirmed) kept.push(change);
    }
    this.changes = kept;
  }

  #dropUnlistedRows(): void {
    const ranges = [...this.ranges.values()];
    for (const row of this.rows.values()) {
      if (!ranges.some((range) => inRange(row, range))) this.rows.delete(row.id);
    }
  }
}
