import { html, nothing, type ReactiveControllerHost } from "lit";
import type { Page } from "../shapes.ts";
import { type Query, read } from "./api.ts";
import { empty } from "./parts.ts";
import { Remote } from "./view.ts";

/** The `after` of each page up to this one. */
type Trail = readonly string[];

/** A list that the node pages by key. It shows one page, and remembers the way back. */
export class PagedList<Item> {
  readonly #page: Remote<Page<Item> & { trail: Trail }>;
  readonly #path: string;
  readonly #onLoad: ((items: readonly Item[]) => void) | undefined;
  #query: Query = {};
  #wanted: Trail = [];

  constructor(host: ReactiveControllerHost, path: string, onLoad?: (items: readonly Item[]) => void) {
    this.#page = new Remote(host);
    this.#path = path;
    this.#onLoad = onLoad;
  }

  get items(): readonly Item[] {
    return this.#page.value?.items ?? [];
  }

  async load(query = this.#query): Promise<void> {
    this.#query = query;
    const trail = this.#wanted;
    await this.#page.run(async () => ({
      ...(await read<Page<Item>>(this.#path, { ...query, after: trail.at(-1) })),
      trail,
    }));
    // A later page whose last item has gone must not pass for an empty list.
    if (this.#page.value?.trail === this.#wanted && this.items.length === 0 && this.#wanted.length > 0) {
      this.#wanted = this.#wanted.slice(0, -1);
      return this.load();
    }
    this.#onLoad?.(this.items);
  }

  render(whenEmpty: unknown, show: (items: Item[]) => unknown): unknown {
    return this.#page.render(({ items, next, trail }) => {
      const turnTo = (wanted: Trail) => async (event: Event) => {
        const card = (event.target as HTMLElement).closest(".card");
        this.#wanted = wanted;
        await this.load();
        if (card && card.getBoundingClientRect().top < 0) card.scrollIntoView();
      };
      const pager = html`<div class="pager">
        <span class="muted">Page ${trail.length + 1}</span>
        <button ?disabled=${trail.length === 0} @click=${turnTo(trail.slice(0, -1))}>Previous</button>
        <button ?disabled=${next === null} @click=${turnTo([...trail, next ?? ""])}>Next</button>
      </div>`;
      return html`${items.length > 0 ? show(items) : empty(whenEmpty)}${next || trail.length > 0 ? pager : nothing}`;
    });
  }
}
