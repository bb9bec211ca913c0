import { html, nothing, type TemplateResult } from "lit";
import { repeat } from "lit/directives/repeat.js";
import type { Recipient } from "../../../shared/recipient.ts";
import type { Connections, Delivery, InboxItem, LookUp, RecipientProfile, Route } from "../../shapes.ts";
import { type Action, Actions } from "../actions.ts";
import { read, write } from "../api.ts";
import { deliveryRows, retryDelivery } from "../delivery.ts";
import { count, indentJson, summarize } from "../format.ts";
import { PagedList } from "../paged-list.ts";
import { badge, card, empty, field, filterForm, href, recipientLink, time } from "../parts.ts";
import { Remote, View } from "../view.ts";
import { enableRoute, eraseRecipient, exportRecipient } from "./recipient-actions.ts";
import { renderAddresses, renderConnections, renderProfile } from "./recipient-profile.ts";

const REFRESH_MS = 3000;

export class RecipientsView extends View {
  readonly #profile = new Remote<RecipientProfile>(this);
  readonly #connections = new Remote<Connections>(this);
  readonly #inbox = new PagedList<InboxItem>(this, "notifications");
  readonly #deliveries = new PagedList<Delivery>(this, "deliveries");
  readonly #found = new Remote<LookUp>(this);
  readonly #actions = new Actions(this);
  readonly #onRetry = (delivery: Delivery): Promise<void> => this.#act(retryDelivery(delivery));
  readonly #onEnable = (route: Route): Promise<void> => this.#act(enableRoute(this.#recipient, route));
  readonly #loadProfile = (): Promise<void> => this.#profile.run(() => read("recipient", this.query));

  /** Its id is whatever was typed, which may be an address. */
  get #recipient(): Recipient {
    return { type: this.query.notifiable_type || "user", id: this.query.notifiable_id ?? "" };
  }

  get #isAddress(): boolean {
    const found = this.#found.value;
    return found !== undefined && !found.is_id && found.owners.length + found.deliveries.length > 0;
  }

  override async firstUpdated(): Promise<void> {
    if (!this.query.notifiable_id) return;
    await this.#lookUp();
    const { owners = [], deliveries = [] } = this.#found.value ?? {};
    const [owner] = owners;
    // In place of this entry of the browser's history, which may hold a secret address.
    if (this.#isAddress && owner && owners.length === 1 && deliveries.length === 0 && this.isConnected) {
      location.replace(href("recipients", { notifiable_id: owner.id, notifiable_type: owner.type }));
    }
    if (this.#isAddress) return this.#loadBlock();
    void this.poll(REFRESH_MS, () => this.#loadLists());
    void this.poll(REFRESH_MS, this.#loadProfile);
    void this.poll(REFRESH_MS, () => this.#connections.run(() => read("connections", this.query)));
  }

  /** Only for a mailbox: another address may be a credential, which must not go into a request's URL. */
  async #loadBlock(): Promise<void> {
    if (/^[^/]+@[^/]+$/.test(this.#recipient.id)) await this.#loadProfile();
  }

  #lookUp(): Promise<void> {
    const { id, type } = this.#recipient;
    return this.#found.run(() => write("POST", "look-up", { text: id, notifiable_type: type }));
  }

  async #act<Answer>(action: Action<Answer>): Promise<void> {
    if (!(await this.#actions.run(action))) return;
    await (this.#isAddress
      ? Promise.all([this.#lookUp(), this.#loadBlock()])
      : Promise.all([this.#loadLists(), this.#loadProfile()]));
  }

  #renderOwners({ owners, deliveries }: LookUp): unknown {
    const { type: kind, id: text } = this.#recipient;
    const others = owners.filter(({ type, id }) => type !== kind || id !== text);
    const row = ({ type, id, channels }: LookUp["owners"][number]) =>
      html`<li class="line">${recipientLink(type, id)} <span class="end">${channels.join(", ")}</span></li>`;
    const bare = html`<ul class="rows">${deliveryRows(deliveries, { onRetry: this.#onRetry, withSubject: true })}</ul>`;
    const blocked = this.#isAddress && this.#profile.value?.routes.length ? this.#profile.value : undefined;
    return html`${blocked ? renderAddresses(blocked, this.#onEnable) : nothing} ${others.length > 0 ? card("Recipients with this address", html`<ul class="rows">${others.map(row)}</ul>`) : nothing}
      ${deliveries.length > 0 ? card("Sent to it as a bare address", bare) : nothing}`;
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
      "No notifications. An id and its kind must match exactly.",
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
    const recipient = this.#recipient;
    const data = html`<div class="line padded">
      <span class="muted">All that is stored of them</span>
      <span class="end">
        <button class="small" @click=${() => this.#actions.run(exportRecipient(recipient))}>Export</button>
        <button class="small destructive" @click=${() => this.#act(eraseRecipient(recipient))}>Erase</button>
      </span>
    </div>`;
    const isUnknown = this.#found.value?.is_id === false && this.#profile.value?.other_types.length === 0;
    return html`${this.#renderOtherTypes()}
      ${isUnknown && this.#inbox.items.length === 0 ? html`<p class="note warn">Nothing is stored under this id or address.</p>` : nothing}
      <div class="columns uneven">
        <div class="stack">
          ${card("Connection", this.#connections.render(renderConnections), send)} 
          ${this.#profile.render((profile) => renderProfile(profile, this.#onEnable))} ${card("Personal data", data)}
        </div>
        <div class="stack">
          ${card("Inbox", inbox, unread)}
          ${card("All deliveries", deliveries, html`<span class="muted">also digests, muted and deleted rows</span>`)}
        </div>
      </div>`;
  }

  override render(): TemplateResult {
    const { notifiable_id, notifiable_type } = this.query;
    const hint = "Enter a notifiable_id, or any address: a mailbox, a phone number, a chat id, a URL or a token.";
    const result = html`${this.#found.render((found) => this.#renderOwners(found))}
      ${notifiable_id && !this.#isAddress && (this.#found.value || this.#found.error) ? this.#renderRecipient() : nothing}`;
    return html`${filterForm("recipients", "Look up", [
      field("Recipient id or address", "notifiable_id", {
        value: notifiable_id,
        required: true,
        placeholder: "42 or ada@example.com",
      }),
      field("Kind", "notifiable_type", { value: notifiable_type, placeholder: "user" }),
    ])}
    ${this.#actions.render()} ${notifiable_id ? result : html`<div class="card">${empty(hint)}</div>`}`;
  }
}
