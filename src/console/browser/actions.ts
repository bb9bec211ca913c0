import { html, type LitElement, nothing } from "lit";
import { codeOf, messageOf, PgbellError } from "../../shared/errors.ts";
import { write } from "./api.ts";
import { confirmAction, type Question } from "./confirm.ts";
import { failure, sqlBlock } from "./parts.ts";

export interface Action<Answer> {
  method: "POST" | "DELETE";
  path: string;
  body?: object;
  /** Is asked first, above the SQL. */
  ask?: Question;
  /** What came of it, as a sentence. */
  describe(answer: Answer): unknown;
}

/** Runs a page's actions one at a time, and shows what came of the last, with the SQL that it ran. */
export class Actions {
  busy = false;
  readonly #host: LitElement;
  #last: { sql?: string; outcome?: unknown; error?: unknown } = {};

  constructor(host: LitElement) {
    this.#host = host;
  }

  /** Answers whether it was done. An action that must first read something is given as a function. */
  async run<Answer>(action: Action<Answer> | (() => Promise<Action<Answer>>)): Promise<boolean> {
    if (this.busy) return false;
    let ran: string | undefined;
    this.#setBusy(true);
    try {
      const { method, path, body, ask, describe } = typeof action === "function" ? await action() : action;
      const { sql } = await write<{ sql: string }>(method, `sql/${path}`, body);
      if (ask) {
        // The dialog gives the focus back to the button that had it, which must not be disabled by then.
        this.#setBusy(false);
        if (!this.#host.isConnected || !(await confirmAction(ask, sql))) return false;
        this.#setBusy(true);
      }
      ran = sql;
      this.#last = { sql, outcome: describe(await write<Answer>(method, path, body)) };
      return true;
    } catch (error) {
      const hint = "It may have been done all the same, or still be running. Look before you try again.";
      const isInDoubt = ran !== undefined && codeOf(error) === "unreachable";
      this.#last = { sql: ran, error: isInDoubt ? new PgbellError("unreachable", messageOf(error), { hint }) : error };
      return false;
    } finally {
      this.#setBusy(false);
    }
  }

  #setBusy(busy: boolean): void {
    this.busy = busy;
    this.#host.requestUpdate();
  }

  /** Announced to screen readers. */
  render(): unknown {
    const { sql, outcome, error } = this.busy ? {} : this.#last;
    const done = outcome === undefined ? nothing : html`<p class="note good">${outcome}</p>`;
    return html`<div class="outcome">
      ${failure(error)}
      <div role="status">${this.busy ? html`<p class="note">Working…</p>` : done}</div>
      ${sql ? sqlBlock(sql) : nothing}
    </div>`;
  }
}
