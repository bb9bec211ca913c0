import { repeat } from "lit/directives/repeat.js";
import { html, nothing, type TemplateResult } from "lit/html.js";
import { arrivedAt, isUnread } from "../rows.ts";
import type { Row } from "../types.ts";
import { ActionButtons } from "./action-buttons.ts";
import { contentOf } from "./content.ts";
import type { Context } from "./context.ts";
import { CustomRows } from "./custom-rows.ts";
import { moveAmongRows } from "./focus.ts";
import { icon, iconButton } from "./icons.ts";
import { type Entry, PointerHold } from "./pointer-hold.ts";
import { SeenMarker } from "./seen-marker.ts";
import { chip } from "./states.ts";
import type { StatusBar } from "./status-bar.ts";
import { opener, recordClick, summary } from "./summary.ts";
import { fill } from "./texts.ts";
import { SNOOZE_CHOICES, type TimeFormatter, timeFormatter } from "./time.ts";

const CONTROLS = "a, button, input, select, textarea, label, summary";

/** The rows of a tab, with their tools. */
export class RowList {
  readonly custom: CustomRows;
  readonly #context: Context;
  readonly #status: StatusBar;
  readonly #onFollow: () => void;
  readonly #buttons: ActionButtons;
  readonly #hold: PointerHold;
  readonly #seen: SeenMarker;
  readonly #expanded = new Set<string>();
  /** The rows whose words are cut off. */
  #clipped: string[] = [];
  #entries: Entry[] = [];
  #snoozingId?: string;

  constructor(context: Context, status: StatusBar, onFollow: () => void) {
    this.custom = new CustomRows(context);
    this.#context = context;
    this.#status = status;
    this.#onFollow = onFollow;
    this.#buttons = new ActionButtons(context);
    this.#hold = new PointerHold(context);
    this.#seen = new SeenMarker(context);
  }

  render(rows: readonly Row[]): TemplateResult {
    const format = timeFormatter(this.#context.language());
    const hold = this.#hold;
    this.custom.keepOnly(rows);
    this.#entries = hold.arrange(rows);
    const items = repeat(
      this.#entries,
      ({ row }) => row.id,
      (entry) => this.#item(entry, format),
    );
    return html`<ul part="list" @keydown=${this.#onKeyDown} @pointermove=${hold.onPointerMove} @pointerleave=${hold.release}>${items}</ul>`;
  }

  /** The reason for a refusal must outlive its row, which the winner's action often removes. */
  moveFailureToStatusBar(rows: readonly Row[]): void {
    const text = this.#buttons.takeFailureWithoutRow(rows);
    if (text) this.#status.show({ text });
  }

  afterRender(): void {
    const drawn = [...this.#context.root.querySelectorAll(".row")].flatMap((item, index): [Element, Row][] => {
      const entry = this.#entries[index];
      return entry && !entry.gone ? [[item, entry.row]] : [];
    });
    this.#seen.watch(drawn);
    const clipped = drawn.filter(([item]) => [...item.querySelectorAll(".title,.body")].some(isClipped));
    const ids = clipped.map(([, { id }]) => id);
    if (ids.join() !== this.#clipped.join()) this.#context.update();
    this.#clipped = ids;
  }

  /** For when the rows are no longer on show. */
  reset(): void {
    this.custom.keepOnly([]);
    this.#hold.release();
    this.#buttons.forgetFailures();
    this.#expanded.clear();
    this.#snoozingId = undefined;
  }

  #item({ row, gone }: Entry, format: TimeFormatter): TemplateResult {
    const unread = !gone && isUnread(row) && !row.deliver_at;
    const onClick = {
      capture: true,
      handleEvent: (event: Event) => this.#hold.exempt(row.id, event.currentTarget as HTMLElement),
    };
    return html`<li class="row ${unread ? "is-unread" : ""} ${this.#expanded.has(row.id) ? "is-expanded" : ""}"
      part=${gone ? nothing : `row ${unread ? "row-unread" : ""}`} aria-hidden=${gone ?? nothing} @click=${onClick}
      >${gone ? nothing : html`${this.#content(row, unread, format)}${this.#tools(row)}`}</li>`;
  }

  #content(row: Row, unread: boolean, format: TimeFormatter): TemplateResult {
    const context = this.#context;
    const { title, url } = contentOf(row);
    const dot = unread
      ? html`<span class="dot" part="dot" role="img" aria-label=${context.texts().unread}></span>`
      : nothing;
    const onOpen = (event: Event, target = url): void => {
      if (!recordClick(context, row, target)) event.preventDefault();
      if (target && event.type === "click") this.#onFollow();
    };
    const slot = this.custom.slotOf(row);
    // Controls cannot stand inside a link, so what may hold some lies beside it.
    return slot
      ? html`${opener(row, html`<span class="hidden">${title}</span>${dot}`, onOpen)}<div class="custom" @click=${openUnlessControl}><slot name=${slot}></slot>${this.#footer(row, format)}</div>`
      : html`${opener(row, html`${summary(context, row)}${dot}`, onOpen)}<div class="details" @click=${openUnlessControl}>${this.#buttons.render(row, onOpen)}${this.#footer(row, format)}</div>`;
  }

  #footer(row: Row, format: TimeFormatter): TemplateResult {
    const texts = this.#context.texts();
    const at = row.deliver_at ?? arrivedAt(row);
    const { relative, exact, upcoming } = format(at);
    const { group } = contentOf(row);
    const expanded = this.#expanded.has(row.id);
    const toggle = (): void => {
      // The row counts as clipped at once, or "Show more" would vanish for one drawing and lose the focus.
      if (this.#expanded.delete(row.id)) this.#clipped.push(row.id);
      else this.#expanded.add(row.id);
      this.#context.update();
    };
    return html`<div class="footer"><time part="time" datetime=${at} title=${exact}>${row.deliver_at ? fill(texts.snoozedUntil, { time: upcoming() }) : relative}</time
      >${group && group.count > Math.max(1, group.actorCount) ? html`<span class="count" part="count" dir="ltr">×${group.count}</span>` : nothing}${
        expanded || this.#clipped.includes(row.id)
          ? html`<button type="button" class="expand" part="button" aria-expanded=${expanded} @click=${toggle}>${expanded ? texts.showLess : texts.showMore}</button>`
          : nothing
      }</div>`;
  }

  #tools(row: Row): TemplateResult {
    const { actions } = this.#context.client;
    const status = this.#status;
    const texts = this.#context.texts();
    const group = (tools: unknown): TemplateResult =>
      html`<div class="actions" part="actions" role="group" aria-label=${contentOf(row).title}>${this.#unfollowButton(row)}${tools}</div>`;
    const button = (name: "markRead" | "markUnread" | "unarchive" | "unsnooze"): TemplateResult =>
      iconButton(name, texts[name], () => status.attempt(actions[name](row.id)));
    if (row.deliver_at) return group(button("unsnooze"));
    if (row.archived_at) return group(button("unarchive"));
    const snoozing = this.#snoozingId === row.id;
    const archive = (): void =>
      status.attempt(actions.archive(row.id), { text: texts.rowArchived, undo: () => actions.unarchive(row.id) });
    const choice = ([name, until]: (typeof SNOOZE_CHOICES)[number]): TemplateResult =>
      chip(texts[name], () => {
        this.#showSnoozeChoices(undefined);
        status.attempt(actions.snooze(row.id, until(), { unread: true }));
      });
    const tools = html`${button(row.read_at ? "markUnread" : "markRead")}${iconButton("archive", texts.archive, archive)}<button
      type="button" class="tool" part="button" aria-label=${texts.snooze} title=${texts.snooze} aria-expanded=${snoozing}
      @click=${() => this.#showSnoozeChoices(snoozing ? undefined : row.id)}>${icon("snooze")}</button>`;
    return html`${group(tools)}${snoozing ? html`<div class="choices" role="group" aria-label=${texts.snooze}>${SNOOZE_CHOICES.map(choice)}</div>` : nothing}`;
  }

  #unfollowButton(row: Row): unknown {
    const { client, texts } = this.#context;
    const { thread } = contentOf(row);
    if (!thread) return nothing;
    return iconButton("unfollow", fill(texts().unfollow, { label: thread.label }), () => {
      const { refresh, follow, unfollow } = client.subscription(thread.topic);
      // A mention reaches people who never followed, and "Undo" must not make followers of them.
      const followed = refresh().catch(() => true);
      const undo = async (): Promise<void> => ((await followed) ? follow() : undefined);
      this.#status.attempt(unfollow(), { text: fill(texts().unfollowed, { label: thread.label }), undo });
    });
  }

  #showSnoozeChoices(id: string | undefined): void {
    this.#snoozingId = id;
    this.#context.update();
  }

  #onKeyDown = (event: KeyboardEvent): void => {
    const { root } = this.#context;
    const snoozeButton = root.querySelector<HTMLElement>(".row .tool[aria-expanded=true]");
    if (event.key === "Escape" && snoozeButton) {
      event.preventDefault();
      snoozeButton.focus();
      this.#showSnoozeChoices(undefined);
    }
    moveAmongRows(root, event);
    // A key press means that the user has left the mouse, so rows may move again. Ctrl, Meta and Shift belong to a click.
    if (!event.ctrlKey && !event.metaKey && event.key !== "Shift") this.#hold.release();
  };
}

/** Tall letters may stand out of their line by a few pixels. */
function isClipped(text: Element): boolean {
  return text.scrollHeight > text.clientHeight + 8;
}

function openUnlessControl(event: Event): void {
  const path = event.composedPath();
  const box = event.currentTarget as HTMLElement;
  const inControl = path.slice(0, path.indexOf(box)).some((node) => node instanceof Element && node.matches(CONTROLS));
  if (!inControl) box.parentElement?.querySelector<HTMLElement>(".open")?.click();
}
