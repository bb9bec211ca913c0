import { html, nothing, type TemplateResult } from "lit";
import { repeat } from "lit/directives/repeat.js";
import type { Connections, Delivery, InboxItem, RecipientProfile } from "../../shapes.ts";
import { read } from "../api.ts";
import { deliveryRows, retryDelivery } from "../delivery.ts";
import { count, indentJson, summarize } from "../format.ts";
import { PagedList } from "../paged-list.ts";
import { badge, card, empty, field, filterForm, href, recipientLink, time } from "../parts.ts";
import { Remote, View } from "../view.ts";
import { renderConnections, renderProfile } from "./recipient-profile.ts";

const REFRESH_MS = 3000;

export class RecipientsView extends View {
  readonly #profile = new Remote<RecipientProfile>(this);
  readonly #connections = new Remote<Connections>(this);
  readonly #inbox = new PagedList<InboxItem>(this, "notifications");
  readonly #deliveries = new PagedList<Delivery>(this, "deliveries");
  readonly #retried = new Remote<string>(this);

  readonly #onRetry = async (delivery: Delivery): Promise<void> => {
    await this.#retried.run(() => retryDelivery(delivery));
    await this.#loadLists();
  };

  override firstUpdated(): void {
    if (!this.query.notifiable_id) return;
    void this.poll(REFRESH_MS, () => this.#loadLists());
    void this.poll(REFRESH_MS, () => this.#profile.run(() => read("recipient", this.query)));
    void this.poll(REFRESH_MS, () => this.#connections.run(() => read("connections", this.query)));
  }

  async #loadLists(): Promise<void> {
    await Promise.all([this.#inbox.load(this.query), this.#deliveries.load(this.query)]);
  }

  #renderItem({ at, row, deliveries }: InboxItem): TemplateResult {
    const { type, title, status, deliverAt } = summarize(row);
    return html`<li class="notification">
      <details>
        <summary class="line">
          <strong class="clamped">${title || type}</strong> ${title ? html`<code class="muted clamped">${type}</code>` : nothing}
          <span class="end">${time(at)} ${badge(status)}</span>
        </summary>
        <pre>${indentJson(row)}</pre>
      </details>
      ${deliverAt ? html`<p class="muted">Hidden until ${time(deliverAt)}.</p>` : nothing}
      ${
        deliveries.length > 0
          ? html`<ul class="nested">${deliveryRows(deliveries, { onRetry: this.#onRetry })}</ul>`
          : html`<p class="muted">No deliveries: neither its via nor a rule named a side channel, or they were pruned.</p>`
      }
    </li>`;
  }

  /** A blank kind means `user`, while a Laravel app, for one, writes its model's class. */
  #renderOtherTypes(): unknown {
    const types = this.#profile.value?.other_types ?? [];
    const links = types.map((type, index) => [
      index > 0 ? ", " : "",
      recipientLink(type, this.query.notifiable_id ?? ""),
    ]);
    return types.length > 0
      ? html`<p class="note info">This id has notifications under another kind: ${links}</p>`
      : nothing;
  }

  #renderRecipient(): TemplateResult {
    const unread = this.#profile.value && html`<span class="muted">${count(this.#profile.value.unread)} unread</span>`;
    const inbox = this.#inbox.render(
      "No notifications. Check the id and the kind; both must match exactly.",
      (items) =>
        html`<ul class="rows">${repeat(
          items,
          ({ row }) => summarize(row).id,
          (item) => this.#renderItem(item),
        )}</ul>`,
    );
    const deliveries = this.#deliveries.render(
      "No deliveries.",
      (items) => html`<ul class="rows">${deliveryRows(items, { onRetry: this.#onRetry, withSubject: true })}</ul>`,
    );
    const send = html`<a href=${href("send", this.query)}>Send a test</a>`;
    return html`${this.#retried.renderOutcome()} ${this.#renderOtherTypes()}
      <div class="columns uneven">
        <div class="stack">
          ${card("Connection", this.#connections.render(renderConnections), send)} ${this.#profile.render(renderProfile)}
        </div>
        <div class="stack">
          ${card("Inbox", inbox, unread)}
          ${card("All deliveries", deliveries, html`<span class="muted">also digests, muted and deleted rows</span>`)}
        </div>
      </div>`;
  }

  override render(): TemplateResult {
    const { notifiable_id, notifiable_type } = this.query;
    return html`${filterForm("recipients", "Look up", [
      field("Recipient id", "notifiable_id", { value: notifiable_id, required: true, placeholder: "42" }),
      field("Kind", "notifiable_type", { value: notifiable_type, placeholder: "user" }),
    ])}
    ${notifiable_id ? this.#renderRecipient() : html`<div class="card">${empty("Enter the notifiable_id of a recipient.")}</div>`}`;
  }
}
