import type { TemplateResult } from "lit/html.js";
import type { Row } from "../../types.ts";
import type { Context } from "../context.ts";
import { claimAlert, giveWayToFocusedTab } from "./claims.ts";
import { playSound } from "./sound.ts";
import styles from "./styles.css";

const MAX_TOASTS = 3;
const RECHECK_MS = 400;

/** Draws attention to new rows: by a toast, a sound and a desktop notification, in one tab only. */
export class Toasts {
  readonly #context: Context;
  readonly #wasListed = new WeakSet<Row>();
  #rows: Row[] = [];
  #recheckTimer?: ReturnType<typeof setTimeout>;

  constructor(context: Context) {
    this.#context = context;
    context.shared.adoptStyles(context.root, styles);
  }

  /** `isNeedless` is asked last: the user may have opened the panel, or left the row's scope, meanwhile. */
  async alert(row: Row, isNeedless: () => boolean): Promise<void> {
    const { has, host, root, shared, signal } = this.#context;
    const claim = (kind: string): Promise<boolean> => claimAlert(`pgbell:${kind}:${row.id}:${shared.arrivedAt(row)}`);
    await giveWayToFocusedTab();
    const visible = root.querySelector(".trigger,.panel")?.checkVisibility({ visibilityProperty: true });
    const [toast, sound, desktop] = await Promise.all([
      visible && !has("no-toasts") && claim("toast"),
      has("sound") && claim("sound"),
      has("desktop") && claim("desktop"),
    ]);
    if (signal.aborted) return;
    if (toast && !isNeedless()) this.#add(row);
    if (desktop) this.#showOnDesktop(row);
    if (sound) playSound(host.getAttribute("sound"));
  }

  clear(): void {
    this.#rows = [];
  }

  /** A toast ends with its CSS animation, which pauses under the pointer and the focus. */
  render(listed: readonly Row[]): TemplateResult {
    const { html, iconButton, opener, recordClick, repeat, summary } = this.#context.shared;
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

  /**
   * The top layer is above every stacking context, and is clipped by none. But a modal dialog makes it inert, so
   * toasts that could not be clicked wait, hidden, with their time stopped.
   */
  afterRender = (): void => {
    const { root, signal } = this.#context;
    const box = root.querySelector<HTMLElement>(".toasts");
    clearTimeout(this.#recheckTimer);
    if (!box || signal.aborted) return;
    box.togglePopover(this.#rows.length > 0);
    if (this.#rows.length === 0) return;
    const { x, y, width, height } = (box.firstElementChild ?? box).getBoundingClientRect();
    const hit = root.elementFromPoint(x + width / 2, y + height / 2);
    // Another bell's toasts in the same corner do not count as a cover: two bells that hid for each other would flicker for ever.
    if (hit && !box.contains(hit) && hit.localName !== "pgbell-inbox") box.hidePopover();
    this.#recheckTimer = setTimeout(this.afterRender, RECHECK_MS);
  };

  #add(row: Row): void {
    const known = this.#rows.some(({ id }) => id === row.id);
    const rows = known ? this.#rows.map((old) => (old.id === row.id ? row : old)) : [...this.#rows, row];
    // To drop the oldest would move the others under the pointer.
    const pointedAt = this.#context.root.querySelector(".toasts:hover");
    this.#rows = pointedAt ? rows.slice(0, 2 * MAX_TOASTS) : rows.slice(-MAX_TOASTS);
    this.#context.updateSoon();
  }

  /** A toast changes with its row, and goes when that is read or taken back. */
  #follow(listed: readonly Row[]): void {
    this.#rows = this.#rows.flatMap((row) => {
      const current = listed.find(({ id }) => id === row.id);
      if (current) this.#wasListed.add(current);
      else if (!this.#wasListed.has(row)) return row;
      return current && this.#context.shared.isUnread(current) ? current : [];
    });
  }

  #dismiss({ id }: Row): void {
    this.#rows = this.#rows.filter((row) => row.id !== id);
    this.#context.update();
  }

  #showOnDesktop(row: Row): void {
    if (globalThis.Notification?.permission !== "granted" || document.hasFocus()) return;
    const { contentOf, headlineOf, recordClick } = this.#context.shared;
    const { body, actors, url } = contentOf(row);
    let notification: Notification;
    try {
      notification = new Notification(headlineOf(this.#context, row).title, {
        body,
        icon: actors[0]?.avatar,
        tag: row.id,
      });
    } catch {
      // Android allows it only from a service worker.
      return;
    }
    const close = (): void => notification.close();
    this.#context.signal.addEventListener("abort", close);
    notification.onclose = () => this.#context.signal.removeEventListener("abort", close);
    notification.onclick = () => {
      close();
      window.focus();
      // After the request that records the click has left.
      if (recordClick(this.#context, row) && url) setTimeout(() => location.assign(url));
    };
  }
}
