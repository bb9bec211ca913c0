import { sameSecret } from "../../auth/secrets.ts";
import { text } from "../../config/readers.ts";
import { setting } from "../../config/setting.ts";
import type { HttpResponse, Outcome } from "../../messages/channel.ts";
import { dig, textOf } from "../../messages/json.ts";
import { formatMailbox, type Mailbox } from "../../messages/mailbox.ts";
import { joinPresent } from "../../messages/text.ts";
import { PgbellError } from "../../shared/errors.ts";
import { apiToken, apiUrlSetting } from "../definition.ts";
import { acceptedId, accountFault, apiFailure, describe, sent } from "../outcomes.ts";
import { type BounceWebhook, defineMailProvider, type Mail } from "./provider.ts";

// Postmark's own error codes, which are not HTTP's.
const OF_THE_ACCOUNT = [10, 405, 412, 413];
const OF_THE_SENDER = [400, 401];
const INACTIVE_RECIPIENT = 406;
/** Each stream has its own suppressions, and on a broadcast stream they include those who only left the newsletter. */
const USUAL_STREAM = "outbound";
const MAX_REQUEST_BYTES = 10 * 1024 * 1024;

async function payloadOf(mail: Mail): Promise<object> {
  const listOf = (mailboxes: Mailbox[]): string | undefined => mailboxes.map(formatMailbox).join(", ") || undefined;
  return {
    From: formatMailbox(mail.from),
    To: formatMailbox(mail.to),
    Cc: listOf(mail.cc),
    Bcc: listOf(mail.bcc),
    ReplyTo: listOf(mail.replyTo),
    Subject: mail.subject,
    TextBody: mail.text,
    HtmlBody: mail.html,
    Headers: mail.headers.map(({ key, value }) => ({ Name: key, Value: value })),
    Tag: mail.tags[0],
    MessageStream: mail.stream ?? USUAL_STREAM,
    Attachments: await Promise.all(
      mail.attachments.map(async ({ filename, content, contentType, cid }) => ({
        Name: filename,
        Content: content.toString("base64"),
        // Postmark needs one, where the other providers go by the name.
        ContentType: contentType ?? (await import("nodemailer/lib/mime-funcs")).detectMimeType(filename),
        ContentID: cid && `cid:${cid}`,
      })),
    ),
  };
}

function outcomeOf(response: HttpResponse, { to, cc, bcc, sender, stream = USUAL_STREAM }: Mail): Outcome {
  const { ErrorCode: code, Message: message } = response.json;
  const id = acceptedId(response, "MessageID");
  if (id && code === 0) return sent(id);
  const error = describe("Postmark", response, code === undefined ? undefined : `${code} ${message}`);
  if (OF_THE_ACCOUNT.includes(Number(code))) return accountFault(error, "settings");
  if (OF_THE_SENDER.includes(Number(code))) return accountFault(error, sender);
  if (code !== INACTIVE_RECIPIENT) return apiFailure(response, error);
  if (stream !== USUAL_STREAM) return { status: "failed", error };
  // It may be only a copy's address that is inactive.
  const named = textOf(message)
    .toLowerCase()
    .split(/\.?(?:[\s,:<>]|$)/);
  return {
    status: cc.length + bcc.length === 0 || named.includes(to.address.toLowerCase()) ? "dead" : "failed",
    error,
  };
}

const webhookPassword = setting("PGBELL_POSTMARK_WEBHOOK_PASSWORD", text, "Turns on `POST /api/bounces/postmark`.");

const bounces: BounceWebhook = {
  secret: webhookPassword,
  isAuthentic(password, { authorization = "" }) {
    const login = Buffer.from(/^Basic +(\S+)$/i.exec(authorization)?.[1] ?? "", "base64").toString();
    return login.includes(":") && sameSecret(login.slice(login.indexOf(":") + 1), password);
  },
  read(event) {
    const field = (name: string): string => textOf(dig(event, name));
    const isInactive = dig(event, "Inactive") === true && (field("MessageStream") || USUAL_STREAM) === USUAL_STREAM;
    const isHard = field("RecordType") === "Bounce" && (field("Type") === "HardBounce" || isInactive);
    if (!isHard && field("RecordType") !== "SpamComplaint") return undefined;
    const reason = joinPresent([`Postmark reported ${field("Type") || field("RecordType")}`, field("Details")], ": ");
    return { mailbox: field("Email"), providerId: field("MessageID"), reason };
  },
};

export const postmark = defineMailProvider({
  name: "postmark",
  settings: {
    token: setting("PGBELL_POSTMARK_TOKEN", apiToken, "Sends through Postmark, over HTTPS. A server's token.", {
      required: true,
    }),
    webhookPassword,
    apiUrl: apiUrlSetting("PGBELL_POSTMARK_API_URL", "https://api.postmarkapp.com"),
  },
  bounces,
  open: ({ token, apiUrl }) => ({
    secrets: [token],
    async send(mail, { http }) {
      const headers = { "x-postmark-server-token": token, accept: "application/json" };
      const json = await payloadOf(mail);
      if (Buffer.byteLength(JSON.stringify(json)) > MAX_REQUEST_BYTES) {
        const names = mail.attachments.map(({ filename }) => `"${filename}"`).join(", ");
        throw new PgbellError(
          "attachment_too_large",
          `Postmark takes 10 MB, and once encoded the mail is larger, with its attachments ${names}.`,
          {
            hint: "Keep attachments under 7 MiB together, or send a link instead.",
          },
        );
      }
      return outcomeOf(await http({ url: `${apiUrl}/email`, trusted: true, headers, json }), mail);
    },
  }),
});
