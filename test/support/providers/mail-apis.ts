import { Webhook } from "standardwebhooks";
import { basic, demand, isText, startProvider } from "./server.ts";

const address = "ada@example.com";
const PGBELL_MAIL_FROM = "Acme <hello@acme.example>";
const MAILBOX = /^(?:(?:"(?:[^"\\]|\\.)*"|[^",<>]+) <[^\s,<>]+@[^\s,<>]+>|[^\s,<>]+@[^\s,<>]+)$/;
const isVerified = (from) => /@acme\.example>?$/.test(from);
const isBase64 = (text) => /^[A-Za-z\d+/]*={0,2}$/.test(text);

export async function startResend() {
  const refusal = (status, name, message, headers) => ({
    status,
    headers,
    body: { statusCode: status, name, message },
  });
  const invalid = refusal(422, "validation_error", "Invalid `to` field.");
  const secret = `whsec_${btoa("the key of Resend's webhooks, 32")}`;
  const bodyByKey = new Map();
  const provider = await startProvider(
    ({ path, headers, json, raw }) => {
      demand(path === "/emails", refusal(404, "not_found", "No such endpoint"));
      demand(headers["user-agent"], { status: 403 });
      demand(
        headers.authorization === "Bearer re_resend-token",
        refusal(400, "validation_error", "API key is invalid"),
      );
      demand(isVerified(json.from), refusal(403, "validation_error", "The other.example domain is not verified."));
      const mailboxes = [json.from, json.to, json.cc ?? [], json.bcc ?? [], json.reply_to ?? []].flat();
      demand(mailboxes.every((mailbox) => MAILBOX.test(mailbox)) && json.subject && (json.html || json.text), invalid);
      demand(
        (json.tags ?? []).every(({ name, value }) => [name, value].every((part) => /^[\w-]{1,256}$/.test(part))),
        invalid,
      );
      demand(
        (json.attachments ?? []).every(({ filename, content }) => filename && isBase64(content)),
        invalid,
      );
      const key = headers["idempotency-key"];
      demand(isText(key, 256), refusal(400, "invalid_idempotency_key", "The key must have 1 to 256 characters."));
      demand((bodyByKey.get(key) ?? raw) === raw, refusal(409, "invalid_idempotent_request", "Another payload."));
      bodyByKey.set(key, raw);
      return { body: { id: `resend-${key}` } };
    },
    {
      rateLimit: refusal(429, "rate_limit_exceeded", "Too many requests.", { "retry-after": "1" }),
      account: refusal(429, "daily_quota_exceeded", "You have reached your daily email sending quota."),
      concurrent: refusal(409, "concurrent_idempotent_requests", "Still in progress."),
      refused: invalid,
    },
  );
  const env = {
    PGBELL_MAIL_FROM,
    PGBELL_RESEND_API_KEY: "re_resend-token",
    PGBELL_RESEND_API_URL: provider.url,
    PGBELL_RESEND_WEBHOOK_SECRET: secret,
  };
  /** An event as Resend posts it, signed by the reference library. */
  function signed(event, at = new Date()) {
    const body = JSON.stringify(event, null, 1);
    const signature = `v1,b2xkIGtleQ== ${new Webhook(secret).sign("msg_1", at, body)}`;
    const timestamp = String(Math.floor(at.getTime() / 1000));
    return { body, headers: { "svix-id": "msg_1", "svix-timestamp": timestamp, "svix-signature": signature } };
  }
  return { ...provider, address, env, signed };
}

export async function startPostmark() {
  const refusal = (ErrorCode, Message, status = 422) => ({ status, body: { ErrorCode, Message } });
  const invalid = refusal(300, "Invalid email request");
  const password = "postmark: webhook password";
  const provider = await startProvider(
    ({ path, headers, json, bytes }) => {
      demand(path === "/email", { status: 404 });
      demand(bytes.length <= 10 * 2 ** 20, { status: 413 });
      demand(headers.accept === "application/json", refusal(409, "JSON required"));
      demand(headers["x-postmark-server-token"] === "postmark-token", refusal(10, "Bad or missing API token", 401));
      demand(isVerified(json.From), refusal(400, "Sender signature not defined for From address"));
      const texts = [json.From, json.To, json.Cc ?? "", json.Bcc ?? "", json.ReplyTo ?? "", json.Tag ?? ""];
      demand(texts.every((text) => typeof text === "string") && MAILBOX.test(json.To), invalid);
      demand((json.HtmlBody || json.TextBody) && json.Headers.every(({ Name, Value }) => Name && Value), invalid);
      const isAttachment = ({ Name, Content, ContentType, ContentID }) =>
        Name && ContentType && isBase64(Content) && /^cid:/.test(ContentID ?? "cid:");
      demand(json.Attachments.every(isAttachment), invalid);
      return { body: { ErrorCode: 0, Message: "OK", MessageID: "postmark-1" } };
    },
    {
      rateLimit: { status: 429 },
      account: refusal(412, "The account is pending approval"),
      dead: refusal(406, `Found inactive addresses: ${address}. Inactive recipients have bounced or complained.`),
      refused: invalid,
    },
  );
  const env = {
    PGBELL_MAIL_FROM,
    PGBELL_POSTMARK_TOKEN: "postmark-token",
    PGBELL_POSTMARK_API_URL: provider.url,
    PGBELL_POSTMARK_WEBHOOK_PASSWORD: password,
  };
  const signed = (body) => ({ body, headers: { authorization: basic("anyone", password) } });
  return { ...provider, address, env, signed };
}
