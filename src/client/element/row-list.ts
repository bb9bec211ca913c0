import { repeat } from "lit/directives/repeat.js";
import { html, nothing, type TemplateResult } from "lit/html.js";
import { arrivedAt, isUnread } from "../rows.ts";
import type { Row } from "../types.ts";
import { contentOf } from "./content.ts";
import type { Context } from "./context.ts";
import { CustomRows } from "./custom-rows.ts";
import { moveAmongRows } from "./focus.ts";
import { icon, iconButton } from "./icons.ts";
import { opener, recordClick, summary } from "./summary.ts";
import { SNOOZE_CHOICES, type TimeFormatter } from "./time.ts";

const CONTROLS = "a, button, input, select, textarea, label, summary";

interface RowListener {
  /** Reports the action's failure. */
  attempt(action: Promise<void>): void;
  onFollow(): void;
}

/** The rows of a tab, with their actions. */
export class RowList {
  readonly custom: CustomRows;
  readonly #context: Context;
  readonly #listener: RowListener;
  #snoozingId?: string;

  constructor(context: Context, listener: RowListener) {
    this.custom = new CustomRows(context);
    this.#context = context;
    this.#listener = listener;
  }

  render(rows: readonly Row[], formatTime: TimeFormatter): TemplateResult {
    this.custom.keepOnly(rows);
    const items = repeat(
      rows,
      ({ id }) => id,
      (row) => this.#row(row, formatTime),
    );
    return html`<ul part="list" @keydown=${this.#onKeyDown}>${items}</ul>`;
  }

  #row(row: Row, formatTime: TimeFormatter): TemplateResult {
    const unread = isUnread(row);
    const { title, url } = contentOf(row);
    const { relative, exact } = formatTime(arrivedAt(row));
    const time = html`<time part="time" datetime=${arrivedAt(row)} title=${exact}>${relative}</time>`;
    const dot = unread
      ? html`<span class="dot" part="dot" role="img" aria-label=${this.#context.texts().unread}></span>`
      : nothing;
    const slot = this.custom.slotOf(row);
    const onOpen = (event: Event): void => {
      if (!recordClick(this.#context, row)) event.preventDefault();
      if (url && event.type === "click") this.#listener.onFollow();
    };
    // Custom content may hold controls of its own, so it lies beside the row's link and not in it.
    const content = slot
      ? html`${opener(row, html`<span class="hidden">${title}</span>${dot}`, onOpen)}<div class="custom" @click=${openUnlessControl}><slot name=${slot}></slot>${time}</div>`
      : opener(row, html`${summary(this.#context, row, time)}${dot}`, onOpen);
    return html`<li class="row ${unread ? "is-unread" : ""} ${slot ? "is-custom" : ""}" part="row ${unread ? "row-unread" : ""}">${content}${this.#actions(row, title)}</li>`;
  }

  #actions(row: Row, title: string): TemplateResult {
    const { actions } = this.#context.client;
    const { attempt } = this.#listener;
    const texts = this.#context.texts();
    const button = (name: "markRead" | "markUnread" | "archive" | "unarchive"): TemplateResult =>
      iconButton(name, texts[name], () => attempt(actions[name](row.id)));
    if (row.archived_at) {
      return html`<div class="actions" part="actions" role="group" aria-label=${title}>${button("unarchive")}</div>`;
    }
    const snoozing = this.#snoozingId === row.id;
    const choice = ([name, until]: (typeof SNOOZE_CHOICES)[number]): TemplateResult => {
      const snooze = (): void => {
        this.#showSnoozeChoices(undefined);
        attempt(actions.snooze(row.id, until()));
      };
      return html`<button type="button" class="chip" part="button" @click=${snooze}>${texts[name]}</button>`;
    };
    return html`<div class="actions" part="actions" role="group" aria-label=${title}
      >${button(row.read_at ? "markUnread" : "markRead")}${button("archive")}<button type="button" class="tool" part="button"
        aria-label=${texts.snooze} title=${texts.snooze} aria-expanded=${snoozing}
        @click=${() => this.#showSnoozeChoices(snoozing ? undefined : row.id)}>${icon("snooze")}</button></div
    >${snoozing ? html`<div class="choices" role="group" aria-label=${texts.snooze}>${SNOOZE_CHOICES.map(choice)}</div>` : nothing}`;
  }

  #showSnoozeChoices(id: string | undefined): void {
    this.#snoozingId = id;
    this.#context.update();
  }

  #onKeyDown = (event: KeyboardEvent): void => {
    const { root } = this.#context;
    const snoozeButton = root.querySelector<HTMLElement>(".row [aria-expanded=true]");
    if (event.key === "Escape" && snoozeButton) {
      event.preventDefault();
      snoozeButton.focus();
      this.#showSnoozeChoices(undefined);
    }
    moveAmongRows(root, event);
  };
}

function openUnlessControl(event: Event): void {
  const path = event.composedPath();
  const box = event.currentTarget as HTMLElement;
  const inControl = path.slice(0, path.indexOf(box)).some((node) => node instanceof Element && node.matches(CONTROLS));
  if (!inControl) box.parentElement?.querySelector<HTMLElement>(".open")?.click();
}
