import { type Env, invalidSetting, readText } from "../config/env.ts";
import { text } from "../config/readers.ts";
import { setting, type ValuesOf } from "../config/setting.ts";
import { type Mailbox, parseMailbox } from "../messages/mailbox.ts";
import { listOption, textOption } from "../messages/options.ts";
import { chooseProvider, defineChannel, needsOf, type OpenChannel, openProviders } from "./definition.ts";
import { attachmentsOf } from "./mail/attachments.ts";
import { headersOf, headerValue, mailboxesOption } from "./mail/headers.ts";
import { postmark } from "./mail/postmark.ts";
import type { Mail, Mailer } from "./mail/provider.ts";
import { resend } from "./mail/resend.ts";
import { smtp } from "./mail/smtp.ts";
import { invalidAddress } from "./outcomes.ts";

export const MAIL_PROVIDERS = [smtp, resend, postmark] as const;

const NO_LINK = "Mail goes out without an unsubscribe link. Set PGBELL_PUBLIC_URL to where recipients reach this node.";
const ANY_PROVIDER = MAIL_PROVIDERS.map(needsOf).join(" or ");

function mailbox(given: string, name: string): Mailbox {
  const parsed = parseMailbox(given);
  if (parsed) return parsed;
  throw invalidSetting(`${name} is "${given}".`, "Give one address, as hello@example.com or Acme <hello@example.com>.");
}

const SETTINGS = {
  from: setting("PGBELL_MAIL_FROM", mailbox, "The sender, as in `Acme <hello@acme.example>`. Every provider needs it."),
  replyTo: setting("PGBELL_MAIL_REPLY_TO", mailbox, "Where replies go."),
  provider: setting("PGBELL_MAIL_PROVIDER", text, "`smtp`, `resend` or `postmark`, where several have credentials."),
};

function open({ from, replyTo, provider }: ValuesOf<typeof SETTINGS>, env: Env): OpenChannel | undefined {
  const mailers = openProviders<Mailer>(env, MAIL_PROVIDERS);
  if (mailers.size === 0) {
    if (from === undefined && provider === undefined) return undefined;
    throw invalidSetting(
      "Mail has settings, but PGBELL_SMTP_URL is not set, nor a provider's key.",
      `Set ${ANY_PROVIDER}.`,
    );
  }
  if (from === undefined) {
    throw invalidSetting("Mail has a provider, but PGBELL_MAIL_FROM is not set.", "Set it to the sender's address.");
  }
  const mailer = mailers.get(chooseProvider([...mailers.keys()], SETTINGS.provider, provider)) as Mailer;
  return {
    ...mailer,
    warnings: readText(env, "PGBELL_PUBLIC_URL") ? [] : [NO_LINK],
    async send(message, context) {
      const { id, subject, html, options } = message;
      const to = parseMailbox(message.address);
      if (!to) throw invalidAddress("one mail address");
      const [sender = from] = mailboxesOption(options, "from");
      const [cc, bcc] = [mailboxesOption(options, "cc"), mailboxesOption(options, "bcc")];
      const mail: Mail = {
        ...{ id, to, cc, bcc, subject, html, text: message.text },
        from: sender,
        sender: sender.address === from.address ? "settings" : "chosen",
        replyTo: mailboxesOption(options, "reply_to", replyTo),
        headers: headersOf({
          options,
          unsubscribeUrl: cc.length + bcc.length === 0 ? message.unsubscribeUrl : undefined,
        }),
        tags: listOption(options, "tags").map(headerValue),
        stream: textOption(options, "stream"),
        attachments: await attachmentsOf(options, context),
      };
      return mailer.send(mail, context);
    },
  };
}

export const mail = defineChannel({
  name: "mail",
  settings: SETTINGS,
  providers: MAIL_PROVIDERS,
  needs: `PGBELL_MAIL_FROM, and ${ANY_PROVIDER}`,
  open,
});
