import type { Message } from "../messages/channel.ts";
import { isObject } from "../messages/json.ts";
import { listOption } from "../messages/options.ts";
import { mrkdwn } from "../messages/templates/dialects.ts";
import { inSlackLink } from "../messages/templates/links.ts";
import { DEFAULT_ACTION } from "../messages/templates/wording.ts";
import { cut, escapeEntities } from "../messages/text.ts";
import { cutMarkup, linkOf } from "./fit.ts";

const MAX_BLOCKS = 50;
const MAX_FIELDS = 10;
const MAX_FIELD_LENGTH = 2_000;
const MAX_SECTION_LENGTH = 3_000;
const MAX_LABEL_LENGTH = 75;
const MAX_LENGTH_INSIDE: Readonly<Record<string, number>> = { header: 150, button: MAX_LABEL_LENGTH };

function plainText(text: string): object {
  return { type: "plain_text", text, emoji: false };
}

/** Not a button, beside which Slack shows a warning sign unless the app has an interactivity URL. */
function linkBlock(url: string, label: string): object {
  const text = `<${escapeEntities(inSlackLink(url))}|${mrkdwn(cut(label, MAX_LABEL_LENGTH), "")}>`;
  return { type: "section", text: { type: "mrkdwn", text } };
}

function defaultBlocks(message: Message): unknown[] {
  const { subject, text, markup, action = DEFAULT_ACTION } = message;
  const url = linkOf(message, (markup ?? escapeEntities(text)).length > MAX_SECTION_LENGTH);
  return [
    subject && { type: "header", text: plainText(subject) },
    text && { type: "section", text: markup ? { type: "mrkdwn", text: markup } : plainText(text) },
    url && action && linkBlock(url, action),
  ].filter(Boolean);
}

/**
 * Slack refuses a whole message for one text that is too long or empty, and data decides both.
 * `verbatim` stops it from turning a bare `@here` into a mention.
 */
function withinLimits(value: unknown, limit: number): unknown {
  if (Array.isArray(value)) return value.map((item) => withinLimits(item, limit));
  if (!isObject(value)) return value;
  if (typeof value.text === "string") {
    const text = value.text || " ";
    if (value.type === "mrkdwn") return { verbatim: true, ...value, text: cutMarkup(text, limit) };
    if (value.type === "plain_text") return { ...value, text: cutMarkup(escapeEntities(cut(text, limit)), limit) };
  }
  const inside = MAX_LENGTH_INSIDE[String(value.type)] ?? limit;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [
      key,
      key === "fields" && Array.isArray(item)
        ? withinLimits(item.slice(0, MAX_FIELDS), MAX_FIELD_LENGTH)
        : withinLimits(item, inside),
    ]),
  );
}

export function slackBlocks(message: Message): unknown {
  const own = listOption(message.options, "blocks");
  return withinLimits((own.length > 0 ? own : defaultBlocks(message)).slice(0, MAX_BLOCKS), MAX_SECTION_LENGTH);
}
