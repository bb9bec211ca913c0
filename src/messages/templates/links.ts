import { parseUrl } from "../../shared/url.ts";

/** The least that every provider takes in a button. */
const MAX_URL_LENGTH = 2_000;
/** These run code or read files, where other schemes open an app. */
const UNSAFE_SCHEME = /^(javascript|vbscript|data|blob|file|content|intent|about):$/;

/** An absolute http(s) URL, or nothing: `javascript:` and its kin never become links. */
export function webUrl(text: string, appUrl?: string): string | undefined {
  // The app's URL names a folder, whether or not it ends in a slash.
  const base = /^\s*[?#]/.test(text) ? appUrl : appUrl?.replace(/\/?([?#].*)?$/, "/");
  if (text.trim() === "" || text.trim().length > MAX_URL_LENGTH * 10) return undefined;
  const { protocol, href = "" } = parseUrl(text, base) ?? {};
  return (protocol === "https:" || protocol === "http:") && href.length <= MAX_URL_LENGTH ? href : undefined;
}

/** A link that opens an app, such as `myapp://orders/7`, or nothing. */
export function appLink(text: string): string | undefined {
  const protocol = text.length > MAX_URL_LENGTH ? undefined : parseUrl(text)?.protocol;
  if (protocol === undefined) return undefined;
  return UNSAFE_SCHEME.test(protocol) || /^https?:$/.test(protocol) ? undefined : text.trim();
}

/** Whether the text has this very link, and not only a longer one that begins like it. */
export function holdsLink(text: string, url: string): boolean {
  const [, ...following] = text.split(url);
  return following.some((rest) => !/^[.,:;!?_]*[a-z\d/%#=&+@-]/i.test(rest));
}

const percentEncoded = (text: string): string => Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&");

// A signed URL must arrive as it is, so each of these encodes only what would end a link in its markup.

export function inSlackLink(text: string): string {
  return text.replace(/[\s\p{Cc}<>|`]/gu, percentEncoded);
}

export function inHtmlLink(text: string): string {
  return text.replace(/[\s\p{Cc}"<>]/gu, percentEncoded);
}

/** Markdown takes brackets in pairs, unless they would make a `[label](target)` of their own. */
export function inMarkdownLink(text: string): string {
  return text
    .replace(/[\s\p{Cc}<>`\\]|\](?=\()/gu, percentEncoded)
    .replace(/\([^()]*\)|[()]/g, (found) => (found.length > 1 ? found : percentEncoded(found)));
}
