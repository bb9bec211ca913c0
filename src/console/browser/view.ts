import { html, LitElement, nothing, type ReactiveControllerHost } from "lit";
import type { Query } from "./api.ts";
import { confirmAction } from "./confirm.ts";
import { empty, failure } from "./parts.ts";

/** A page of the console. The shell makes a new one for each address, so `query` never changes. */
export class View extends LitElement {
  query: Query = {};

  /** While this holds, the shell keeps the page for the visitor's return, and the browser asks before it leaves. */
  get hasUnsavedEdits(): boolean {
    return false;
  }

  /** One stylesheet serves all pages. */
  protected override createRenderRoot(): HTMLElement {
    return this;
  }

  /** Answers whether the form may be filled anew, and asks first if edits would be lost. */
  protected async mayDiscardEdits(): Promise<boolean> {
    const question = { question: "Discard your changes?", consequence: "They are not saved.", action: "Discard" };
    return !this.hasUnsavedEdits || confirmAction(question);
  }

  /** Runs `work` again and again while the page is open and can be seen. */
  protected async poll(intervalMs: number, work: () => unknown): Promise<void> {
    while (this.isConnected) {
      if (!document.hidden) await work();
      await new Promise((resolve) => setTimeout(resolve, intervalMs));
    }
  }
}

/** The answer to the latest call to the node. An earlier value stays while the next is on its way. */
export class Remote<Value> {
  value: Value | undefined;
  error: unknown;
  busy = false;
  readonly #host: ReactiveControllerHost;
  #calls = 0;

  constructor(host: ReactiveControllerHost) {
    this.#host = host;
  }

  async run(work: () => Promise<Value>): Promise<void> {
    const call = ++this.#calls;
    this.busy = true;
    this.#host.requestUpdate();
    const outcome = await work().then(
      (value) => ({ value, error: undefined }),
      (error: unknown) => ({ error }),
    );
    if (call !== this.#calls) return;
    Object.assign(this, outcome, { busy: false });
    this.#host.requestUpdate();
  }

  /** The value, below the error of a later call if there is one. */
  render(show: (value: Value) => unknown): unknown {
    const waiting = this.error ? nothing : empty("Loading…");
    return html`${failure(this.error)}${this.value === undefined ? waiting : show(this.value)}`;
  }
}
