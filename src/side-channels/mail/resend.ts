import { sameSecret } from "../../auth/secrets.ts";
import { invalidSetting } from "../../config/env.ts";
import { setting } from "../../config/setting.ts";
import type { HttpResponse, Outcome } from "../../messages/channel.ts";
import { dig, textOf } from "../../messages/json.ts";
import { formatMailbox, type Mailbox } from "../../messages/mailbox.ts";
import { joinPresent } from "../../messages/text.ts";
import { apiToken, apiUrlSetting } from "../definition.ts";
import { acceptedId, accountFault, apiFailure, describe, sent } from "../outcomes.ts";
import { webhookKey, webhookSignature } from "../standard-webhooks.ts";
import { type BounceWebhook, defineMailProvider, type Mail } from "./provider.ts";

const MAX_CLOCK_SKEW_SECONDS = 300;

function payloadOf(mail: Mail): object {
  const listOf = (mailboxes: Mailbox[]): string[] | undefined =>
    mailboxes.length > 0 ? mailboxes.map(formatMailbox) : undefined;
  const tags = new Set(mail.tags.filter(Boolean).map((tag) => tag.replace(/[^\w-]/g, "_").slice(0, 256)));
  const attachments = mail.attachments.map(({ filename, content, contentType, cid }) => ({
    filename,
    content: content.toString("base64"),
    content_type: contentType,
    content_id: cid,
  }));
  return {
    from: formatMailbox(mail.from),
    to: listOf([mail.to]),
    cc: listOf(mail.cc),
    bcc: listOf(mail.bcc),
    reply_to: listOf(mail.replyTo),
    subject: mail.subject,
    text: mail.text,
    html: mail.html,
    headers: Object.fromEntries(mail.headers.map(({ key, value }) => [key, value])),
    tags: tags.size > 0 ? Array.from(tags, (name) => ({ name, value: "true" })) : undefined,
    attachments: attachments.length > 0 ? attachments : undefined,
  };
}

function outcomeOf(response: HttpResponse, { sender }: Mail): Outcome {
  const id = acceptedId(response, "id");
  if (id) return sent(id);
  const [name, message] = [textOf(response.json.name), textOf(response.json.message)];
  const error = describe("Resend", response, joinPresent([name, message], ": ") || undefined);
  if (name === "invalid_idempotent_request") {
    return { status: "sent", note: "Resend had taken an earlier attempt, whose words have changed since." };
  }
  if (name === "concurrent_idempotent_requests") return { status: "retry", error };
  if (name === "invalid_from_address" || /domain .*not verified|`from`/i.test(message))
    return accountFault(error, sender);
  const isAccounts = response.status === 403 || (response.status === 400 && /api.key/i.test(`${name} ${message}`));
  return isAccounts ? accountFault(error, "settings") : apiFailure(response, error);
}

function signingSecret(given: string, name: string): string {
  if (webhookKey(given)) return given;
  throw invalidSetting(`${name} is not a signing secret.`, "Copy the whsec_… from the webhook's page at Resend.");
}

const webhookSecret = setting("PGBELL_RESEND_WEBHOOK_SECRET", signingSecret, "Turns on `POST /api/bounces/resend`.");

const bounces: BounceWebhook = {
  secret: webhookSecret,
  isAuthentic(secret, headers, body) {
    const [id = "", timestamp = "", signatures = ""] = ["id", "timestamp", "signature"].map((name) =>
      textOf(headers[`svix-${name}`]),
    );
    const key = webhookKey(secret);
    if (!key || !(Math.abs(Date.now() / 1000 - Number(timestamp)) <= MAX_CLOCK_SKEW_SECONDS)) return false;
    const expected = webhookSignature(key, id, timestamp, body);
    return signatures.split(" ").some((signature) => sameSecret(signature, expected));
  },
  read(event) {
    const [type, data] = [textOf(dig(event, "type")), dig(event, "data")];
    const isHard = type === "email.bounced" && dig(data, "bounce", "type") === "Permanent";
    const [mailbox, ...others] = [dig(data, "to")].flat();
    // Of several recipients, nothing says which one it was.
    if (!(isHard || ["email.complained", "email.suppressed"].includes(type)) || others.length > 0) return undefined;
    const reason = joinPresent([`Resend reported ${type}`, textOf(dig(data, "bounce", "message"))], ": ");
    return { mailbox: textOf(mailbox), providerId: textOf(dig(data, "email_id")), reason };
  },
};

export const resend = defineMailProvider({
  name: "resend",
  settings: {
    key: setting("PGBELL_RESEND_API_KEY", apiToken, "Sends through Resend, over HTTPS.", { required: true }),
    webhookSecret,
    apiUrl: apiUrlSetting("PGBELL_RESEND_API_URL", "https://api.resend.com"),
  },
  bounces,
  open: ({ key, apiUrl }) => ({
    secrets: [key],
    async send(mail, { http }) {
      const headers = { authorization: `Bearer ${key}`, "idempotency-key": mail.id };
      return outcomeOf(await http({ url: `${apiUrl}/emails`, trusted: true, headers, json: payloadOf(mail) }), mail);
    },
  }),
});
