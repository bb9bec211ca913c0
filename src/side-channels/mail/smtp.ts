import { domainToASCII } from "node:url";
import { invalidSetting } from "../../config/env.ts";
import { setting } from "../../config/setting.ts";
import { dig } from "../../messages/json.ts";
import { percentDecode } from "../../shared/percent-decode.ts";
import { defineMailProvider, type Mail, type Mailer } from "./provider.ts";
import { outcomeOfRefusal } from "./smtp-replies.ts";

/** Within an attempt's usual timeout, so that a blocked port is seen to be the account's trouble. */
const CONNECT_MS = 15_000;

const isOn = (value: string | null): boolean => value !== null && !["false", "0", ""].includes(value);

/** Gives the URL with `requireTLS` where it has a login, which nodemailer would send in the clear if there were no STARTTLS. */
function smtpUrl(given: string, name: string): string {
  if (!/^smtps?:\/\/[^/?#]+\/?(\?[^#]*)?$/.test(given) || !URL.canParse(given)) {
    throw invalidSetting(
      `${name} is not an SMTP URL.`,
      "Write smtp://user:password@host:587 or smtps://user:password@host:465, with the password percent-encoded.",
    );
  }
  const { username, password, search, searchParams } = new URL(given);
  if (!(username || password || /[?&]auth\./.test(search))) return given;
  if (["false", "0"].includes(searchParams.get("requireTLS") ?? "")) return given;
  const lax = ["ignoreTLS", "opportunisticTLS"].find((option) => isOn(searchParams.get(option)));
  if (lax) {
    throw invalidSetting(
      `${name} has a login and ${lax}, so the password could be sent in the clear.`,
      `Remove ${lax}, or add requireTLS=false.`,
    );
  }
  searchParams.set("requireTLS", "true");
  return `${given.split("?")[0]}?${searchParams}`;
}

async function openTransport(url: string) {
  // A node that sends no mail starts sooner for not loading it.
  const { createTransport } = await import("nodemailer");
  // Repeating a send is for the queue to decide.
  const pool = { pool: true, maxRequeues: 0, connectionTimeout: CONNECT_MS } as const;
  return createTransport({ url, ...pool, disableFileAccess: true, disableUrlAccess: true });
}

/** A folded List-Unsubscribe breaks some relays' DKIM signatures. */
function headersOf({ headers, tags }: Mail): { key: string; value: string | { prepared: true; value: string } }[] {
  const unfolded = headers.map(({ key, value }) => {
    const isLink = key.toLowerCase() === "list-unsubscribe" && /^[ -~]{1,980}$/.test(value);
    return { key, value: isLink ? { prepared: true as const, value } : value };
  });
  return [...unfolded, ...tags.map((value) => ({ key: "X-Tag", value }))];
}

function open({ url }: { url: string }): Mailer {
  const { password } = new URL(url);
  let transport: ReturnType<typeof openTransport> | undefined;
  return {
    secrets: [password, percentDecode(password)],
    async send(mail, { signal }) {
      const { id, from, to, cc, bcc, replyTo, subject, text, html, attachments } = mail;
      const messageId = `<${id}@${domainToASCII(from.address.split("@")[1] ?? "") || "pgbell.invalid"}>`;
      const parts = { from, to, cc, bcc, replyTo, subject, text, html, attachments, messageId, signal };
      transport ??= openTransport(url);
      try {
        const info = await (await transport).sendMail({ ...parts, headers: headersOf(mail) });
        // The server reports success as soon as it takes one recipient, which may be only a copy.
        const refusal = info.rejectedErrors?.find(({ recipient }) => recipient === info.envelope.to[0]);
        // The server's own id is in its reply, in no fixed form.
        return refusal
          ? outcomeOfRefusal(refusal, mail)
          : { status: "sent", providerId: messageId, note: info.response };
      } catch (fault) {
        return outcomeOfRefusal(dig(fault, "rejectedErrors", 0) ?? fault, mail);
      }
    },
    async close() {
      const closing = transport;
      transport = undefined;
      (await closing)?.close();
    },
  };
}

export const smtp = defineMailProvider({
  name: "smtp",
  settings: {
    url: setting("PGBELL_SMTP_URL", smtpUrl, "Sends by SMTP: `smtps://user:password@host:465`.", { required: true }),
  },
  open,
});
