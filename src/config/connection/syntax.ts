import { percentDecode } from "../../shared/percent-decode.ts";
import { invalidSetting } from "../env.ts";
import { isKnownParameter } from "./parameters.ts";

// No error here quotes the string: in a malformed one, any part may belong to the password.

export type Pair = [name: string, value: string];

/** What a connection string says, in the order in which it says it. A later pair overrides an earlier one. */
export interface ParsedString {
  /** The parts of a URL before its `?`, under libpq's names. */
  address: Pair[];
  parameters: Pair[];
  /** Only a URL may carry settings for the server. */
  isUrl: boolean;
  /** What follows a `#` in a URL, and is ignored. */
  fragment?: string;
}

const MAX_LENGTH = 16_384;
const SCHEME = /^(?:jdbc:)?(?:postgres(?:ql)?|postgis|pgsql|psql|pg|timescale(?:db|gis)?)(?:[+-]\w+)?:\/\//i;
const FORMS_HINT =
  "Set it to postgres://user:password@host:5432/database, to postgres://user@/database?host=/run/postgresql for a socket, or to host=db dbname=app user=app.";

function splitOnce(text: string, separator: string): [string, string] {
  const index = text.indexOf(separator);
  return index < 0 ? [text, ""] : [text.slice(0, index), text.slice(index + 1)];
}

/** The last `@` that is not in the value of a parameter, as that of `user=me@example.com` is. */
function lastStrayAt(rest: string): number {
  let found = -1;
  let inValue = false;
  for (const { 0: mark, 1: name, index } of rest.matchAll(/[?&]([\w.]+)=|[&@]/g)) {
    if (mark !== "@") inValue = name !== undefined && (isKnownParameter(name) || name.includes("."));
    else if (!inValue) found = index;
  }
  return found;
}

/** The `@` that ends the user and password, or -1. A password may hold an unencoded `@`, `/` or `?`. */
function endOfCredentials(rest: string): number {
  const [authority = ""] = rest.split(/[/?]/, 1);
  const [plain, stray] = [authority.lastIndexOf("@"), lastStrayAt(rest)];
  if (stray <= plain || !authority.includes(":")) return plain;
  const hostsAreValid = authority
    .slice(plain + 1)
    .split(",")
    .every((host) => /^(\[[^\]]*\]|[^:]*)(:\d{0,5})?$/.test(host));
  const hostFollows = /[/:]/.test(splitOnce(rest.slice(stray), "?")[0]);
  // Otherwise the `@` may just as well be in the name of the database.
  return hostFollows || !hostsAreValid ? stray : plain;
}

/** URLSearchParams garbles letters beyond ASCII beside a `%` that starts no escape, so such a `%` is encoded first. */
function parseQuery(query: string): Pair[] {
  return [...new URLSearchParams(query.replace(/%(?![\da-f]{2})/gi, "%25"))];
}

function parseUrl(rest: string): ParsedString {
  const at = endOfCredentials(rest);
  const [user, password] = splitOnce(rest.slice(0, Math.max(at, 0)), ":");
  const [location, query] = splitOnce(rest.slice(at + 1), "?");
  const [authority, path] = splitOnce(splitOnce(location, "#")[0], "/");
  // django-environ puts a socket's folder before the database: postgres://app@//run/postgresql/app.
  const cut = authority === "" && path.startsWith("/") ? path.lastIndexOf("/") : -1;
  const host = cut > 0 ? encodeURIComponent(percentDecode(path.slice(0, cut))) : authority;
  const address: Pair[] = [
    ["user", percentDecode(user)],
    ["password", percentDecode(password)],
    // Decoded only once it is split, since the folder of a socket may hold a colon.
    ["authority", host],
    ["dbname", percentDecode(path.slice(cut + 1))],
  ];
  const parameters = parseQuery(splitOnce(query, "#")[0]);
  const [, fragment] = splitOnce(rest.slice(at + 1), "#");
  return { address: address.filter(([, value]) => value !== ""), parameters, isUrl: true, fragment };
}

/** libpq's `host=db password='two words'`. */
function parseKeywords(text: string, setting: string): ParsedString {
  const pair = /(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!['\s])((?:[^\s\\]|\\.)*)(?!\S))\s*/sy;
  const parameters: Pair[] = [];
  while (pair.lastIndex < text.length) {
    const [, name, quoted, bare = ""] = pair.exec(text) ?? [];
    if (name === undefined) {
      throw invalidSetting(
        `${setting} is not a list of keyword=value.`,
        "Put single quotes around a value that has spaces, and a backslash before a quote or backslash in it.",
      );
    }
    parameters.push([name, (quoted ?? bare).replace(/\\(.)/gs, "$1")]);
  }
  return { address: [], parameters, isUrl: false };
}

export function parseConnectionString(given: string, setting: string): ParsedString {
  // Half of a surrogate pair cannot be encoded, and becomes U+FFFD here as it would on the wire.
  const text = Buffer.from(given).toString();
  if (text.length > MAX_LENGTH) throw invalidSetting(`${setting} has more than ${MAX_LENGTH} characters.`, FORMS_HINT);
  const scheme = SCHEME.exec(text)?.[0];
  if (scheme) return parseUrl(text.slice(scheme.length));
  if (/^\w+\s*=/.test(text)) return parseKeywords(text, setting);
  throw invalidSetting(
    `${setting} is not a Postgres URL.`,
    /^prisma/i.test(text)
      ? "Prisma's proxy does not speak Postgres's protocol. Set PGBELL_DATABASE_URL to the database's direct URL."
      : FORMS_HINT,
  );
}

/** The same string, for another database of the same server. */
export function withDatabase(text: string, database: string): string {
  const { address, parameters, isUrl } = parseConnectionString(text.trim(), "The connection string");
  const namesDatabase = ([name]: Pair): boolean => ["dbname", "database", "db"].includes(name);
  const { user = "", password, authority = "" } = Object.fromEntries(address);
  const credentials = [user, password]
    .flatMap((part) => (part === undefined ? [] : encodeURIComponent(part)))
    .join(":");
  const kept = parameters.filter((pair) => !namesDatabase(pair));
  // In the keyword form a repeated host replaces the one before, and in a URL it adds to it.
  const query = new URLSearchParams(isUrl ? kept : [...new Map(kept)]).toString().replaceAll("+", "%20");
  return `postgres://${credentials && `${credentials}@`}${authority}/${encodeURIComponent(database)}${query && `?${query}`}`;
}
