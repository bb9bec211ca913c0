import { html, nothing, type TemplateResult } from "lit";
import type { Delivery } from "../../shapes.ts";
import { write } from "../api.ts";
import { confirmAction } from "../confirm.ts";
import { deliveryRows, retryDelivery } from "../delivery.ts";
import { counted } from "../format.ts";
import { PagedList } from "../paged-list.ts";
import { card, choice, field, filterForm } from "../parts.ts";
import { Remote, View } from "../view.ts";

const STATES: Readonly<Record<string, string>> = {
  failed: "Failed",
  queued: "Queued",
  scheduled: "Scheduled",
  sending: "Sending",
  sent: "Sent",
  skipped: "Skipped",
  cancelled: "Cancelled",
  digested: "Digested",
};

export class DeliveriesView extends View {
  readonly #deliveries = new PagedList<Delivery>(this, "deliveries");
  readonly #retried = new Remote<string>(this);

  get #state(): string {
    return this.query.state ?? "failed";
  }

  override firstUpdated(): void {
    void this.#deliveries.load({ state: this.#state, channel: this.query.channel });
  }

  async #retry(work: () => Promise<string>): Promise<void> {
    await this.#retried.run(work);
    await this.#deliveries.load();
  }

  async #retryAll(): Promise<void> {
    const channel = this.query.channel || undefined;
    const question = `Retry every dead letter${channel ? ` of ${channel}` : ""}?`;
    if (!(await confirmAction(question, "Those on other pages are sent too, however old they are.", "Retry all")))
      return;
    await this.#retry(async () => {
      const { queued } = await write<{ queued: number }>("POST", "dead-letters/retry", { channel });
      return `Queued ${counted(queued, "delivery", "deliveries")} again.`;
    });
  }

  override render(): TemplateResult {
    const failed = this.#state === "failed";
    const onRetry = (delivery: Delivery) => this.#retry(() => retryDelivery(delivery));
    const list = this.#deliveries.render(
      failed ? "No dead letters." : "No such deliveries.",
      (items) => html`<ul class="rows">${deliveryRows(items, { onRetry, withSubject: true })}</ul>`,
    );
    const retryAll = html`<button class="small" ?disabled=${this.#retried.busy} @click=${this.#retryAll}>Retry all</button>`;
    return html`${filterForm("deliveries", "Filter", [
      choice("State", "state", this.#state, STATES),
      field("Channel", "channel", { value: this.query.channel, placeholder: "any" }),
    ])}
    ${this.#retried.renderOutcome()}
    ${card(STATES[this.#state] ?? this.#state, list, failed && this.#deliveries.items.length > 0 ? retryAll : nothing)}`;
  }
}
