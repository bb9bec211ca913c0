import { percentDecode } from "../shared/percent-decode.ts";
import { parseUrl } from "../shared/url.ts";
import { cut, oneLine } from "./text.ts";

const MAX_ERROR_LENGTH = 500;
/** Blanking anything shorter would only garble the text. */
const MIN_SECRET_LENGTH = 4;
/** Each secret is looked for in all that is read of the text. */
export const MAX_SECRETS = 1000;
const MAX_READ_LENGTH = 64 * 1024;

function parseHttpUrl(text: string): URL | undefined {
  return /^https?:/i.test(text) ? parseUrl(text) : undefined;
}

/**
 * An address as it may stand in a log or the console: enough to recognise it, too little to use it.
 * A URL keeps its origin, and a token its ends. Mail addresses, phone numbers and chat ids are no credentials.
 */
export function maskAddress(address: string): string {
  const text = address.trim();
  const url = parseHttpUrl(text);
  if (url) return url.href === `${url.origin}/` ? url.origin : `${url.origin}/…`;
  if (/^[^/:]*@[^/:]+$|^[+-]?[\d ().-]{1,20}$|^#[\w-]+$|^[CDGUW][A-Z\d]{8,12}$/.test(text)) return oneLine(text);
  return text.length < 20 ? `${oneLine(text.slice(0, 2))}…` : oneLine(`${text.slice(0, 4)}…${text.slice(-4)}`);
}

/** The parts of an address that `maskAddress` hides, in the forms in which a provider may echo them. */
export function secretsOfAddress(address: string): string[] {
  if (maskAddress(address) === address) return [];
  const url = parseHttpUrl(address.trim());
  if (!url) return [address];
  const pieces = [...url.pathname.split("/"), ...url.searchParams.values()].filter((piece) => piece.length >= 12);
  const parts = [url.pathname + url.search, url.pathname, url.username, url.password, ...pieces];
  return parts.flatMap((part) => [part, percentDecode(part)]);
}

/** Makes a provider's or a library's words fit to store and log: one short line with no secret. */
export function redact(text: string, secrets: readonly string[]): string {
  if (secrets.length > MAX_SECRETS || secrets.some((secret) => secret.length > MAX_READ_LENGTH / 4)) {
    return "The error is not shown, since the options hold more secret text than can be blanked out.";
  }
  const spellings = [...new Set(secrets)]
    .filter((secret) => secret.length >= MIN_SECRET_LENGTH)
    .flatMap((secret) => [secret, secret.replaceAll("/", "\\/"), new URLSearchParams({ secret }).toString().slice(7)])
    .sort((a, b) => b.length - a.length);
  const blanked = spellings.reduce(
    (rest, secret) => rest.replaceAll(secret, "[hidden]"),
    text.slice(0, MAX_READ_LENGTH),
  );
  return cut(oneLine(blanked), MAX_ERROR_LENGTH);
}
