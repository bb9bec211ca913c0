import { html, nothing, type TemplateResult } from "lit/html.js";
import { toPgbellError } from "../errors.ts";
import type { Row } from "../types.ts";
import { type Action, contentOf } from "./content.ts";
import type { Context } from "./context.ts";
import { icon } from "./icons.ts";
import { onMiddleClick } from "./summary.ts";

/** The buttons of a row's `data.actions`, and in their place the one that was taken. */
export class ActionButtons {
  readonly #context: Context;
  /** By the row's id: an action that is under way, or why it failed. */
  readonly #attempts = new Map<string, { failure?: string }>();

  constructor(context: Context) {
    this.#context = context;
  }

  render(row: Row, onLink: (event: Event, url: string) => void): unknown {
    const { actions, actionTaken } = contentOf(row);
    if (actions.length === 0) return nothing;
    const attempt = this.#attempts.get(row.id);
    const busy = attempt !== undefined && !attempt.failure;
    const control = (action: Action): unknown => {
      const { label, url } = action;
      const style = /^(primary|danger)$/.test(action.style) ? action.style : "";
      const part = `button action ${style && `action-${style}`}`;
      if (url) {
        const onOpen = (event: Event): void => onLink(event, url);
        return html`<a class="chip ${style}" part=${part} dir="auto" href=${url} @click=${onOpen} @auxclick=${onMiddleClick(onOpen)}>${label}</a>`;
      }
      if (actionTaken || row.deliver_at) return nothing;
      return html`<button type="button" class="chip ${style}" part=${part} dir="auto" aria-disabled=${busy} @click=${() => busy || this.#take(row, action)}>${label}</button>`;
    };
    const taken = actions.find(({ id }) => id === actionTaken)?.label ?? actionTaken;
    const failure = attempt?.failure;
    return html`<div class="buttons">${actionTaken ? this.#outcome(taken) : nothing}${actions.map(control)}</div
      >${failure ? html`<p class="refusal" part="error" role="alert" dir="auto">${failure}</p>` : nothing}`;
  }

  /** A failure shows in its row. If that has left `rows` or lost its buttons, this answers the failure, once. */
  takeFailureWithoutRow(rows: readonly Row[]): string | undefined {
    for (const [id, { failure }] of this.#attempts) {
      if (!failure || rows.some((row) => row.id === id && !contentOf(row).actionTaken)) continue;
      this.#attempts.delete(id);
      return failure;
    }
    return undefined;
  }

  forgetFailures(): void {
    for (const [id, { failure }] of this.#attempts) if (failure) this.#attempts.delete(id);
  }

  #outcome(label: string): TemplateResult {
    return html`<span class="outcome" part="outcome">${icon("markRead")}<span class="hidden">${this.#context.texts().actionTaken} </span>${label}</span>`;
  }

  async #take(row: Row, { id: action }: Action): Promise<void> {
    const { client, emit, texts, update } = this.#context;
    if (!emit("action", { notification: row, action })) return;
    this.#attempts.set(row.id, {});
    update();
    try {
      await client.actions.takeAction(row.id, action);
      this.#attempts.delete(row.id);
    } catch (cause) {
      const error = toPgbellError(cause);
      this.#attempts.set(row.id, { failure: error.code === "action_refused" ? error.message : texts().actionFailed });
      emit("error", error);
    }
    update();
  }
}
