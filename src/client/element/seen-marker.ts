import { arrivedAt } from "../rows.ts";
import type { Row } from "../types.ts";
import type { Context } from "./context.ts";

/** About a row's title. Less than that is not yet on screen. */
const MIN_SHOWN_PX = 32;
const RECHECK_MS = 300;

/** Marks a row seen once it has been on screen, and no sooner, since that may cancel its mail. */
export class SeenMarker {
  readonly #context: Context;
  readonly #observer: IntersectionObserver;
  readonly #unseen = new Map<Element, Row>();
  #sent = new Set<string>();
  #recheckTimer?: ReturnType<typeof setTimeout>;

  constructor(context: Context) {
    this.#context = context;
    this.#observer = new IntersectionObserver(this.#onIntersection, { threshold: [0, 0.05, 0.1, 0.25, 0.5, 0.75, 1] });
    context.signal.addEventListener("abort", () => this.watch([]));
  }

  /** Takes the rows as they have just been drawn. */
  watch(drawn: [Element, Row][]): void {
    const unseen = drawn.filter(([, row]) => !row.seen_at && !row.archived_at && !row.deliver_at);
    this.#sent = new Set(unseen.map(([, row]) => keyOf(row)).filter((key) => this.#sent.has(key)));
    this.#observer.disconnect();
    this.#unseen.clear();
    for (const [item, row] of document.hidden ? [] : unseen) {
      this.#unseen.set(item, row);
      this.#observer.observe(item);
    }
  }

  #onIntersection = (entries: IntersectionObserverEntry[]): void => {
    for (const { target, intersectionRect: shown } of entries) {
      const row = this.#unseen.get(target);
      if (!row || shown.width === 0 || shown.height < MIN_SHOWN_PX || this.#sent.has(keyOf(row))) continue;
      if (!target.checkVisibility({ opacityProperty: true, visibilityProperty: true })) {
        // Pages also hide their menus by opacity or visibility. No observer reports when that ends, so the row is checked again.
        clearTimeout(this.#recheckTimer);
        this.#recheckTimer = setTimeout(() => this.watch([...this.#unseen]), RECHECK_MS);
        continue;
      }
      this.#sent.add(keyOf(row));
      // The next drawing tries again.
      this.#context.client.actions.markSeen(row.id).catch(() => this.#sent.delete(keyOf(row)));
    }
  };
}

/** A row that comes back on top is to be seen anew. */
function keyOf(row: Row): string {
  return row.id + arrivedAt(row);
}
