import { html, nothing, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import { repeat } from "lit/directives/repeat.js";
import type { Tail, TailEntry } from "../../shapes.ts";
import { read } from "../api.ts";
import { clock, indentJson, summarize } from "../format.ts";
import { badge, card, choice, empty, field, filterForm, href, recipientLink } from "../parts.ts";
import { Remote, View } from "../view.ts";

const REFRESH_MS = 700;
const MAX_LINES = 300;
const SOURCES = { "": "Everything", notifications: "Notifications", channels: "Channel events" };

/** A gap stands where the node left entries out. */
type Line = TailEntry | { source: "gap"; key: string };

function partsOf(entry: TailEntry): { to: string; links: unknown; name: string; gist: string; json: string } {
  if (entry.source === "channels") {
    const links = entry.channels.map((name) => html`<a href=${href("channels", { name })}>${name}</a> `);
    return { to: entry.channels.join(", "), links, name: entry.event, gist: entry.data, json: entry.data };
  }
  const { notifiable_type, notifiable_id, id, row } = entry;
  const { type, title } = row ? summarize(row) : { type: "", title: "The row has been deleted." };
  const links = recipientLink(notifiable_type, notifiable_id);
  return {
    to: `${notifiable_type} ${notifiable_id}`,
    links,
    name: type,
    gist: title,
    json: row ?? JSON.stringify({ id }),
  };
}

function renderLine(line: Line): TemplateResult {
  if (line.source === "gap")
    return html`<li class="gap">More happened here than is shown. A filter narrows it down.</li>`;
  const { to, links, name, gist, json } = partsOf(line);
  return html`<li><details>
    <summary>
      <span class="muted">${clock(line.at)}</span><span>${badge(line.what)}</span><strong>${to}</strong>
      <code>${name}</code><span class="muted">${gist}</span>
    </summary>
    <p>${links}</p>
    <pre>${indentJson(json)}</pre>
  </details></li>`;
}

export class TailView extends View {
  readonly #lines = new Remote<Line[]>(this);
  #cursor: string | undefined;
  #paused = false;

  override firstUpdated(): void {
    void this.poll(REFRESH_MS, () => this.#paused || this.#lines.run(() => this.#readOn()));
  }

  async #readOn(): Promise<Line[]> {
    const { entries, skipped, cursor } = await read<Tail>("tail", { ...this.query, cursor: this.#cursor });
    const earlier = this.#lines.value ?? [];
    if (this.#paused) return earlier;
    const marksGap = skipped && this.#cursor !== undefined && (entries.length > 0 || earlier[0]?.source !== "gap");
    this.#cursor = cursor;
    const gap: Line[] = marksGap ? [{ source: "gap", key: cursor }] : [];
    return [...entries, ...gap, ...earlier].slice(0, MAX_LINES);
  }

  override render(): TemplateResult {
    const { source, notifiable_id, name } = this.query;
    const toggle = (): void => {
      this.#paused = !this.#paused;
      this.requestUpdate();
    };
    const list = (lines: Line[]) =>
      lines.length === 0
        ? empty(html`Nothing yet. <a href=${href("send")}>Send something.</a>`)
        : html`<ul class="rows tail">${repeat(
            lines,
            (line) => line.key,
            (line) => guard([line], () => renderLine(line)),
          )}</ul>`;
    return html`${filterForm("tail", "Filter", [
      choice("Show", "source", source ?? "", SOURCES),
      field("Recipient id", "notifiable_id", { value: notifiable_id }),
      field("Type, channel or event", "name", { value: name, placeholder: "contains…" }),
    ])}
    ${card(
      html`${this.#paused ? nothing : html`<span class="pulse"></span>`}${this.#paused ? "Paused" : "Live"}`,
      this.#lines.render(list),
      html`<button class="small" @click=${toggle}>${this.#paused ? "Resume" : "Pause"}</button>`,
    )}`;
  }
}
