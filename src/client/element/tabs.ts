import { html, nothing, type TemplateResult } from "lit/html.js";
import type { InboxList } from "../list.ts";
import type { LiveQuery } from "../live-query.ts";
import type { Filter, ListState, Row, Selection } from "../types.ts";
import type { Context } from "./context.ts";
import { focusSelectedTab, placeAfterKey } from "./focus.ts";
import { type IconName, icon } from "./icons.ts";
import { badgeText } from "./texts.ts";

export interface Tab {
  id: string;
  label: string;
  /** None for the snoozed rows, which are out of the inbox. */
  filter?: Filter;
  /** The rows that "mark all as read" acts on, where those are not all. */
  selection?: Selection;
  unread?: number;
  outsideInbox?: boolean;
  picture?: IconName;
  empty: string;
}

/** Follows one live query at a time, and none while it is not needed. */
class QuerySubscriber<T> {
  query?: LiveQuery<T>;
  readonly #context: Context;
  #key?: string;
  #stop?: () => void;

  constructor(context: Context) {
    this.#context = context;
    context.signal.addEventListener("abort", () => this.pause());
  }

  follow(key: string, create: () => LiveQuery<T>): LiveQuery<T> {
    if (!this.query || key !== this.#key) {
      this.pause();
      this.#key = key;
      this.query = create();
    }
    if (!this.#stop) {
      this.#stop = this.query.subscribe(this.#context.update);
      this.query.refresh();
    }
    return this.query;
  }

  pause(): void {
    this.#stop?.();
    this.#stop = undefined;
  }
}

/** The stock tabs and the page's own, each with its rows and its count. */
export class Tabs {
  readonly #context: Context;
  readonly #onSelect: () => void;
  /** A stock tab stays live once visited, so that going back to it is instant. So does the last of the page's own. */
  readonly #lists = new Map<string, { list: InboxList; filter: string }>();
  readonly #counts: QuerySubscriber<number[]>;
  readonly #snoozed: QuerySubscriber<Row[]>;
  #selectedId = "all";

  constructor(context: Context, onSelect: () => void) {
    this.#context = context;
    this.#onSelect = onSelect;
    this.#counts = new QuerySubscriber(context);
    this.#snoozed = new QuerySubscriber(context);
    this.#listOf("all", {});
  }

  get selected(): Tab {
    const tabs = this.#all();
    return tabs.find(({ id }) => id === this.#selectedId) ?? tabs[0];
  }

  /** The rows of the first tab, where new ones appear. */
  get newest(): readonly Row[] {
    return this.#listOf("all", {}).state.items;
  }

  /** While another scope loads, the client still has the old one's rows and count, which must not show. */
  get unread(): number {
    return this.#loading ? 0 : this.#context.client.state.unread;
  }

  get #loading(): boolean {
    return this.#listOf("all", {}).state.loading;
  }

  /** The selected tab's rows, and ways to get more or to try again. */
  rows(): ListState & { loadMore(): unknown; retry(): unknown } {
    const { client } = this.#context;
    const { id, filter, selection } = this.selected;
    if (filter) {
      this.#snoozed.pause();
      const list = this.#listOf(selection ? "own" : id, filter);
      return {
        ...list.state,
        items: list.state.loading ? [] : list.state.items,
        loadMore: list.loadMore,
        retry: () => client.refresh(),
      };
    }
    const { state, refresh } = this.#snoozed.follow("", () => client.snoozed());
    const error = state.error ?? client.state.error;
    const items = this.#loading ? undefined : state.value;
    const paging = { loading: !items && !error, loadingMore: false, hasMore: false };
    return { ...client.state, ...paging, error, items: items ?? [], loadMore: refresh, retry: refresh };
  }

  /** Stops asking for what only an open panel shows. */
  pause(): void {
    this.#counts.pause();
    this.#snoozed.pause();
  }

  render(): TemplateResult {
    const { client, tabs, texts } = this.#context;
    const selections = tabs().map(({ filter }) => ({ where: filter }));
    if (selections.length > 0) this.#counts.follow(JSON.stringify(selections), () => client.unreadCounts(selections));
    else this.#counts.pause();
    const selectedId = this.selected.id;
    const button = ({ id, label, unread, picture }: Tab): TemplateResult => {
      const selected = id === selectedId;
      // The page's own tabs need the room.
      const compact = picture && selections.length > 0;
      const name = compact ? html`${icon(picture)}<span class="hidden">${label}</span>` : label;
      const count = unread ? html` <span class="count" part="count" dir="ltr">${badgeText(unread)}</span>` : nothing;
      return html`<button type="button" role="tab" id="tab-${id}" part="tab ${selected ? "tab-selected" : ""}" aria-controls="rows" title=${compact ? label : nothing}
        aria-selected=${selected} tabindex=${selected ? 0 : -1} @click=${() => this.#select(id)}>${name}${count}</button>`;
    };
    return html`<div class="tabs" part="tabs" role="tablist" aria-label=${texts().title} @keydown=${this.#onKey}>${this.#all().map(button)}</div>`;
  }

  #all(): [Tab, ...Tab[]] {
    const texts = this.#context.texts();
    const { unread } = this;
    const own = this.#context.tabs().map(({ label, filter: where }, index): Tab => {
      const count = Math.min(unread, this.#counts.query?.state.value?.[index] ?? 0);
      return {
        id: `own${index}`,
        label,
        filter: { where },
        selection: { where },
        unread: count,
        empty: texts.emptyAll,
      };
    });
    return [
      { id: "all", label: texts.all, filter: {}, empty: texts.emptyAll },
      { id: "unread", label: texts.unread, filter: { status: "unread" }, unread, empty: texts.emptyUnread },
      ...own,
      { id: "snoozed", label: texts.snoozed, outsideInbox: true, picture: "snooze", empty: texts.emptySnoozed },
      {
        id: "archived",
        label: texts.archived,
        filter: { status: "archived" },
        outsideInbox: true,
        picture: "archive",
        empty: texts.emptyArchived,
      },
    ];
  }

  #listOf(name: string, filter: Filter): InboxList {
    const { client, signal, updateSoon } = this.#context;
    const key = JSON.stringify(filter);
    let known = this.#lists.get(name);
    if (!known) {
      known = { list: client.list(filter), filter: key };
      this.#lists.set(name, known);
      signal.addEventListener("abort", known.list.subscribe(updateSoon));
    }
    if (known.filter !== key) known.list.setFilter(filter);
    known.filter = key;
    return known.list;
  }

  #select(id: string): void {
    this.#selectedId = id;
    this.#onSelect();
    this.#context.update();
  }

  #onKey = (event: KeyboardEvent): void => {
    const { root } = this.#context;
    const ids = this.#all().map(({ id }) => id);
    const rtl = getComputedStyle(event.currentTarget as Element).direction === "rtl";
    const keys: [string, string] = rtl ? ["ArrowRight", "ArrowLeft"] : ["ArrowLeft", "ArrowRight"];
    const to = placeAfterKey(event.key, ids.indexOf(this.selected.id), ids.length, keys);
    if (to === undefined && event.key !== "ArrowDown") return;
    event.preventDefault();
    if (to === undefined) {
      root.querySelector<HTMLElement>(".row > .open")?.focus();
      return;
    }
    this.#select(ids.at(to % ids.length) ?? "all");
    queueMicrotask(() => focusSelectedTab(root));
  };
}
