import type { NotificationRow, Options } from "../channel.ts";
import { dig, isObject, textOf } from "../json.ts";
import { cut, joinPresent, oneLine } from "../text.ts";
import { webUrl } from "./links.ts";

export const DEFAULT_ACTION = "Open";
export const MAX_SUBJECT_LENGTH = 250;
export const MAX_INBOX_BODY_LENGTH = 10_000;
const MAX_BODY_LENGTH = 100_000;
const MAX_DIGEST_BODY_LENGTH = 1_000;
const MAX_THREAD_LABEL_LENGTH = 100;

/** One notification in plain text. */
export interface Wording {
  title: string;
  body: string;
  url?: string;
}

/** `invoice.paid` and `App\Notifications\InvoicePaid` both read "Invoice paid". */
export function humanize(name: string): string {
  const words = name
    .slice(name.lastIndexOf("\\") + 1)
    .slice(0, MAX_BODY_LENGTH)
    .replace(/(?<=\p{Ll})(?=\p{Lu})|[._:\s-]+/gu, " ")
    .trim()
    .toLowerCase();
  return words.replace(/^./u, (first) => first.toUpperCase());
}

/** Other keys of an object are never shown: they may not be meant for the recipient's eyes, or a provider's. */
export function wordingOf(row: Options, appUrl: string | undefined): Wording {
  const data = isObject(row.data) ? row.data : { body: row.data };
  const title = oneLine(textOf(data.title)) || oneLine(humanize(textOf(row.type))) || "Notification";
  const body = Array.isArray(data.body) ? data.body.map(textOf).join("\n") : textOf(data.body ?? data.message);
  const link = textOf(data.url);
  const url = webUrl(link, appUrl);
  // Neither a title that is too long for a subject nor a path that cannot be a link is lost.
  const parts = [title.length > MAX_SUBJECT_LENGTH ? title : "", body.trim(), !url && link.startsWith("/") ? link : ""];
  const whole = joinPresent(
    parts.map((part) => part.slice(0, MAX_BODY_LENGTH + 1)),
    "\n\n",
  );
  return { title: cut(title, MAX_SUBJECT_LENGTH), body: cut(whole, MAX_BODY_LENGTH), url };
}

export function digestItem({ title, body, url }: Wording): Wording {
  return { title, body: cut(body, MAX_DIGEST_BODY_LENGTH), url };
}

export function digestText(items: readonly Wording[], more: string): string {
  const entries = items.map(({ title, body, url }) => joinPresent([`• ${title}`, body, url], "\n"));
  return joinPresent([...entries, more], "\n\n");
}

/** The thread that all of these rows belong to, if there is one. */
export function threadOf(rows: readonly NotificationRow[]): { topic: string; label: string } | undefined {
  const threads = rows.map(({ value }) => dig(value.data, "thread"));
  const topic = dig(threads.at(-1), "topic");
  if (typeof topic !== "string" || threads.some((thread) => dig(thread, "topic") !== topic)) return undefined;
  return { topic, label: cut(oneLine(textOf(dig(threads.at(-1), "label"))), MAX_THREAD_LABEL_LENGTH) || "this" };
}
