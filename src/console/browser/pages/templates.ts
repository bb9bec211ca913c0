import { html, nothing, type TemplateResult } from "lit";
import type { Preview, Template } from "../../shapes.ts";
import { type Action, Actions } from "../actions.ts";
import { read, write } from "../api.ts";
import { Form } from "../form.ts";
import { PagedList } from "../paged-list.ts";
import { card, onSubmit } from "../parts.ts";
import { labelOf, renderPreview } from "../preview.ts";
import { Remote, View } from "../view.ts";

const SAMPLE_DATA =
  '{\n  "title": "Invoice paid",\n  "body": "Thank you.",\n  "url": "https://example.com/invoices/7"\n}';
const TYPING_PAUSE_MS = 250;

type TemplateKey = NonNullable<Preview["template"]>;

function wordingOf(template: Template | null): Record<string, string | null> {
  if (!template) return {};
  const { subject, body, options } = template;
  return { subject, body, options: Object.keys(options).length > 0 ? JSON.stringify(options, null, 2) : "" };
}

export class TemplatesView extends View {
  readonly #templates = new PagedList<Template>(this, "templates");
  readonly #preview = new Remote<Preview>(this);
  readonly #actions = new Actions(this);
  readonly #name = new Form(this, { type: "invoice.paid", channel: "mail" });
  readonly #wording = new Form(this);
  readonly #sample = new Form(this, { shown_as: "mail", data: SAMPLE_DATA });
  /** A template is stored under the form's type, channel and locale. */
  #isStored = false;
  #typing: ReturnType<typeof setTimeout> | undefined;

  override get hasUnsavedEdits(): boolean {
    return this.#wording.isEdited;
  }

  get #key(): TemplateKey {
    const { type = "*", channel = "*", locale = "" } = this.#name.trimmed;
    return { type, channel, locale };
  }

  /** What Save would store, and so what the preview shows. Undefined while there is nothing to store. */
  get #draft(): object | undefined {
    const { subject = "", body = "", options } = this.#wording.values;
    return subject || body || options || this.#isStored ? { subject, body, options: options ?? "{}" } : undefined;
  }

  override firstUpdated(): void {
    void this.#templates.load();
    void this.#show();
  }

  async #open(template: Template): Promise<void> {
    if (!(await this.mayDiscardEdits())) return;
    const { type, channel, locale } = template;
    this.#name.reset({ type, channel, locale });
    this.#wording.reset(wordingOf(template));
    await this.#show();
  }

  #onInput(): void {
    clearTimeout(this.#typing);
    this.#typing = setTimeout(() => this.isConnected && this.#show(), TYPING_PAUSE_MS);
  }

  async #loadStored(): Promise<void> {
    const key = this.#key;
    const { stored } = await read<{ stored: Template | null }>("template", key);
    if (labelOf(key) !== labelOf(this.#key)) return this.#loadStored();
    this.#isStored = stored !== null;
    this.#wording.setStored(wordingOf(stored));
  }

  /** Without a draft, the preview has the stored template that fits best. */
  #show(): Promise<void> {
    return this.#preview.run(async () => {
      await this.#loadStored();
      const { data = "", shown_as = "mail" } = this.#sample.trimmed;
      const { channel, ...key } = this.#key;
      const draft = this.#draft && { ...this.#draft, template_channel: channel };
      return write("POST", "preview", { ...key, ...draft, data, channel: channel === "*" ? shown_as : channel });
    });
  }

  async #change(action: Action<void> | (() => Promise<Action<void>>)): Promise<void> {
    if (!(await this.#actions.run(action))) return;
    this.#wording.reset();
    await Promise.all([this.#templates.load(), this.#show()]);
  }

  #save(): Promise<void> {
    return this.#change(async () => {
      // The type, channel or locale may have been typed a moment ago.
      await this.#loadStored();
      if (!this.#draft) throw new Error("There is nothing to save. Write a subject, a body or options.");
      const label = labelOf(this.#key);
      const what = this.#isStored
        ? "It replaces the subject, body and options stored under this name."
        : "It is a new template.";
      return {
        method: "POST",
        path: "templates",
        body: { ...this.#key, ...this.#draft, data: this.#sample.trimmed.data ?? "" },
        ask: {
          question: `Save ${label}?`,
          consequence: `${what} Waiting messages use it too.`,
          action: "Save",
          tone: "primary",
        },
        describe: () => `Saved ${label}.`,
      };
    });
  }

  #delete(): Promise<void> {
    const label = labelOf(this.#key);
    return this.#change({
      method: "DELETE",
      path: "templates",
      body: this.#key,
      ask: {
        question: `Delete ${label}?`,
        consequence: "Its options go too. The next best template, or the default wording, takes its place.",
        action: "Delete",
      },
      describe: () => `Deleted ${label}.`,
    });
  }

  override render(): TemplateResult {
    const [name, wording, sample] = [this.#name, this.#wording, this.#sample];
    const button = (template: Template) =>
      html`<li><button class="small" aria-pressed=${labelOf(template) === labelOf(this.#key)} @click=${() => this.#open(template)}>${labelOf(template)}</button></li>`;
    const stored = this.#templates.render(
      "None yet, so the default wording applies. Write one below.",
      (templates) => html`<ul class="line padded">${templates.map(button)}</ul>`,
    );
    const remove = html`<button type="button" class="destructive" @click=${this.#delete}>Delete</button>`;
    const form = html`<form class="fields" @input=${this.#onInput} @submit=${onSubmit(() => this.#save())}>
      ${name.field("Type", "type", { placeholder: "* for any" })}
      ${name.field("Channel", "channel", { placeholder: "* for any" })}
      ${name.field("Locale", "locale", { placeholder: "default" })}
      <span ?hidden=${this.#key.channel !== "*"}>${sample.field("Preview as", "shown_as")}</span>
      ${wording.field("Subject", "subject", { rows: 1, placeholder: "{{ title }}" })}
      ${wording.field("Body", "body", { rows: 8, placeholder: "{{ body }}" })}
      ${wording.field('Options, as JSON. "[hidden]" keeps a stored value.', "options", { rows: 5, placeholder: '{"action": "Pay now"}' })}
      ${sample.field("Data for the preview", "data", { rows: 5 })}
      ${this.#actions.render()}
      <div class="line">
        <button class="primary" ?disabled=${this.#actions.busy}>Save template</button>
        ${this.#isStored ? remove : nothing}
      </div>
    </form>`;
    return html`<div class="columns">
      <div class="stack">${card("Stored templates", stored)} ${card("Template", form)}</div>
      ${card("Preview", this.#preview.render(renderPreview))}
    </div>`;
  }
}
