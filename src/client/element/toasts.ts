import { repeat } from "lit/directives/repeat.js";
import { html, type TemplateResult } from "lit/html.js";
import { isUnread } from "../rows.ts";
import type { Row } from "../types.ts";
import { askForDesktopPermission, claimAlert, playSound, showOnDesktop } from "./alerts.ts";
import { contentOf } from "./content.ts";
import type { Context } from "./context.ts";
import { iconButton } from "./icons.ts";
import { opener, recordClick, summary } from "./summary.ts";

const MAX_TOASTS = 3;

/** Draws attention to new rows: by a toast, a sound and a desktop notification, in one tab only. */
export class Toasts {
  readonly #context: Context;
  readonly #wasListed = new WeakSet<Row>();
  #rows: Row[] = [];

  constructor(context: Context) {
    this.#context = context;
    const { host, signal } = context;
    host.addEventListener("click", () => context.has("desktop") && askForDesktopPermission(), { signal });
  }

  async alert(row: Row, isPanelOpen: () => boolean): Promise<void> {
    const { has, host, signal, updateSoon } = this.#context;
    if (has("no-toasts") && !has("sound") && !has("desktop")) return;
    if (!(await claimAlert(row)) || signal.aborted) return;
    if (!has("no-toasts") && !isPanelOpen()) {
      const known = this.#rows.some(({ id }) => id === row.id);
      this.#rows = known ? this.#rows.map((old) => (old.id === row.id ? row : old)) : [...this.#rows, row];
      this.#rows = this.#rows.slice(-MAX_TOASTS);
      updateSoon();
    }
    if (has("desktop")) this.#showOnDesktop(row);
    if (has("sound")) playSound(host.getAttribute("sound"));
  }

  clear(): void {
    this.#rows = [];
  }

  /** A toast ends with its CSS animation, which pauses under the pointer and the focus. */
  render(listed: readonly Row[]): TemplateResult {
    this.#follow(listed);
    const toast = (row: Row): TemplateResult => {
      const dismiss = (): void => this.#dismiss(row);
      const onOpen = (event: Event): void => {
        if (!recordClick(this.#context, row)) event.preventDefault();
        dismiss();
      };
      const onAnimationEnd = ({ animationName }: AnimationEvent): unknown => animationName === "leave" && dismiss();
      return html`<div class="toast" part="toast" @animationend=${onAnimationEnd}>${opener(row, summary(this.#context, row), onOpen)}${iconButton("close", this.#context.texts().dismiss, dismiss)}</div>`;
    };
    return html`<div class="toasts" part="toasts" popover="manual">${repeat(this.#rows, ({ id }) => id, toast)}</div>`;
  }

  /** The top layer is above every stacking context, and is clipped by none. */
  afterRender(): void {
    this.#context.root.querySelector<HTMLElement>(".toasts")?.togglePopover(this.#rows.length > 0);
  }

  /** A toast changes with its row, and goes when that is read or taken back. */
  #follow(listed: readonly Row[]): void {
    this.#rows = this.#rows.flatMap((row) => {
      const current = listed.find(({ id }) => id === row.id);
      if (current) this.#wasListed.add(current);
      else if (!this.#wasListed.has(row)) return row;
      return current && isUnread(current) ? current : [];
    });
  }

  #dismiss({ id }: Row): void {
    this.#rows = this.#rows.filter((row) => row.id !== id);
    this.#context.update();
  }

  #showOnDesktop(row: Row): void {
    const notification = showOnDesktop(row);
    if (!notification) return;
    const close = (): void => notification.close();
    this.#context.signal.addEventListener("abort", close);
    notification.onclose = () => this.#context.signal.removeEventListener("abort", close);
    notification.onclick = () => {
      const { url } = contentOf(row);
      close();
      window.focus();
      // After the request that records the click has left.
      if (recordClick(this.#context, row) && url) setTimeout(() => location.assign(url));
    };
  }
}
