import { invalidSetting } from "../config/env.ts";
import { type ListReader, splitList } from "../config/readers.ts";
import { setting } from "../config/setting.ts";
import type { Message } from "../messages/channel.ts";
import { invalidOption, listOption, textsOption } from "../messages/options.ts";
import { PgbellError } from "../shared/errors.ts";
import { defineChannel } from "./definition.ts";
import { describe, isSuccess, rateLimited, retryAfterMs, sent } from "./outcomes.ts";
import { webhookKey, webhookSignature } from "./standard-webhooks.ts";

/** Each signs the whole body. */
const MAX_OWN_SECRETS = 20;
/** Standard Webhooks asks senders to slow down on these. */
const OVERLOADED = [429, 502, 504];
const SECRET_HINT = 'Make one with: echo "whsec_$(openssl rand -base64 32)".';

const signingSecrets: ListReader<string[]> = (given, name) => {
  const secrets = splitList(given);
  if (secrets.length > 0 && secrets.every(webhookKey)) return secrets;
  throw invalidSetting(`${name} is not whsec_ and the base64 of 24 to 64 bytes.`, SECRET_HINT);
};

/** Rows are spliced in as Postgres wrote them, which keeps 64-bit numbers and microseconds. As bytes, they take no heap. */
function payloadOf({ notifications: rows }: Message): Buffer {
  const newest = rows.at(-1);
  const single = rows.length === 1;
  const type = JSON.stringify(single ? (newest?.value.type ?? null) : "pgbell.digest");
  const timestamp = JSON.stringify(newest?.value.created_at ?? new Date());
  const [open, close] = single ? ["", "}"] : ['{"notifications":[', "]}}"];
  const pieces = [Buffer.from(`{"type":${type},"timestamp":${timestamp},"data":${open}`)];
  for (const row of rows) pieces.push(Buffer.from(row.json), Buffer.from(row === newest ? close : ","));
  return Buffer.concat(pieces);
}

function keyOf(secret: unknown): Buffer {
  const key = webhookKey(String(secret));
  if (key) return key;
  throw new PgbellError("option_invalid", "The webhook's secret is not whsec_ and the base64 of 24 to 64 bytes.", {
    hint: SECRET_HINT,
  });
}

export const webhook = defineChannel({
  name: "webhook",
  settings: {
    secrets: setting(
      "PGBELL_WEBHOOK_SECRET",
      signingSecrets,
      "Signs the requests. To rotate it, list the new and the old.",
      {
        required: true,
      },
    ),
  },
  open: ({ secrets }) => ({
    secrets,
    async send(message, { http }) {
      const own = listOption(message.options, "secret");
      if (own.length > MAX_OWN_SECRETS) throw invalidOption("secret", `a list of at most ${MAX_OWN_SECRETS}`);
      const id = message.id.replaceAll(".", "_");
      const timestamp = String(Math.floor(Date.now() / 1000));
      const body = message.markup === undefined ? payloadOf(message) : Buffer.from(message.markup);
      const signatures = (own.length > 0 ? own : secrets).map((secret) =>
        webhookSignature(keyOf(secret), id, timestamp, body),
      );
      const response = await http({
        url: message.address,
        headers: Object.assign(textsOption(message.options, "headers"), {
          "content-type": "application/json",
          "content-length": String(body.length),
          "webhook-id": id,
          "webhook-timestamp": timestamp,
          "webhook-signature": signatures.join(" "),
        }),
        body,
      });
      if (isSuccess(response)) return sent();
      const redirected = response.status >= 300 && response.status < 400;
      const error = describe("The receiver", response, redirected ? "redirects are not followed" : response.text);
      if (response.status === 410) return { status: "dead", error };
      if (OVERLOADED.includes(response.status)) return rateLimited(error, "chosen", retryAfterMs(response));
      // A 404 or a 401 is often a deployment that its owner will mend.
      return { status: "retry", error, retryAfterMs: retryAfterMs(response) };
    },
  }),
});
