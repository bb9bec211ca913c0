import type { Message, Options } from "../../messages/channel.ts";
import { textOf } from "../../messages/json.ts";
import { type Mailbox, parseMailbox } from "../../messages/mailbox.ts";
import { invalidOption, listOption, textsOption } from "../../messages/options.ts";
import { cut, oneLine } from "../../messages/text.ts";

const MAX_HEADER_LENGTH = 900;
const MAX_COPIES = 50;
/** These say who gets a mail and how it is read; they are set from the message and from options of their own. */
const RESERVED_HEADER = /^(from|sender|to|cc|bcc|reply-to|subject|date|message-id|mime-version|content-.*)$/i;

export function mailboxesOption(options: Options, name: string, fallback?: Mailbox): Mailbox[] {
  const given = listOption(options, name)
    .map((item) => textOf(item).trim())
    .filter(Boolean);
  if (given.length === 0 && fallback) return [fallback];
  const mailboxes = given.map(parseMailbox);
  if (mailboxes.length <= MAX_COPIES && mailboxes.every((mailbox) => mailbox !== undefined)) return mailboxes;
  throw invalidOption(name, `a mail address, or a list of at most ${MAX_COPIES}`);
}

export function headerValue(value: unknown): string {
  return cut(oneLine(textOf(value)), MAX_HEADER_LENGTH);
}

export function headersOf({
  options,
  unsubscribeUrl,
}: Pick<Message, "options" | "unsubscribeUrl">): { key: string; value: string }[] {
  const own = Object.entries(textsOption(options, "headers"));
  const refused = own.find(([name]) => !/^[\w-]{1,76}$/.test(name) || RESERVED_HEADER.test(name));
  if (refused) throw invalidOption("headers", `allowed to set "${cut(refused[0], 80)}"`);
  const headers = own.map(([key, value]) => ({ key, value: headerValue(value) }));
  const lacks = (name: string): boolean => !own.some(([key]) => key.toLowerCase() === name);
  // Keeps out-of-office replies away.
  if (lacks("auto-submitted")) headers.push({ key: "Auto-Submitted", value: "auto-generated" });
  if (unsubscribeUrl && lacks("list-unsubscribe")) {
    headers.push(
      { key: "List-Unsubscribe", value: `<${unsubscribeUrl}>` },
      { key: "List-Unsubscribe-Post", value: "List-Unsubscribe=One-Click" },
    );
  }
  return headers;
}
