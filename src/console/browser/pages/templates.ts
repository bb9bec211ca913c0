import { html, nothing, type TemplateResult } from "lit";
import { keyed } from "lit/directives/keyed.js";
import type { Preview, Template } from "../../shapes.ts";
import { type Query, write } from "../api.ts";
import { listOptions } from "../format.ts";
import { PagedList } from "../paged-list.ts";
import { card, empty, facts, failure, field, onSubmit } from "../parts.ts";
import { Remote, View } from "../view.ts";

const SAMPLE_DATA =
  '{\n  "title": "Invoice paid",\n  "body": "Thank you.",\n  "url": "https://example.com/invoices/7"\n}';

const labelOf = ({ type, channel, locale }: NonNullable<Preview["template"]>): string =>
  [type, channel, locale].filter(Boolean).join(" · ");

/** The frame's sandbox and its own policy let the mail have its styles, but run no script and load nothing. */
function mailFrame(document: string): unknown {
  const fill = ({ target }: Event): void => {
    const root = (target as HTMLIFrameElement).contentDocument?.documentElement;
    if (!root) return;
    root.innerHTML = document;
    root.addEventListener("click", (event) => event.preventDefault());
  };
  return keyed(
    document,
    html`<iframe title="The mail as HTML" sandbox="allow-same-origin" src="console/mail-frame" @load=${fill}></iframe>`,
  );
}

function wordingOf({ template, is_draft }: Preview): string {
  if (is_draft) return template ? `The form's, in place of ${labelOf(template)}` : "The form's";
  return template ? `Stored as ${labelOf(template)}` : "The default, as no stored template fits";
}

function renderPreview(preview: Preview): TemplateResult {
  const { subject, url, options, html: mail, markup, text } = preview;
  const body = html`<div class="padded">
    <h3>${markup ? "In the channel's markup" : "As text"}</h3><pre>${markup || text}</pre>
  </div>`;
  return html`${facts({ Wording: wordingOf(preview), Subject: subject, Link: url, Options: listOptions(options) })}
    ${mail ? mailFrame(mail) : nothing} ${markup || text ? body : empty("The message has no body.")}`;
}

export class TemplatesView extends View {
  readonly #templates = new PagedList<Template>(this, "templates");
  readonly #preview = new Remote<Preview>(this);

  override firstUpdated(): void {
    void this.#templates.load();
  }

  #open({ type, channel, locale, subject, body }: Template): void {
    const form = this.querySelector("form");
    const values = { type, channel: channel === "*" ? "mail" : channel, locale, subject, body };
    for (const [name, value] of Object.entries(values)) {
      Object.assign(form?.elements.namedItem(name) ?? {}, { value: value ?? "" });
    }
    form?.requestSubmit();
  }

  async #show({ data = "", ...values }: Query): Promise<void> {
    await this.#preview.run(() => write("POST", "preview", { ...values, data }));
    await this.updateComplete;
    // On a narrow screen the result lies below the form.
    this.querySelector(".columns > .card")?.scrollIntoView({ block: "nearest" });
  }

  override render(): TemplateResult {
    const button = (template: Template) =>
      html`<li><button class="small" @click=${() => this.#open(template)}>${labelOf(template)}</button></li>`;
    const stored = this.#templates.render(
      "pgbell.templates is empty, so the default wording applies.",
      (templates) => html`<ul class="line padded">${templates.map(button)}</ul>`,
    );
    const form = html`<form class="fields" @submit=${onSubmit((values) => this.#show(values))}>
      ${field("Type", "type", { value: "invoice.paid", required: true })}
      ${field("Channel", "channel", { value: "mail", required: true })}
      ${field("Locale", "locale", { placeholder: "default" })}
      ${field("Subject", "subject", { rows: 1, placeholder: "as stored" })}
      ${field("Body", "body", { rows: 4, placeholder: "as stored" })}
      ${field("Data", "data", { value: SAMPLE_DATA, rows: 5 })}
      <button class="primary">Preview</button>
    </form>`;
    const { value, error } = this.#preview;
    const result = error ? failure(error) : value ? renderPreview(value) : empty("Pick a template, or press Preview.");
    return html`<div class="columns">
      <div class="stack">${card("Stored templates", stored)} ${card("Message", form)}</div>
      ${card("Result", result)}
    </div>`;
  }
}
