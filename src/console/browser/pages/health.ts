import { html, nothing, type TemplateResult } from "lit";
import type { Finding } from "../../../db/doctor/finding.ts";
import type { Attention, Health, NodeState } from "../../shapes.ts";
import { Actions } from "../actions.ts";
import { read } from "../api.ts";
import { chart } from "../chart.ts";
import { count, counted } from "../format.ts";
import { badge, card, table, time } from "../parts.ts";
import { Remote, View } from "../view.ts";
import { renderAttention, renderQueues } from "./attention.ts";

const REFRESH_MS = 2000;
/** Counting a long queue costs more than reading the samples. */
const ATTENTION_REFRESH_MS = 5000;
const WORST_FIRST = ["fail", "warn", "ok"];

function stateOf({ silent, problem, taken_at }: NodeState): TemplateResult {
  if (silent) return html`${badge("silent")} since ${time(taken_at)}`;
  return problem ? html`${badge("broken")} ${problem}` : badge("up");
}

function renderHealth(health: Health): TemplateResult {
  const up = health.nodes.filter(({ silent, problem }) => !silent && !problem).length;
  const nodes = table(health.nodes, {
    Node: (node) => html`<strong>${node.name}</strong>`,
    State: stateOf,
    Sockets: (node) => html`${count(node.sockets)} <span class="muted">of ${count(node.max_sockets)}</span>`,
    "Frames/s": (node) => count(node.frames_per_second),
    Memory: (node) => `${count(node.memory_bytes / 2 ** 20)} MiB`,
    "Wake-up": (node) => node.wakeup_mode,
    Version: (node) => node.version,
    Started: (node) => time(node.started_at),
  });
  return html`<div class="columns">
      ${chart("Throughput", "/s", health, [
        { label: "Frames", key: "frames" },
        { label: "Inserts", key: "inserts" },
      ])}
      ${chart("Lag", " ms", health, [
        { label: "Mean", key: "mean_lag" },
        { label: "Worst", key: "worst_lag" },
      ])}
      ${chart("Sockets", "", health, [{ label: "Open", key: "sockets" }])}
      ${chart("Nodes", "", health, [{ label: "Reporting", key: "nodes" }])}
    </div>
    ${card(`${count(up)} of ${counted(health.nodes.length, "node")} up`, nodes)}`;
}

function renderFindings(findings: Finding[]): TemplateResult {
  const sorted = findings.toSorted((a, b) => WORST_FIRST.indexOf(a.level) - WORST_FIRST.indexOf(b.level));
  const row = ({ level, check, message, remedy }: Finding) => html`<li class="finding">
    ${badge(level)} <strong>${check.replaceAll("_", " ")}</strong>
    <div>${message}${remedy ? html`<p class="muted">${remedy}</p>` : nothing}</div>
  </li>`;
  return html`<ul class="rows">${sorted.map(row)}</ul>`;
}

export class HealthView extends View {
  readonly #health = new Remote<Health>(this);
  readonly #findings = new Remote<Finding[]>(this);
  readonly #attention = new Remote<Attention>(this);
  readonly #actions = new Actions(this);
  /** The faults of watches and nodes that the doctor's last run knew of. */
  #diagnosed?: string;

  override firstUpdated(): void {
    void this.poll(REFRESH_MS, () => this.#health.run(() => read("health")));
    void this.poll(ATTENTION_REFRESH_MS, this.#loadAttention);
  }

  /** The doctor is too costly to poll, so it runs again when one of the faults that it also reports comes or goes. */
  readonly #loadAttention = async (): Promise<void> => {
    await this.#attention.run(() => read("attention"));
    const watches = this.#attention.value?.watches.map(({ type, error }) => [type, error]);
    const faults = JSON.stringify([
      watches,
      this.#health.value?.nodes.flatMap(({ problem }) => problem ?? []).join() ?? "",
    ]);
    if (faults === this.#diagnosed) return;
    this.#diagnosed = faults;
    await this.#findings.run(() => read("doctor"));
  };

  #checkAgain(): Promise<void> {
    this.#diagnosed = undefined;
    return this.#loadAttention();
  }

  override render(): TemplateResult {
    const again = html`<button class="small" ?disabled=${this.#findings.busy} @click=${this.#checkAgain}>Check again</button>`;
    const attention = this.#attention.render((found) =>
      renderAttention(found, this.#health.value?.nodes ?? [], this.#findings.value ?? [], (action) =>
        this.#actions.run(action).then(this.#loadAttention),
      ),
    );
    return html`${this.#actions.render()} ${card("Needs attention", attention)}
      ${renderQueues(this.#attention.value?.queues ?? [])} ${this.#health.render(renderHealth)} ${card("Doctor", this.#findings.render(renderFindings), again)}`;
  }
}
