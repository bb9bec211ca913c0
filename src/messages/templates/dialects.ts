import { escapeEntities } from "../text.ts";
import { inMarkdownLink, inSlackLink, webUrl } from "./links.ts";

/** Makes a value plain text in one markup. `before` is the author's markup that leads up to it. */
export type Dialect = (value: string, before: string, appUrl?: string) => string;

const WORD_JOINER = "\u2060";
const LOOKALIKES: Readonly<Record<string, string>> = { "*": "∗", _: "＿", "~": "∼", "`": "ˋ" };

/** An invisible character after the `@` ends a mention. Mail addresses and URLs are left alone. */
export function withoutMentions(text: string): string {
  return text.replace(
    /https?:\/\/[\w.-]+\.[a-z]{2,}(?::\d+)?\/[\p{L}\w/.%=&?@+~:,#()-]*|(?<![a-z\d])@(?=[\p{L}\d_])/giu,
    (match) => (match === "@" ? `@${WORD_JOINER}` : match),
  );
}

/** Brackets belong to it in pairs, as in `Mercury_(planet)` and `ids[]=4`, but never as a `[label](target)`. */
const BARE_URL = /(https?:\/\/(?:[^\s\p{Cc}<>()[\]`\\]|\[[\w.-]*\](?!\()|\([^\s\p{Cc}<>()[\]`\\]*\)){1,2000})/u;

/** Chats link bare URLs, and an escape inside one would break it. */
function escapeAroundUrls(text: string, escapeText: (text: string) => string): string {
  return text
    .split(BARE_URL)
    .map((piece, index) => (index % 2 === 1 ? piece : escapeText(piece)))
    .join("");
}

/** Slack and WhatsApp have no escape for `*`, `_`, `~` and backticks, so one that could format gives way to a lookalike. */
export function withoutFormatting(text: string): string {
  return escapeAroundUrls(text, (piece) =>
    piece.replace(
      /(?<=[a-z\d])_(?=[a-z\d])|(?<= )[*_~](?= )|([*_~`])/gi,
      (kept, sign = "") => LOOKALIKES[sign] ?? kept,
    ),
  );
}

/** A value that begins a link's target must be a web address. */
export function partOfLink(value: string, beginsTarget: boolean, appUrl: string | undefined): string {
  return beginsTarget ? (webUrl(value, appUrl) ?? "") : value;
}

/** Whether a value goes on with the path or query of a bare URL, as in `{{ app.url }}/invite/{{ token }}`. */
export const continuesUrl = (before: string): boolean => /https?:\/\/[\w.:-]+[/?][\w/.%=&;?@+~:#-]*$/.test(before);

export const whatsAppMarkup: Dialect = (value, before) =>
  continuesUrl(before) ? inSlackLink(value) : withoutFormatting(value);

/** Slack's markup. */
export const mrkdwn: Dialect = (value, before, appUrl) => {
  const target = /<([^<>|\s]*)$/.exec(before)?.[1];
  if (target === undefined && !continuesUrl(before)) return escapeEntities(withoutMentions(withoutFormatting(value)));
  return escapeEntities(inSlackLink(partOfLink(value, target === "", appUrl)));
};

/** The Markdown of Discord and Teams. */
export const chatMarkdown: Dialect = (value, before, appUrl) => {
  const target = /\]\(([^()\s]*)$|https?:\/\/[^\s()]*$/.exec(before);
  if (target) return inMarkdownLink(partOfLink(value, target[1] === "", appUrl));
  // A backslash shows as itself in code, where only a backtick can do harm.
  if ((before.match(/`+/g)?.length ?? 0) % 2 === 1) return withoutMentions(value).replaceAll("`", "ˋ");
  return escapeAroundUrls(withoutMentions(value), (piece) =>
    piece.replace(/[\\*_~`|<>[\]()]|(?<=^[ \t]{0,8})[#+-]|(?<=^[ \t]{0,8}\d{1,9})\.(?=\s)/gm, "\\$&"),
  );
};
