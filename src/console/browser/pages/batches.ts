import { html, type TemplateResult } from "lit";
import type { Batch, Funnel } from "../../shapes.ts";
import { read, write } from "../api.ts";
import { confirmAction } from "../confirm.ts";
import { count, percent } from "../format.ts";
import { PagedList } from "../paged-list.ts";
import { card, time } from "../parts.ts";
import { Remote, View } from "../view.ts";

const STEPS = ["sent", "seen", "read", "clicked"] as const;

const nameOf = ({ id, name }: Batch): string => name || `Batch ${id}`;

function renderFunnel(funnel: Funnel): TemplateResult {
  const step = (name: keyof Funnel) => {
    const share = funnel.sent > 0 ? funnel[name] / funnel.sent : 0;
    return html`<div>
      <dt>${name}</dt>
      <dd>
        <strong>${count(funnel[name])}</strong> <span class="muted">${percent(share)}</span>
        <progress value=${share} aria-hidden="true"></progress>
      </dd>
    </div>`;
  };
  return html`<dl class="funnel">${STEPS.map(step)}</dl>`;
}

export class BatchesView extends View {
  readonly #batches = new PagedList<Batch>(this, "batches", (batches) => void this.#countAll(batches));
  readonly #retracted = new Remote<string>(this);
  #funnels = new Map<string, Remote<Funnel>>();

  override firstUpdated(): void {
    void this.#batches.load();
  }

  /** One after another, so that a page of large batches takes only one of the node's connections. */
  async #countAll(batches: readonly Batch[]): Promise<void> {
    const funnels = new Map(batches.map(({ id }) => [id, this.#funnels.get(id) ?? new Remote<Funnel>(this)]));
    this.#funnels = funnels;
    for (const [id, funnel] of funnels) {
      if (this.isConnected && this.#funnels === funnels) await funnel.run(() => read(`batches/${id}`));
    }
  }

  async #retract(batch: Batch): Promise<void> {
    const consequence = "Its notifications leave every inbox, and its figures are deleted. Mail that is out stays out.";
    if (!(await confirmAction(`Retract “${nameOf(batch)}”?`, consequence, "Retract"))) return;
    await this.#retracted.run(async () => {
      await write("DELETE", `batches/${batch.id}`);
      return `Retracted “${nameOf(batch)}”.`;
    });
    await this.#batches.load();
  }

  override render(): TemplateResult {
    const row = (batch: Batch) => html`<li class="batch">
      <div><h3 class="clamped" title=${nameOf(batch)}>${nameOf(batch)}</h3><p class="muted">#${batch.id} · ${time(batch.created_at)}</p></div>
      <div>${this.#funnels.get(batch.id)?.render(renderFunnel)}</div>
      <button class="small" aria-label="Retract ${nameOf(batch)}" ?disabled=${this.#retracted.busy}
        @click=${() => this.#retract(batch)}>Retract</button>
    </li>`;
    const none = "No batches. Insert a row into pgbell.batches, and give notifications its id as batch_id.";
    const list = this.#batches.render(none, (batches) => html`<ul class="rows">${batches.map(row)}</ul>`);
    const refresh = html`<button class="small" @click=${() => this.#batches.load()}>Refresh</button>`;
    return html`${this.#retracted.renderOutcome()} ${card("Newest first", list, refresh)}`;
  }
}
