// Who reads a message. Rows may share a digest only if their templates agree on it.
import { createHash } from "node:crypto";
import type { Options } from "../channel.ts";
import { jsonOf, textOf } from "../json.ts";
import { chooseTemplate, languageOf, usesDigest } from "./choose.ts";
import { LiquidRun } from "./liquid.ts";
import type { RenderRequest } from "./render.ts";
import { variablesOf, wordedRows } from "./rows.ts";
import { renderTemplateOptions } from "./template-options.ts";

/** By built-in channel, the options beside `address` that choose readers, or hold what a digest has no room for. */
const SEPARATING_OPTIONS: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    mail: ["cc", "bcc", "reply_to", "stream", "attachments"],
    webhook: ["secret", "headers"],
    slack: ["token", "thread_ts"],
    discord: ["thread_id"],
    teams: [],
    telegram: ["token", "thread_id"],
    sms: ["provider"],
    whatsapp: ["template", "language", "parameters"],
    fcm: [],
    webpush: [],
  }),
);
/** These say what the message holds. Where one loops over the digest's rows, it leaves none of them out. */
const CONTENT_OPTIONS = ["attachments", "parameters"];
/** By channel, the addresses of a chat that may have several members. */
const SHARED_ADDRESSES: ReadonlyMap<string, RegExp> = new Map(
  Object.entries({ discord: /^/, teams: /^/, slack: /^[#CG]|\//, telegram: /^[-@]/ }),
);

/** Any option of the app's own channel may choose its readers. */
function separatesRows(channel: string, option: string): boolean {
  return (
    option === "address" || (SEPARATING_OPTIONS.get(channel)?.includes(option) ?? !["url", "action"].includes(option))
  );
}

/** Those of a renderer's options that keep rows apart, unless the digest itself says what it holds. */
export function separatingOptions(channel: string, options: Options, listsContent: boolean): Options {
  const separates = (name: string): boolean =>
    separatesRows(channel, name) && !(listsContent && CONTENT_OPTIONS.includes(name));
  return Object.fromEntries(Object.entries(options).filter(([name]) => separates(name)));
}

/** The separating options of the newest row's own template, rendered. */
function audienceOptions(request: RenderRequest): Options {
  const { channel, locale = "", notifications } = request;
  const template = chooseTemplate(request.templates, {
    type: textOf(notifications.at(-1)?.value.type),
    channel,
    locale,
  });
  const sources = Object.entries(template?.options ?? {}).filter(
    ([name, source]) => separatesRows(channel, name) && !(CONTENT_OPTIONS.includes(name) && usesDigest(source)),
  );
  if (sources.length === 0) return {};
  const run = new LiquidRun(languageOf(template?.locale) ?? "en", request.timeLimitMs);
  const scope = variablesOf(
    wordedRows({ ...request, notifications: notifications.slice(-1), inboxWords: request.inboxWords?.slice(-1) }),
    request,
  );
  return renderTemplateOptions(Object.fromEntries(sources), run, scope, request.appUrl);
}

/** For a digest of several types, whose template is that of none of its rows: the rows still go where their own say. */
export function withRowsAudience(options: Options, request: RenderRequest): Options {
  const isOfReaders = (name: string): boolean =>
    separatesRows(request.channel, name) && !CONTENT_OPTIONS.includes(name);
  const others = Object.entries(options).filter(([name]) => !isOfReaders(name));
  return { ...Object.fromEntries(others), ...audienceOptions(request) };
}

/** For words that others may read. */
export const NO_LINKS = { unsubscribeUrl: undefined, unfollowUrl: undefined };

/** Whether anyone but the recipient reads the message, who must not get the link that unsubscribes them. */
export function hasOtherReaders({ channel, address = "" }: RenderRequest, options: Options): boolean {
  if (channel === "mail") return [options.cc, options.bcc].flat(3).some((copy) => textOf(copy).trim() !== "");
  return SHARED_ADDRESSES.get(channel)?.test(textOf(options.address) || address) ?? false;
}

/** Equal for options that give the same readers, and empty in the usual case. It is a hash, since options hold tokens. */
export function hashOfAudience(options: Options): string {
  const decided = Object.entries(options)
    .filter(([, value]) => [value].flat().some(Boolean))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  return decided.length === 0 ? "" : createHash("sha256").update(jsonOf(decided)).digest("base64url");
}

/** Equal for two rows that their templates let share a digest. */
export function audienceOf(request: RenderRequest): string {
  try {
    const overridden = { ...request.routeOptions, ...request.options };
    const options = Object.entries(audienceOptions({ ...request, ...NO_LINKS }));
    return hashOfAudience(Object.fromEntries(options.filter(([name]) => !Object.hasOwn(overridden, name))));
  } catch {
    // The row stays alone, so that its template's fault fails no other row.
    return hashOfAudience({ row: request.notifications[0]?.json });
  }
}
