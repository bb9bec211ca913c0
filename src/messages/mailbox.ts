import { domainToASCII } from "node:url";
import addressparser from "nodemailer/lib/addressparser";
import { oneLine } from "./text.ts";

const MAX_MAILBOX_LENGTH = 4_096;
const ADDRESS = /^[^\s\p{Cc}<>()[\]@,;:"\\]{1,64}@[^\s\p{Cc}<>()[\]@,;:"\\]{1,255}$/u;
const QUOTED = /^"(?:[^"\\]|\\.)*"$/;
const HOLDS_ANOTHER_MAILBOX = /\S@[^\s@]*\s*[,;>]/;

export interface Mailbox {
  name: string;
  address: string;
}

const quoted = (name: string): string => `"${name.replace(/["\\]/g, "\\$&")}"`;

/** Apps put a person's name before `<address>` without quoting it, and the parser would read its `:` or `(` as syntax. */
function withQuotedName(text: string): string {
  const start = text.endsWith(">") ? text.lastIndexOf("<") : 0;
  const name = text.slice(0, Math.max(start, 0)).trim();
  if (name === "" || QUOTED.test(name)) return text;
  if (HOLDS_ANOTHER_MAILBOX.test(name)) return "";
  return `${quoted(name.replace(/^"(.*)"$/, "$1").replaceAll('\\"', '"'))} ${text.slice(start)}`;
}

/** `ada@example.com` or `Ada <ada@example.com>`. Never a list, so that a route or data cannot add recipients. */
export function parseMailbox(given: string): Mailbox | undefined {
  const text = given.trim();
  if (text.length > MAX_MAILBOX_LENGTH || /[\r\n]/.test(text)) return undefined;
  const [{ name = "", address = "" } = {}, ...others] = addressparser(withQuotedName(text));
  // The parser repairs what it can. An address that it had to change or pick out of other words may be someone else's.
  const isAsWritten =
    text === address ||
    text.slice(text.lastIndexOf("<")).replaceAll(" ", "") === `<${address}>` ||
    text.startsWith(`${address} (`);
  return others.length === 0 && isAsWritten && ADDRESS.test(address) ? { name: oneLine(name), address } : undefined;
}

/** As a provider's API takes it. A comma in a name that is not in quotes would start another recipient. */
export function formatMailbox({ name, address }: Mailbox): string {
  if (name === "") return address;
  return `${/^[\p{L}\p{N} '-]+$/u.test(name) ? name : quoted(name)} <${address}>`;
}

/** The same text for every spelling of one mailbox: no display name, lower case, and the domain in punycode. */
export function mailboxKey(address: string): string {
  const bare = (parseMailbox(address)?.address ?? address.trim()).toLowerCase();
  const domainStart = bare.lastIndexOf("@") + 1;
  const domain = bare.slice(domainStart);
  return domainStart > 0 && /\P{ASCII}/u.test(domain)
    ? bare.slice(0, domainStart) + (domainToASCII(domain) || domain)
    : bare;
}
