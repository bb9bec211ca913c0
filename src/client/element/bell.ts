import { keyed } from "lit/directives/keyed.js";
import { html, nothing, render, type TemplateResult } from "lit/html.js";
import type { ClientState, Row } from "../types.ts";
import type { Toasts } from "./alerts/toasts.ts";
import { addHistoryEntry, onBack, removeHistoryEntry } from "./back-button.ts";
import type { Context } from "./context.ts";
import { ignoreSecondClicks } from "./double-click.ts";
import { focusSelectedTab, keepingFocus } from "./focus.ts";
import { headlineOf } from "./headline.ts";
import { icon } from "./icons.ts";
import { colorSchemeOf, hasOwnDirection } from "./page.ts";
import { Panel } from "./panel.ts";
import { placePanel } from "./placement.ts";
import { SHARED } from "./shared-code.ts";
import { badgeText, fill } from "./texts.ts";
import { showCountInTitle } from "./title-count.ts";

const CLOCK_TICK_MS = 30_000;
const BURST_MS = 40;

/** The whole interface for one user: the bell, its panel and the toasts. `close` leaves nothing behind. */
export class Bell {
  readonly #context: Context;
  readonly #stop = new AbortController();
  readonly #panel: Panel;
  /** Loaded when the first row arrives. */
  #toasts?: Toasts;
  #open = false;
  #closingByScript = false;
  #scope?: string;
  #drawing = false;
  #countInTitle = false;
  #drawnAt = 0;
  #burstTimer?: ReturnType<typeof setTimeout>;
  #announced?: Row;
  #reported?: ClientState;

  constructor(parts: Omit<Context, "signal" | "brokenImages" | "shared" | "update" | "updateSoon" | "attempt">) {
    const { signal } = this.#stop;
    this.#context = {
      ...parts,
      signal,
      brokenImages: new Set(),
      shared: SHARED,
      update: this.update,
      updateSoon: this.#updateSoon,
      attempt: (action) => this.#panel.status.attempt(action),
    };
    this.#panel = new Panel(this.#context, () => this.toggle(false));
    ignoreSecondClicks(parts.host, signal);
    onBack(() => this.toggle(false), signal);
    parts.host.addEventListener("click", this.#askForDesktopPermission, { signal });
    const clock = setInterval(this.update, CLOCK_TICK_MS);
    signal.addEventListener("abort", () => clearInterval(clock));
    signal.addEventListener("abort", parts.client.subscribe(this.#updateSoon));
    signal.addEventListener("abort", parts.client.onNotification(this.#onNotification));
    document.addEventListener("visibilitychange", this.update, { signal });
    addEventListener("resize", this.#place, { signal });
    addEventListener("scroll", this.#place, { signal, capture: true, passive: true });
    // Which words are cut off depends on the width, and cannot be measured while the element is hidden.
    const resizes = new ResizeObserver(this.#updateSoon);
    resizes.observe(parts.host);
    signal.addEventListener("abort", () => resizes.disconnect());
    this.#draw();
  }

  update = (): void => {
    if (this.#drawing) return;
    this.#drawing = true;
    queueMicrotask(() => {
      this.#drawing = false;
      this.#draw();
    });
  };

  #updateSoon = (): void => {
    if (performance.now() - this.#drawnAt > BURST_MS) this.update();
    else this.#burstTimer ??= setTimeout(this.update, BURST_MS);
  };

  get open(): boolean {
    return this.#open;
  }

  redrawCustomRows(): void {
    this.#panel.rows.custom.keepOnly([]);
    this.update();
  }

  toggle(open: boolean): void {
    this.#closingByScript = !open;
    this.#find(".panel[popover]")?.togglePopover(open);
    this.#closingByScript = false;
  }

  close(): void {
    this.#stop.abort();
    if (this.#countInTitle) showCountInTitle(0);
    render(nothing, this.#context.root);
  }

  #find(selector: string): HTMLElement | null {
    return this.#context.root.querySelector(selector);
  }

  #draw(): void {
    const { root, host, client, has, signal } = this.#context;
    clearTimeout(this.#burstTimer);
    this.#burstTimer = undefined;
    if (signal.aborted || !host.isConnected) return;
    if (has("inline")) this.#open = false;
    const scope = JSON.stringify(client.params.scope);
    if (scope !== this.#scope) {
      this.#scope = scope;
      this.#toasts?.clear();
      this.#panel.leaveRows();
    }
    keepingFocus(root, () => render(this.#render(), root));
    this.#find(".root")?.style.setProperty("color-scheme", colorSchemeOf(host, has("inline")));
    this.#place();
    this.#panel.afterRender();
    this.#toasts?.afterRender();
    if (this.#countInTitle || has("title-count")) showCountInTitle(has("title-count") ? this.#panel.tabs.unread : 0);
    this.#countInTitle = has("title-count");
    this.#drawnAt = performance.now();
    this.#report(client.state);
  }

  #report(state: ClientState): void {
    const before = this.#reported;
    this.#reported = state;
    if (state !== before) this.#context.emit("state", state);
    if (!state.error || state.error.code === before?.error?.code) return;
    this.#context.emit("error", state.error);
    console.warn(`pgbell: ${state.error.message} ${state.error.hint}`);
  }

  #render(): TemplateResult {
    const { host, has, language, texts } = this.#context;
    const rightToLeft = /^ar\b/.test(language() ?? "") && !hasOwnDirection(host);
    const body = has("inline")
      ? html`<div class="panel" part="panel" role="group" aria-label=${texts().title}>${this.#panel.render()}</div>`
      : this.#renderPopover();
    // A new node each time, so that a repeated title is spoken too.
    const row = this.#announced;
    const announcement =
      row &&
      keyed(row, html`<span>${fill(texts().newNotification, { title: headlineOf(this.#context, row).title })}</span>`);
    return html`<div class="root" dir=${rightToLeft ? "rtl" : nothing}>${body}${this.#toasts?.render(this.#panel.tabs.newest)}<div class="hidden" role="status" aria-live="polite">${announcement}</div></div>`;
  }

  #renderPopover(): TemplateResult {
    const texts = this.#context.texts();
    const { unread } = this.#panel.tabs;
    const badge =
      unread > 0
        ? html`<span class="badge" part="badge" aria-hidden="true" dir="ltr">${badgeText(unread)}</span>`
        : nothing;
    return html`<button type="button" class="trigger" part="bell" popovertarget="panel" aria-haspopup="dialog" aria-expanded=${this.#open}
      aria-label=${unread > 0 ? fill(texts.bellUnread, { count: unread }) : texts.bell}><slot name="icon">${icon("bell")}</slot>${badge}</button
    ><div class="panel" id="panel" part="panel" popover role="dialog" aria-label=${texts.title} tabindex="-1"
      @beforetoggle=${this.#onBeforeToggle} @toggle=${this.#onToggle} @focusout=${this.#onFocusOut}>${this.#open ? this.#panel.render() : nothing}</div>`;
  }

  #onBeforeToggle = ({ newState }: ToggleEvent): void => {
    this.#open = newState === "open";
    if (this.#open) {
      void this.#context.client.checkUser();
      addHistoryEntry();
      this.#toasts?.clear();
      // The panel has a size only once it is shown; this still comes before it is painted.
      requestAnimationFrame(this.#place);
    } else {
      if (this.#find(".panel")?.matches(":focus-within")) this.#find(".trigger")?.focus();
      this.#panel.onClosed();
      // A script closes the panel when a link is followed, and a step back would cancel that navigation.
      if (!this.#closingByScript) removeHistoryEntry();
    }
    this.update();
  };

  #onToggle = (): void => {
    this.#draw();
    if (this.#open && !this.#find(".panel")?.matches(":focus-within")) focusSelectedTab(this.#context.root);
  };

  #onFocusOut = ({ relatedTarget: next }: FocusEvent): void => {
    const { host, root } = this.#context;
    if (this.#open && next instanceof Node && !root.contains(next) && !host.contains(next)) this.toggle(false);
  };

  #place = (): void => {
    const [panel, trigger] = this.#open ? [this.#find(".panel"), this.#find(".trigger")] : [];
    if (panel && trigger) placePanel(panel, trigger);
  };

  #onNotification = (row: Row): void => {
    this.#announced = row;
    this.#updateSoon();
    if (this.#context.emit("notification", { notification: row })) this.#alert(row).catch(console.warn);
  };

  async #alert(row: Row): Promise<void> {
    const scope = this.#scope;
    const { Toasts } = await import("./alerts/toasts.ts");
    this.#toasts ??= new Toasts(this.#context);
    await this.#toasts.alert(row, () => scope !== this.#scope || (this.#open && !document.hidden));
  }

  /** Browsers ask only in answer to a click. */
  #askForDesktopPermission = (): void => {
    if (this.#context.has("desktop") && globalThis.Notification?.permission === "default")
      void Notification.requestPermission();
  };
}
