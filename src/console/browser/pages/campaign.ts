import { html, nothing, type TemplateResult } from "lit";
import type { Audience, Preview, SentCampaign } from "../../shapes.ts";
import { Actions } from "../actions.ts";
import { write } from "../api.ts";
import { Form } from "../form.ts";
import { count, counted } from "../format.ts";
import { card, empty, type FormValues, facts, failure, href, onSubmit, splitNames } from "../parts.ts";
import { renderPreview } from "../preview.ts";
import { Remote, View } from "../view.ts";
import { retractBatch } from "./batches.ts";

const AUDIENCES = { topic: "The followers of a topic", list: "A list of ids" };
const SAMPLE_DATA = '{\n  "title": "What is new",\n  "body": "Write your message here."\n}';

/** What was counted and shown. Only this can be sent, whatever the form or the file holds by then. */
interface Review {
  campaign: { name: string };
  audience: Audience;
  previews: [channel: string, preview: Preview][];
}

function toBase64(file: Blob): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(/;base64,(.*)/s.exec(`${reader.result}`)?.[1] ?? "");
    reader.onerror = () => reject(new Error("The file cannot be read. If it has changed, choose it again."));
    reader.readAsDataURL(file);
  });
}

async function review(
  { name = "", type, data = "", via, topic, notifiable_type }: FormValues,
  file?: Blob,
): Promise<Review> {
  const list = file && (await toBase64(file));
  const campaign = { name, type, data, via: splitNames(via), topic, list, notifiable_type };
  const audience = await write<Audience>("POST", "audience", campaign);
  const previews: Review["previews"] = [];
  for (const channel of ["inbox", ...audience.channels.map((one) => one.channel)]) {
    previews.push([channel, await write("POST", "preview", { type, channel, data })]);
  }
  return { campaign, audience, previews };
}

function renderAudience({ recipients, first, unknown, muted, channels, notes }: Audience): TemplateResult {
  const names = first.map(({ type, id }, index) => html`${index > 0 ? ", " : ""}<bdi>${type}</bdi> <bdi>${id}</bdi>`);
  const strangers = `Nothing is stored yet of ${count(unknown)} of them. If that is unexpected, check the ids and their kind.`;
  return html`${facts({
    To: [names, recipients > first.length ? ` and ${count(recipients - first.length)} more` : ""],
    Inbox: `${count(recipients - muted)} get it${muted > 0 ? `; ${count(muted)} have this type off, by choice or by a rule` : ""}`,
    "Side channels":
      channels.map((one) => `${one.channel}: ${count(one.with_address)} with an address`).join("; ") || "none",
  })}
  ${notes.length > 0 ? html`<p class="note warn">${notes.join(" ")}</p>` : nothing}
  ${unknown > 0 ? html`<p class="note warn">${strangers}</p>` : nothing}`;
}

export class CampaignView extends View {
  readonly #actions = new Actions(this);
  readonly #form = new Form(this, { audience: "topic", data: SAMPLE_DATA });
  #review = new Remote<Review>(this);

  override get hasUnsavedEdits(): boolean {
    return this.#form.isEdited;
  }

  override connectedCallback(): void {
    super.connectedCallback();
    this.#forgetReview();
  }

  /** After any change, a visit elsewhere or sending, the campaign must be counted anew. */
  #forgetReview(): void {
    this.#review = new Remote(this);
    this.requestUpdate();
  }

  async #count(): Promise<void> {
    const { topic, ...values } = this.#form.trimmed;
    this.#forgetReview();
    const file = this.querySelector<HTMLInputElement>("[type=file]")?.files?.[0];
    await this.#review.run(() => review(values.audience === "topic" && topic ? { ...values, topic } : values, file));
    await this.updateComplete;
    // On a narrow screen the review lies below the form.
    this.querySelector(".stack > .card")?.scrollIntoView({ block: "nearest" });
  }

  async #send({ campaign, audience }: Review): Promise<void> {
    const { name } = campaign;
    const isSent = await this.#actions.run<SentCampaign>({
      method: "POST",
      path: "campaigns",
      body: campaign,
      ask: {
        question: `Send “${name}” to ${counted(audience.recipients, "recipient")}?`,
        consequence: "It can be retracted from the inboxes, but mail that is out stays out.",
        action: "Send",
        tone: "primary",
      },
      describe: ({ id, stored }) => html`Sent “${name}”: ${counted(stored, "notification")} stored.
        <a href=${href("batches")}>See how it does</a>
        <button class="small" @click=${() => this.#actions.run(retractBatch({ id, name }))}>Retract</button>`,
    });
    if (!isSent) return;
    this.#form.reset(this.#form.values);
    this.#forgetReview();
  }

  #renderReview(): unknown {
    const { value, error, busy } = this.#review;
    const waiting = empty(busy ? "Counting…" : "Press Review to see who gets what. Nothing is sent until you confirm.");
    if (!value) return card("Review", error ? failure(error) : waiting);
    const { recipients } = value.audience;
    const send = html`<button class="primary" ?disabled=${this.#actions.busy} @click=${() => this.#send(value)}>Send…</button>`;
    if (recipients === 0) return card("Review", empty("Nobody follows this topic. Its name must match exactly."));
    return html`${card(counted(recipients, "recipient"), renderAudience(value.audience), send)}
      ${value.previews.map(([channel, preview]) => card(`Preview: ${channel}`, renderPreview(preview)))}`;
  }

  override render(): TemplateResult {
    const fields = this.#form;
    const list = html`${fields.field("Kind", "notifiable_type", { placeholder: "user" })}
      <label class="wide"><span>File: one id a line, or CSV with a column of ids</span><input type="file" required /></label>`;
    const isToList = fields.values.audience === "list";
    const form = html`<form class="fields" @input=${this.#forgetReview} @submit=${onSubmit(() => this.#count())}>
      ${fields.field("Name", "name", { required: true, placeholder: "Spring launch" })}
      ${fields.field("Type", "type", { required: true, placeholder: "product.news" })}
      ${fields.choice("Send to", "audience", AUDIENCES)}
      ${isToList ? list : fields.field("Topic", "topic", { required: true, placeholder: "news" })}
      ${fields.field("Side channels", "via", { placeholder: "by the rules, or mail, sms" })}
      ${fields.field("Data", "data", { rows: 6 })}
      <button class="primary" ?disabled=${this.#review.busy}>Review</button>
    </form>`;
    return html`${this.#actions.render()}
      <div class="columns">${card("Campaign", form)}<div class="stack">${this.#renderReview()}</div></div>`;
  }
}
