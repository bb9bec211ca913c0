import { keyed } from "lit/directives/keyed.js";
import { html, nothing, type TemplateResult } from "lit/html.js";
import type { InboxList } from "../list.ts";
import { arrivedAt } from "../rows.ts";
import type { ListState, Row } from "../types.ts";
import type { Context } from "./context.ts";
import { focusSelectedTab, placeAfterKey } from "./focus.ts";
import { icon, iconButton } from "./icons.ts";
import { PreferencesPane } from "./preferences-pane.ts";
import { RowList } from "./row-list.ts";
import { chip, notice, skeleton } from "./states.ts";
import { badgeText } from "./texts.ts";
import { timeFormatter } from "./time.ts";

const TABS = ["all", "unread", "archived"] as const;
const EMPTY_TEXT = { all: "emptyAll", unread: "emptyUnread", archived: "emptyArchived" } as const;
const FAILURE_SHOWN_MS = 6000;

type Tab = (typeof TABS)[number];

/** What the popover, or the inline element, holds: a header, and the tabs or the preferences. */
export class Panel {
  readonly rows: RowList;
  readonly #context: Context;
  readonly #close: () => void;
  readonly #preferences: PreferencesPane;
  /** A tab stays live once visited, so that going back to it is instant. */
  readonly #lists = new Map<Tab, InboxList<Row>>();
  readonly #endObserver: IntersectionObserver;
  #tab: Tab = "all";
  #showsPreferences = false;
  #failureTimer?: ReturnType<typeof setTimeout>;
  #lastSeen?: string;

  constructor(context: Context, close: () => void) {
    this.#context = context;
    this.#close = close;
    this.rows = new RowList(context, { attempt: this.#attempt, onFollow: close });
    this.#preferences = new PreferencesPane(context, this.#attempt);
    this.#endObserver = new IntersectionObserver((entries) => {
      if (entries.some((entry) => entry.isIntersecting)) void this.#list().loadMore();
    });
    context.signal.addEventListener("abort", () => this.#endObserver.disconnect());
    this.#list();
  }

  render(): TemplateResult {
    const { has, texts } = this.#context;
    const close = has("inline") ? nothing : iconButton("close", texts().close, this.#close);
    const banners = html`<div role="status">${this.#banner()}</div>`;
    if (this.#showsPreferences && has("preferences")) {
      const back = iconButton("back", texts().back, () => this.#showPreferences(false));
      return html`<div class="head" part="header">${back}<h2>${texts().preferences}</h2>${close}</div>${banners}<div class="scroll settings" part="preferences">${this.#preferences.render()}</div>`;
    }
    const { state } = this.#list();
    const readAll = (): unknown => state.unread > 0 && this.#attempt(this.#context.client.actions.markAllRead());
    const settings = has("preferences")
      ? iconButton("preferences", texts().preferences, () => this.#showPreferences(true))
      : nothing;
    const tabPanel = html`<div class="scroll" id="rows" role="tabpanel" aria-labelledby="tab-${this.#tab}" aria-busy=${state.loading}>${this.#content(state)}</div>`;
    return html`<div class="head" part="header"><h2>${texts().title}</h2
      ><button type="button" class="link" part="button" aria-disabled=${state.unread === 0} @click=${readAll}>${icon("readAll")}${texts().markAllRead}</button
      >${settings}${close}</div
    ><div class="tabs" part="tabs" role="tablist" aria-label=${texts().title} @keydown=${this.#onTabKey}>${TABS.map((tab) => this.#tabButton(tab, state.unread))}</div
    >${banners}${keyed(this.#tab, tabPanel)}`;
  }

  /** To observe anew reports at once, so paging goes on until the list fills its box. */
  afterRender(): void {
    const { root, client } = this.#context;
    const { items, error, loadingMore } = this.#list().state;
    const end = root.querySelector(".more");
    this.#endObserver.disconnect();
    if (end && !error && !loadingMore) this.#endObserver.observe(end);

    const onShow = !document.hidden && root.querySelector("ul")?.offsetParent;
    const unseen = onShow ? items.find((row) => !row.seen_at && !row.archived_at) : undefined;
    const key = unseen && unseen.id + arrivedAt(unseen);
    if (!key || key === this.#lastSeen) return;
    this.#lastSeen = key;
    // Only statistics depend on it, and the next arrival or visit tries again.
    client.actions.markAllSeen().catch(() => {});
  }

  /** The rows of the first tab, where new ones appear. */
  get newest(): readonly Row[] {
    return this.#lists.get("all")?.state.items ?? [];
  }

  onClosed(): void {
    this.#showsPreferences = false;
    this.#lastSeen = undefined;
    this.rows.custom.keepOnly([]);
  }

  #list(): InboxList<Row> {
    let list = this.#lists.get(this.#tab);
    if (!list) {
      list = this.#context.client.list({ status: this.#tab === "all" ? undefined : this.#tab });
      this.#lists.set(this.#tab, list);
      this.#context.signal.addEventListener("abort", list.subscribe(this.#context.updateSoon));
    }
    return list;
  }

  #tabButton(tab: Tab, unread: number): TemplateResult {
    const selected = tab === this.#tab;
    const count = tab === "unread" && unread > 0 ? html` <span class="count">${badgeText(unread)}</span>` : nothing;
    return html`<button type="button" role="tab" id="tab-${tab}" part="tab ${selected ? "tab-selected" : ""}" aria-controls="rows"
      aria-selected=${selected} tabindex=${selected ? 0 : -1} @click=${() => this.#select(tab)}>${this.#context.texts()[tab]}${count}</button>`;
  }

  #banner(): unknown {
    const texts = this.#context.texts();
    const { connection, items } = this.#list().state;
    if (this.#failureTimer) return html`<p class="banner failure" part="error">${texts.actionFailed}</p>`;
    if (connection === "offline") return html`<p class="banner" part="offline">${texts.offline}</p>`;
    const lockedOut = connection === "unauthorized" && items.length > 0;
    return lockedOut ? html`<p class="banner" part="error">${texts.signedOut}</p>` : nothing;
  }

  #content({ items, loading, loadingMore, hasMore, error, connection }: ListState): TemplateResult {
    const { host, texts } = this.#context;
    const loadMore = this.#list().loadMore;
    if (items.length > 0) {
      const more = loadingMore ? skeleton(texts(), 1) : chip(error ? texts().retry : texts().loadMore, loadMore);
      const formatTime = timeFormatter(host.closest("[lang]")?.getAttribute("lang") ?? document.documentElement.lang);
      return html`${this.rows.render(items, formatTime)}${hasMore ? html`<div class="more">${more}</div>` : nothing}`;
    }
    this.rows.custom.keepOnly([]);
    if (connection === "unauthorized") return notice("error", "alert", texts().signedOut);
    if (error) {
      const retry = chip(texts().retry, () => this.#context.client.refresh());
      return notice("error", "alert", texts().loadFailed, retry);
    }
    if (loading || hasMore) return skeleton(texts(), 4);
    const archive = this.#tab === "archived";
    const hint = archive ? nothing : html`<small>${texts().emptyHint}</small>`;
    return notice("empty", archive ? "archive" : "bell", texts()[EMPTY_TEXT[this.#tab]], hint);
  }

  #select(tab: Tab): void {
    this.#tab = tab;
    this.#context.update();
  }

  #showPreferences(show: boolean): void {
    this.#showsPreferences = show;
    if (show) this.#preferences.load();
    this.#context.update();
  }

  #onTabKey = (event: KeyboardEvent): void => {
    const { host, root } = this.#context;
    const rtl = getComputedStyle(host).direction === "rtl";
    const keys: [string, string] = rtl ? ["ArrowRight", "ArrowLeft"] : ["ArrowLeft", "ArrowRight"];
    const to = placeAfterKey(event.key, TABS.indexOf(this.#tab), TABS.length, keys);
    if (to === undefined && event.key !== "ArrowDown") return;
    event.preventDefault();
    if (to === undefined) {
      root.querySelector<HTMLElement>(".row > .open")?.focus();
      return;
    }
    this.#select(TABS.at(to % TABS.length) ?? "all");
    queueMicrotask(() => focusSelectedTab(root));
  };

  #attempt = (action: Promise<void>): void => {
    const { emit, update } = this.#context;
    update();
    action.catch((error) => {
      clearTimeout(this.#failureTimer);
      this.#failureTimer = setTimeout(() => {
        this.#failureTimer = undefined;
        update();
      }, FAILURE_SHOWN_MS);
      emit("error", error);
      update();
    });
  };
}
