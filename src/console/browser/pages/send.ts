import { html, type TemplateResult } from "lit";
import type { LookUp } from "../../shapes.ts";
import { type Action, Actions } from "../actions.ts";
import { write } from "../api.ts";
import type { Question } from "../confirm.ts";
import { Form } from "../form.ts";
import { counted } from "../format.ts";
import { card, type FormValues, onSubmit, recipientLink, splitNames } from "../parts.ts";
import { View } from "../view.ts";

const NOTIFICATION_DATA = '{\n  "title": "Test from the console",\n  "body": "If you can read this, it works."\n}';

/** Any text is a valid id, so an address in its place would quietly make an inbox that nobody opens. */
async function askIfAddress(text: string, notifiable_type: string): Promise<Question | undefined> {
  const { is_id, owners } = await write<LookUp>("POST", "look-up", { text, notifiable_type });
  if (is_id || (owners.length === 0 && !/@|^\+\d|:\/\//.test(text))) return undefined;
  const whose = owners.map(({ type, id }) => `${type} ${id}`).join(", ");
  return {
    question: `“${text}” looks like an address, and not like an id`,
    consequence: `${whose ? `It is the address of ${whose}. ` : ""}Nothing is stored under it as an id, so sending would make a new recipient, who has no address.`,
    action: "Send anyway",
  };
}

async function sendNotification({
  via,
  data = "",
  notifiable_type = "user",
  ...row
}: FormValues): Promise<Action<{ id: string | null }>> {
  const link = recipientLink(notifiable_type, row.notifiable_id ?? "");
  return {
    method: "POST",
    path: "notifications",
    body: { ...row, notifiable_type, data, via: splitNames(via) },
    ask: await askIfAddress(row.notifiable_id ?? "", notifiable_type),
    describe: ({ id }) =>
      id
        ? html`Sent to ${link}.`
        : html`Not stored: this type is off in the inbox of ${link}, by their choice or by a rule. Side channels still get it.`,
  };
}

function sendEvent({ data = "", ...event }: FormValues): Action<{ subscribers: number }> {
  return {
    method: "POST",
    path: "events",
    body: { ...event, data },
    describe: ({ subscribers }) => `Sent to ${event.channel}, which has ${counted(subscribers, "subscriber")}.`,
  };
}

export class SendView extends View {
  readonly #notification = new Actions(this);
  readonly #event = new Actions(this);
  readonly #message = new Form(this);
  readonly #broadcast = new Form(this, { event: "test", data: '{\n  "message": "Hello"\n}' });

  override connectedCallback(): void {
    super.connectedCallback();
    const { notifiable_id, notifiable_type } = this.query;
    this.#message.setStored({ notifiable_id, notifiable_type, type: "console.test", data: NOTIFICATION_DATA });
  }

  override render(): TemplateResult {
    const [message, broadcast] = [this.#message, this.#broadcast];
    const notify = onSubmit(() => this.#notification.run(() => sendNotification(message.trimmed)));
    const emit = onSubmit(() => this.#event.run(sendEvent(broadcast.trimmed)));
    const notification = html`<form class="fields" aria-label="Notification" @submit=${notify}>
      ${message.field("Recipient id", "notifiable_id", { required: true, placeholder: "42" })}
      ${message.field("Kind", "notifiable_type", { placeholder: "user" })}
      ${message.field("Type", "type", { required: true })}
      ${message.field("Side channels", "via", { placeholder: "by the rules, or mail, sms" })}
      ${message.field("Data", "data", { rows: 6 })}
      <button class="primary" ?disabled=${this.#notification.busy}>Send notification</button>
      ${this.#notification.render()}
    </form>`;
    const event = html`<form class="fields" aria-label="Channel event" @submit=${emit}>
      ${broadcast.field("Channel", "channel", { required: true, placeholder: "presence-room.1" })}
      ${broadcast.field("Event", "event", { required: true })}
      ${broadcast.field("Data", "data", { rows: 6 })}
      <button class="primary" ?disabled=${this.#event.busy}>Send event</button>
      ${this.#event.render()}
    </form>`;
    return html`<div class="columns">${card("Notification", notification)} ${card("Channel event", event)}</div>`;
  }
}
