import { html, nothing, type TemplateResult } from "lit";
import { repeat } from "lit/directives/repeat.js";
import type { Attempt, Delivery } from "../shapes.ts";
import type { Action } from "./actions.ts";
import { count, counted } from "./format.ts";
import { badge, recipientLink, tenantBadge, time } from "./parts.ts";

interface DeliveryOptions {
  onRetry(delivery: Delivery): void;
  /** Also says whose it is and of which type, for lists in which that varies. */
  withSubject?: boolean;
}

export function retryDelivery({ id, channel }: Delivery): Action<{ queued: number }> {
  return {
    method: "POST",
    path: `deliveries/${id}/retry`,
    describe: ({ queued }) =>
      queued > 0 ? `Queued the ${channel} delivery again.` : "That delivery was already retried, or is gone.",
  };
}

function attemptRow({ attempt, at, outcome, error, ms }: Attempt): TemplateResult {
  return html`<li>
    <span class="muted">#${attempt} ${time(at)}${ms === undefined ? nothing : ` · ${count(ms)} ms`}</span>
    ${badge(outcome)} <span>${error}</span>
  </li>`;
}

function subjectOf({ type, notifiable_type, notifiable_id }: Delivery): TemplateResult {
  const to = notifiable_id === null ? "a bare address" : recipientLink(notifiable_type ?? "", notifiable_id);
  return html`<p class="muted"><code>${type}</code> to ${to}</p>`;
}

function waitOf({ state, run_at }: Delivery): unknown {
  if (!run_at || !["queued", "scheduled"].includes(state)) return nothing;
  if (Date.parse(run_at) > Date.now()) return html`<p class="muted">Waits until ${time(run_at)}.</p>`;
  return html`<p class="muted">Due since ${time(run_at)}. It waits for a node that has this channel and a free slot.</p>`;
}

function deliveryRow(delivery: Delivery, options: DeliveryOptions): TemplateResult {
  const { state, channel, address, reason, detail, attempts, history, digests } = delivery;
  const retry = html`<button class="small" @click=${() => options.onRetry(delivery)}>Retry</button>`;
  return html`<li class="delivery">
    <div class="line">
      ${badge(state)} <strong>${channel}</strong> ${tenantBadge(delivery.tenant)}
      ${delivery.is_fallback ? badge("fallback") : nothing} ${delivery.is_digest ? badge("digest") : nothing}
      ${address ? html`<code>${address}</code>` : nothing}
      <span class="end">
        ${time(delivery.finished_at ?? delivery.created_at)} ${["failed", "skipped"].includes(state) ? retry : nothing}
      </span>
    </div>
    ${options.withSubject ? subjectOf(delivery) : nothing}
    ${reason || detail ? html`<p>${detail} ${reason ? html`<code class="reason">${reason}</code>` : nothing}</p>` : nothing}
    ${waitOf(delivery)}
    ${
      history.length > 0
        ? html`<details><summary>${counted(attempts, "attempt")}</summary><ol>${history.map(attemptRow)}</ol></details>`
        : nothing
    }
    ${digests.length > 0 ? html`<ul class="nested">${deliveryRows(digests, { onRetry: options.onRetry })}</ul>` : nothing}
  </li>`;
}

/** Keyed, so that a refresh does not put another delivery behind an opened row or a focused button. */
export function deliveryRows(deliveries: readonly Delivery[], options: DeliveryOptions): unknown {
  return repeat(
    deliveries,
    ({ id }) => id,
    (delivery) => deliveryRow(delivery, options),
  );
}
