// Pieces of markup that the pages share. Lit sets every value as text, and nothing here takes HTML.
import { html, nothing, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import { messageOf, PgbellError } from "../../shared/errors.ts";
import { type Query, toSearch } from "./api.ts";
import { moment } from "./format.ts";

const TONES: Readonly<Record<string, readonly string[]>> = {
  good: ["ok", "up", "sent", "created", "joined", "connected", "clicked"],
  warn: ["warn", "skipped", "retry", "scheduled", "silent", "no answer", "paused", "behind"],
  bad: ["fail", "failed", "dead", "broken", "removed", "disabled"],
  info: ["queued", "sending", "digested", "unread", "event", "client event", "surfaced", "entered"],
};

export function badge(word: string): TemplateResult {
  const tone = Object.keys(TONES).find((name) => TONES[name]?.includes(word));
  return html`<span class="badge ${tone}">${word}</span>`;
}

export const tenantBadge = (tenant: string | null | undefined): TemplateResult | undefined =>
  tenant && tenant !== "*" ? html`<span class="badge">tenant <bdi>${tenant}</bdi></span>` : undefined;

export const empty = (text: unknown): TemplateResult => html`<p class="empty">${text}</p>`;

export function failure(error: unknown): unknown {
  if (!error) return nothing;
  return html`<p class="note bad" role="alert">
    <strong>${messageOf(error)}</strong> ${error instanceof PgbellError ? error.hint : nothing}
  </p>`;
}

export const time = (at: string): TemplateResult => html`<time datetime=${at} title=${at}>${moment(at)}</time>`;

export const href = (page: string, query: Query = {}): string => `#/${page}${toSearch(query)}`;

export function recipientLink(type: string, id: string): TemplateResult {
  return html`<a href=${href("recipients", { notifiable_id: id, notifiable_type: type })}><bdi>${type}</bdi> <bdi>${id}</bdi></a>`;
}

export function card(title: unknown, content: unknown, aside: unknown = nothing): TemplateResult {
  return html`<section class="card"><header><h2>${title}</h2>${aside}</header>${content}</section>`;
}

/** Names with their values. Those without a value are left out. */
export function facts(values: Readonly<Record<string, unknown>>): TemplateResult {
  const present = Object.entries(values).filter(([, value]) => value);
  return html`<dl class="facts">${present.map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`)}</dl>`;
}

/** On a phone each row becomes a block, and `data-label` names its cells. */
export function table<Row>(
  rows: readonly Row[],
  columns: Readonly<Record<string, (row: Row) => unknown>>,
): TemplateResult {
  const cells = (row: Row) =>
    Object.entries(columns).map(([name, cell]) => html`<td data-label=${name}><div>${cell(row)}</div></td>`);
  return html`<table class="stacking">
    <thead><tr>${Object.keys(columns).map((name) => html`<th scope="col">${name}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody>
  </table>`;
}

export interface FieldOptions {
  value?: string | null;
  placeholder?: string;
  required?: boolean;
  type?: "number";
  /** Makes it a text area. */
  rows?: number;
  onInput?(event: Event): void;
}

export function field(label: string, name: string, options: FieldOptions = {}): TemplateResult {
  const { value, placeholder = nothing, required = false, type = nothing, rows, onInput } = options;
  // A filter's field is not redrawn from state, so what is typed there must outlast a refresh of the page.
  const shown = onInput ? live(value ?? "") : (value ?? "");
  const control = rows
    ? html`<textarea name=${name} rows=${rows} spellcheck="false" placeholder=${placeholder} .value=${shown} @input=${onInput}></textarea>`
    : html`<input name=${name} type=${type} autocapitalize="off" spellcheck="false" placeholder=${placeholder}
        ?required=${required} .value=${shown} @input=${onInput} />`;
  return html`<label><span>${label}</span>${control}</label>`;
}

export function choice(
  label: string,
  name: string,
  chosen: string,
  options: Readonly<Record<string, string>>,
  onInput?: (event: Event) => void,
): TemplateResult {
  const applyFilter = ({ target }: Event) => (target as Element).closest<HTMLFormElement>(".filters")?.requestSubmit();
  return html`<label><span>${label}</span><select name=${name} @input=${onInput} @change=${applyFilter}>
    ${Object.entries(options).map(([value, text]) => html`<option value=${value} .selected=${value === chosen}>${text}</option>`)}
  </select></label>`;
}

export type FormValues = Readonly<Record<string, string>>;

export function onSubmit(submit: (form: HTMLFormElement) => unknown): (event: SubmitEvent) => void {
  return (event) => {
    event.preventDefault();
    submit(event.target as HTMLFormElement);
  };
}

export const splitNames = (text: string | undefined): string[] | undefined => text?.split(/[\s,]+/).filter(Boolean);

export function sqlBlock(sql: string, open = false): TemplateResult {
  // The clipboard is there only over HTTPS and on localhost; elsewhere the selection remains, to be copied by hand.
  const copy = async ({ target }: Event): Promise<void> => {
    const button = target as HTMLElement;
    getSelection()?.selectAllChildren(button.previousElementSibling ?? button);
    await navigator.clipboard?.writeText(sql).catch(() => undefined);
  };
  return html`<details class="sql" ?open=${open}>
    <summary>SQL</summary>
    <pre tabindex="0">${sql}</pre><button type="button" class="small" @click=${copy}>Copy</button>
  </details>`;
}

/** Its values go into the address, so that a view can be linked to, and the back button works. */
export function filterForm(page: string, action: string, fields: unknown): TemplateResult {
  const show = onSubmit((form) => {
    const values = [...new FormData(form)].map(([name, value]) => [name, `${value}`.trim()]);
    history.pushState(null, "", href(page, Object.fromEntries(values)));
    window.dispatchEvent(new Event("hashchange"));
  });
  return html`<form class="filters" @submit=${show}>${fields}<button name="apply" class="primary">${action}</button></form>`;
}
