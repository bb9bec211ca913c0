import type { IncomingHttpHeaders } from "node:http";
import type { Setting, Settings } from "../../config/setting.ts";
import type { Outcome, SendContext } from "../../messages/channel.ts";
import type { Mailbox } from "../../messages/mailbox.ts";
import type { OpenChannel, Provider } from "../definition.ts";
import type { Account } from "../outcomes.ts";
import type { Attachment } from "./attachments.ts";

/** A mail that has been checked, whichever provider sends it. */
export interface Mail {
  /** The delivery's, and so the same on every attempt. */
  id: string;
  from: Mailbox;
  /** "chosen" if an option set `from`. */
  sender: Account;
  to: Mailbox;
  cc: Mailbox[];
  bcc: Mailbox[];
  replyTo: Mailbox[];
  subject: string;
  text: string;
  html: string | undefined;
  headers: { key: string; value: string }[];
  tags: string[];
  /** Which of the provider's streams carries it, where it has several. */
  stream: string | undefined;
  attachments: Attachment[];
}

export interface Mailer extends Omit<OpenChannel, "send"> {
  send(mail: Mail, context: SendContext): Promise<Outcome>;
}

/** A provider's report that a mailbox must get no more mail. */
export interface Bounce {
  mailbox: string;
  /** What `send` gave as `providerId`. */
  providerId: string;
  reason: string;
}

/** How a provider reports bounces, to `POST /api/bounces/<its name>`. */
export interface BounceWebhook {
  /** Turns the route on. */
  secret: Setting<string, string>;
  isAuthentic(secret: string, headers: IncomingHttpHeaders, body: Buffer): boolean;
  /** Nothing for an event that leaves the address usable. */
  read(event: unknown): Bounce | undefined;
}

export interface MailProvider<Declared extends Settings = Settings> extends Provider<Mailer, Declared> {
  bounces?: BounceWebhook;
}

export function defineMailProvider<Declared extends Settings>(
  provider: MailProvider<Declared>,
): MailProvider<Declared> {
  return provider;
}
