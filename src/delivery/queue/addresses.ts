// When two addresses are one, and under which spellings an address may be blocked.
import { createHash } from "node:crypto";
import { domainToUnicode } from "node:url";
import type { Message } from "../../messages/channel.ts";
import { textOf } from "../../messages/json.ts";
import { mailboxKey, parseMailbox } from "../../messages/mailbox.ts";

const COPY_OPTIONS = ["cc", "bcc"];

/** Equal for addresses that reach the same place. The case of a mailbox's part before the @ may matter, and is kept. */
export function placeOf(channel: string, address: string): string {
  const mailbox = channel === "mail" && parseMailbox(address)?.address;
  return mailbox ? mailbox.replace(/@[^@]*$/, mailboxKey(mailbox).replace(/^.*@/, "@")) : address;
}

/** A mailbox as pgbell.blocks has it, and then its alias, if it has one. */
export function mailboxSpellings(address: string): string[] {
  const key = mailboxKey(address);
  const alias = key.replace(/(?<=@)[^@]*xn--[^@]*$/, (domain) => domainToUnicode(domain) || domain);
  return alias === key ? [key] : [key, alias];
}

/** With the option `token`, an address such as a chat's name means something only to that account. */
export function spellingsOf({ channel, address, options }: Message): string[] {
  if (channel === "mail") return mailboxSpellings(address);
  const account = options.token ? createHash("sha256").update(textOf(options.token)).digest("hex").slice(0, 12) : "";
  return [`${address.trim()} ${account}`.trim()];
}

function copiesIn({ channel, options }: Message, option: string): unknown[] {
  return channel === "mail" && options[option] ? [options[option]].flat() : [];
}

export function copySpellingsOf(message: Message): string[] {
  return COPY_OPTIONS.flatMap((option) => copiesIn(message, option)).flatMap((copy) => mailboxSpellings(textOf(copy)));
}

export function withoutBlockedCopies(message: Message, blocked: ReadonlySet<string>): Message {
  const isFree = (copy: unknown): boolean => !mailboxSpellings(textOf(copy)).some((one) => blocked.has(one));
  const changed = COPY_OPTIONS.filter((option) => !copiesIn(message, option).every(isFree));
  const copies = changed.map((option) => [option, copiesIn(message, option).filter(isFree)]);
  return changed.length === 0
    ? message
    : { ...message, options: { ...message.options, ...Object.fromEntries(copies) } };
}
