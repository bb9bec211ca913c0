import { html, LitElement, nothing, type ReactiveControllerHost } from "lit";
import type { Page } from "../shapes.ts";
import { type Query, read } from "./api.ts";
import { empty, failure } from "./parts.ts";

/** A page of the console. The shell makes a new one for each address, so `query` never changes. */
export class View extends LitElement {
  query: Query = {};

  /** One stylesheet serves all pages. */
  protected override createRenderRoot(): HTMLElement {
    return this;
  }

  /** Runs `work` again and again while the page is open and can be seen. */
  protected async poll(intervalMs: number, work: () => Promise<void>): Promise<void> {
    while (this.isConnected) {
      if (!document.hidden) await work();
      await new Promise((resolve) => setTimeout(resolve, intervalMs));
    }
  }
}

/** The outcome of the latest call to the node. An earlier value stays while the next is on its way. */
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

  /** For what is read: the value, below the error of a later call if there is one. */
  render(show: (value: Value) => unknown): unknown {
    const waiting = this.error ? nothing : empty("Loading…");
    return html`${failure(this.error)}${this.value === undefined ? waiting : show(this.value)}`;
  }

  /** For what is done: what came of it, announced to screen readers. */
  renderOutcome(): unknown {
    const done = this.value !== undefined && !this.error && !this.busy;
    return html`${failure(this.error)}<div role="status">${done ? html`<p class="note good">${this.value}</p>` : nothing}</div>`;
  }
}

/** A list that the node pages by key. It shows one page, and remembers the way back. */
export class Pages<Item> {
  readonly #page: Remote<Page<Item>>;
  readonly #path: string;
  readonly #onLoad: ((items: Item[]) => void) | undefined;
  #query: Query = {};
  #trail: string[] = [];

  constructor(host: ReactiveControllerHost, path: string, onLoad?: (items: Item[]) => void) {
    this.#page = new Remote(host);
    this.#path = path;
    this.#onLoad = onLoad;
  }

  get items(): readonly Item[] {
    return this.#page.value?.items ?? [];
  }

  async load(query = this.#query): Promise<void> {
    this.#query = query;
    await this.#page.run(() => read(this.#path, { ...query, after: this.#trail.at(-1) }));
    this.#onLoad?.([...this.items]);
  }

  render(whenEmpty: unknown, show: (items: Item[]) => unknown): unknown {
    return this.#page.render(({ items, next }) => {
      const turnTo = (trail: string[]) => () => {
        this.#trail = trail;
        void this.load();
      };
      const pager = html`<div class="pager">
        <span class="muted">Page ${this.#trail.length + 1}</span>
        <button ?disabled=${this.#trail.length === 0} @click=${turnTo(this.#trail.slice(0, -1))}>Previous</button>
        <button ?disabled=${next === null || next === this.#trail.at(-1)} @click=${turnTo([...this.#trail, next ?? ""])}>
          Next
        </button>
      </div>`;
      return html`${items.length > 0 ? show(items) : empty(whenEmpty)}${next || this.#trail.length > 0 ? pager : nothing}`;
    });
  }
}
