import { html, nothing, type TemplateResult } from "lit";
import type { Finding } from "../../../db/doctor/finding.ts";
import type { Attention, ChannelQueue, NodeState, Pause } from "../../shapes.ts";
import type { Action } from "../actions.ts";
import { count, counted, duration } from "../format.ts";
import { badge, card, href, table, time } from "../parts.ts";

/** A campaign makes a queue for a while. One whose head has waited this long is worth a look. */
const BEHIND_SECONDS = 60;

const listOf = (state: string, channel: string, text: string): TemplateResult =>
  html`<a class="whole" href=${href("deliveries", { state, channel })}>${text}</a>`;

function item(state: string, what: unknown, why: unknown, remedy: unknown = nothing): TemplateResult {
  return html`<li class="concern">${badge(state)}<div><strong>${what}</strong><p class="muted">${why}</p></div>${remedy}</li>`;
}

function pauseItem(pause: Pause, run: (action: Action<void>) => unknown): TemplateResult {
  const { channel, scope, address, detail, since, until } = pause;
  const resume = (): unknown =>
    run({
      method: "DELETE",
      path: "pauses",
      body: { channel, scope },
      describe: () => `Ended the pause of ${channel}.`,
    });
  const next =
    Date.parse(until) > Date.now() ? html`The next try is at ${time(until)}.` : "The next delivery is a try.";
  return item(
    "paused",
    scope === "account"
      ? `${address ? "A provider" : "All"} of ${channel} is paused`
      : `${counted(pause.count, "address", "addresses")} paused on ${channel}`,
    html`Since ${time(since)}. ${next} ${address ? html`<code>${address}</code>:` : nothing} <bdi>${detail}</bdi>`,
    html`<button class="small" aria-label="Resume ${channel}" @click=${resume}>Resume</button>`,
  );
}

/** Faults that hold messages up are listed first, and dead letters last. */
export function renderAttention(
  { queues, pauses, watches }: Attention,
  nodes: readonly NodeState[],
  findings: readonly Finding[],
  run: (action: Action<void>) => unknown,
): TemplateResult {
  const remedy = findings.find(({ check }) => check === "watches")?.remedy;
  const items = [
    ...nodes
      .filter(({ silent, problem }) => silent || problem)
      .map(({ name, silent, problem }) =>
        item(
          silent ? "silent" : "broken",
          `The node ${name}`,
          silent ? "It has stopped reporting. Check that it runs, and reaches the database." : problem,
        ),
      ),
    ...findings
      .filter(({ level, check }) => level === "fail" && check !== "watches")
      .map((finding) => item("fail", finding.message, finding.remedy)),
    ...watches.map(({ type, view, error, lag_seconds }) =>
      error === null
        ? item(
            "behind",
            `The watch ${type} is ${duration(lag_seconds ?? 0)} behind`,
            html`Its view is ${view}.<br />${remedy}`,
          )
        : item("broken", `The watch ${type} fails`, html`<code>${view}</code>: ${error}<br />${remedy}`),
    ),
    ...pauses.map((pause) => pauseItem(pause, run)),
    ...queues
      .filter(({ oldest_due_seconds }) => (oldest_due_seconds ?? 0) > BEHIND_SECONDS)
      .map(({ channel, due, oldest_due_seconds }) =>
        item(
          "behind",
          `${counted(due, "delivery", "deliveries")} waiting on ${channel}`,
          `The oldest has been due for ${duration(oldest_due_seconds ?? 0)}.`,
          listOf("queued", channel, "See them"),
        ),
      ),
    ...queues
      .filter(({ dead_letters }) => dead_letters > 0)
      .map(({ channel, dead_letters }) =>
        item(
          "failed",
          `${counted(dead_letters, "dead letter")} on ${channel}`,
          "Nothing more is tried until you retry.",
          listOf("failed", channel, "See and retry"),
        ),
      ),
  ];
  if (items.length > 0) return html`<ul class="rows">${items}</ul>`;
  return html`<p class="line padded">${badge("ok")} No dead letters, backlog, pauses or broken watches.</p>`;
}

export function renderQueues(queues: readonly ChannelQueue[]): unknown {
  if (queues.length === 0) return nothing;
  const linked = (state: string, channel: string, total: number) =>
    total > 0 ? listOf(state, channel, count(total)) : "0";
  return card(
    "Side channels",
    table(queues, {
      Channel: ({ channel }) => html`<strong>${channel}</strong>`,
      Queued: ({ channel, queued }) => linked("queued", channel, queued),
      "Due now": ({ due }) => count(due),
      "Longest wait": ({ due, oldest_due_seconds }) => (due > 0 ? duration(oldest_due_seconds ?? 0) : "–"),
      "Dead letters": ({ channel, dead_letters }) => linked("failed", channel, dead_letters),
    }),
  );
}
