import markdownIt from "markdown-it";
import { escapeHtml } from "../text.ts";
import { webUrl } from "./links.ts";
import type { LiquidRun } from "./liquid.ts";
import type { ValueMarks } from "./marked.ts";
import { htmlToText } from "./plain-text.ts";
import { TAG_END, tidyMarkdown, withTagEnds } from "./whitespace.ts";

/** The author may write HTML. Data cannot: it is not in the text while Markdown is parsed. */
const markdown = markdownIt({ html: true, breaks: true }).disable("code");
// The library would percent-encode parts of a signed URL.
markdown.normalizeLink = (url) => url;
const { unescapeAll } = markdown.utils;

/** A template that is a whole HTML document brings its own layout, and is not Markdown. */
export function isDocument(text: string): boolean {
  return /^(<\?xml[^>]*>\s*)?(<!--((?!-->).)*-->\s*)*<(!doctype|html)\b/is.test(text);
}

/** Renders a template that is written in Markdown. Gives marked text. */
export function renderMarkdown(run: LiquidRun, source: string, scope: object, where: string): string {
  const marked = run.render(withTagEnds(source), scope, where);
  return isDocument(marked.trimStart()) ? marked.replaceAll(TAG_END, "").trim() : tidyMarkdown(marked);
}

/** In `<{{ email }}>`, the value must not become the name of a tag. */
function withoutDataTags(marked: string, marks: ValueMarks): string {
  return marked.replace(/<(\/?)(?=(\w+))/g, (opening, slash: string, word: string) =>
    marks.startsWithMark(word) ? `&lt;${slash}` : opening,
  );
}

function linkTarget(marked: string, marks: ValueMarks, appUrl: string | undefined): string {
  const target = marks.fill(marked);
  // A scheme that the author wrote stands, as in mailto:{{ data.email }}.
  if (/^(#|[a-z][a-z\d+.-]*:)/i.test(marked) && !marks.startsWithMark(marked)) return target;
  return webUrl(target, appUrl) ?? "";
}

function escapeInHtml(value: string, before: string): string {
  const escaped = escapeHtml(value);
  // Inside a tag, a space would end an unquoted attribute.
  if (/<[a-z][^<>]*$/i.test(before)) return escaped.replace(/[\s=`]/g, (character) => `&#${character.charCodeAt(0)};`);
  return escaped.replace(/\r?\n/g, "<br>");
}

function withCheckedLinks(tag: string, marks: ValueMarks, appUrl: string | undefined): string {
  return tag.replace(/\s(href|src)\s*=\s*("[^"]*"|'[^']*'|[^\s>]+)/gi, (_attribute, name: string, value: string) => {
    const target = linkTarget(unescapeAll(value.replace(/^["']|["']$/g, "")), marks, appUrl);
    return target === "" ? "" : ` ${name}="${escapeHtml(target)}"`;
  });
}

function markedHtml(marked: string, marks: ValueMarks): string {
  const source = withoutDataTags(marked, marks);
  return isDocument(source) ? source : markdown.render(source);
}

export function markdownToHtml(marked: string, marks: ValueMarks, appUrl: string | undefined): string {
  const checked = markedHtml(marked, marks).replace(/<[a-z][^<>]*>/gi, (tag) => withCheckedLinks(tag, marks, appUrl));
  return marks.fill(checked, escapeInHtml);
}

/** What the Markdown says, without its signs: for a mail's text part, and for channels that show plain text. */
export function markdownToText(marked: string, marks: ValueMarks, appUrl: string | undefined): string {
  const links = {
    targetOf: (href: string) => linkTarget(href, marks, appUrl),
    fill: (text: string) => marks.fill(text),
  };
  return marks.fill(htmlToText(markedHtml(marked, marks), links));
}
