import { keyed } from "lit/directives/keyed.js";
import { html, nothing, type TemplateResult } from "lit/html.js";
import type { Context } from "./context.ts";
import { icon, iconButton } from "./icons.ts";
import { PreferencesLoader } from "./preferences-loader.ts";
import { RowList } from "./row-list.ts";
import { chip, notice, skeleton } from "./states.ts";
import { StatusBar } from "./status-bar.ts";
import { Tabs } from "./tabs.ts";

/** What the popover, or the inline element, holds: a header, and the tabs or the preferences. */
export class Panel {
  readonly rows: RowList;
  readonly tabs: Tabs;
  readonly #context: Context;
  readonly status: StatusBar;
  readonly #preferences: PreferencesLoader;
  readonly #endObserver: IntersectionObserver;
  #showsPreferences = false;

  constructor(context: Context, onFollow: () => void) {
    this.#context = context;
    this.status = new StatusBar(context);
    this.rows = new RowList(context, this.status, onFollow);
    this.tabs = new Tabs(context, () => this.leaveRows());
    this.#preferences = new PreferencesLoader(context);
    this.#endObserver = new IntersectionObserver((entries) => {
      if (entries.some((entry) => entry.isIntersecting)) this.tabs.rows().loadMore();
    });
    context.signal.addEventListener("abort", () => this.#endObserver.disconnect());
  }

  /** The status bar shows last, but stands before the rows, so that the keyboard reaches "Undo" in a list of any length. */
  render(): TemplateResult {
    const { client, has, root, texts } = this.#context;
    const close = has("inline")
      ? nothing
      : iconButton("close", texts().close, () => root.querySelector<HTMLElement>(".panel")?.hidePopover());
    const hasPreferences = has("preferences") || has("push");
    if (this.#showsPreferences && hasPreferences) {
      const back = iconButton("back", texts().back, () => this.#showPreferences(false));
      return html`<div class="head" part="header">${back}<h2>${texts().preferences}</h2>${close}</div>${this.status.render(true)}<div class="scroll settings" part="preferences">${this.#preferences.render()}</div>`;
    }
    const tabList = this.tabs.render();
    const { id, selection, outsideInbox, unread = this.tabs.unread } = this.tabs.selected;
    const { items, loading } = this.tabs.rows();
    this.rows.moveFailureToStatusBar(items);
    // A tab's count comes a moment after its rows.
    const hasUnread = unread > 0 || (selection !== undefined && items.some((row) => !row.read_at));
    const readAll = (): unknown => hasUnread && this.status.attempt(client.actions.markAllRead(selection));
    // Snoozed and archived rows never count as unread.
    const readAllButton = outsideInbox
      ? nothing
      : html`<button type="button" class="link" part="button" aria-disabled=${!hasUnread} @click=${readAll}>${icon("readAll")}<span>${texts().markAllRead}</span></button>`;
    const settings = hasPreferences
      ? iconButton("preferences", texts().preferences, () => this.#showPreferences(true))
      : nothing;
    const tabPanel = html`<div class="scroll" id="rows" role="tabpanel" aria-labelledby="tab-${id}" aria-busy=${loading}>${this.#content()}</div>`;
    return html`<div class="head" part="header"><h2>${texts().title}</h2>${readAllButton}${settings}${close}</div>${tabList}${this.status.render(items.length > 0)}${keyed(id, tabPanel)}`;
  }

  /** An observer reports at once on a new target, so paging goes on until the list fills its box. */
  afterRender(): void {
    const end = this.#context.root.querySelector(".more.ready");
    this.#endObserver.disconnect();
    if (end) this.#endObserver.observe(end);
    this.rows.afterRender();
  }

  onClosed(): void {
    this.#showsPreferences = false;
    this.tabs.pause();
    this.leaveRows();
  }

  leaveRows(): void {
    this.rows.reset();
    this.status.withdrawOffer();
  }

  #content(): TemplateResult {
    const texts = this.#context.texts();
    const { items, loading, loadingMore, hasMore, error, connection, loadMore, retry } = this.tabs.rows();
    if (items.length > 0) {
      const more = loadingMore ? skeleton(texts, 1) : chip(error ? texts.retry : texts.loadMore, loadMore);
      return html`${this.rows.render(items)}${hasMore ? html`<div class="more ${error || loadingMore ? "" : "ready"}">${more}</div>` : nothing}`;
    }
    this.rows.reset();
    if (connection === "unauthorized") return notice("error", "alert", texts.signedOut);
    if (error) return notice("error", "alert", texts.loadFailed, chip(texts.retry, retry));
    if (loading || hasMore) return skeleton(texts, 4);
    const { picture, empty } = this.tabs.selected;
    return notice("empty", picture ?? "bell", empty, picture ? nothing : html`<small>${texts.emptyHint}</small>`);
  }

  #showPreferences(show: boolean): void {
    this.#showsPreferences = show;
    if (show) void this.#preferences.load();
    this.tabs.pause();
    this.leaveRows();
    this.#context.update();
  }
}
