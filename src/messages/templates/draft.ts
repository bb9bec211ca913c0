// The words of a message: from the rows alone, or from a template.
import type { Content } from "../channel.ts";
import { textOption } from "../options.ts";
import { cut, joinPresent, oneLine } from "../text.ts";
import { ANY, languageOf, type TemplateRow, usesDigest } from "./choose.ts";
import { asFiltered } from "./filters.ts";
import { fillJson } from "./json-body.ts";
import { holdsLink, webUrl } from "./links.ts";
import { checkLength, LiquidRun, templateError } from "./liquid.ts";
import { digestHtml, paragraphsHtml } from "./mail-layout.ts";
import { isDocument, markdownToHtml, markdownToText, renderMarkdown } from "./markdown.ts";
import type { ValueMarks } from "./marked.ts";
import { htmlToText } from "./plain-text.ts";
import type { RenderRequest } from "./render.ts";
import { variablesOf, type WordedRow } from "./rows.ts";
import { renderTemplateOptions } from "./template-options.ts";
import { digestItem, digestText, MAX_SUBJECT_LENGTH } from "./wording.ts";

const MAX_DIGEST_ITEMS = 50;

type Body = Pick<Content, "text" | "html" | "markup">;

/** The words of a message, before options and the mail layout. `heading` is the subject where the body lacks it. */
export interface Draft extends Body, Pick<Content, "subject" | "url" | "options"> {
  heading?: string;
}

function andMore(rows: readonly WordedRow[]): string {
  return rows.length > MAX_DIGEST_ITEMS ? `…and ${rows.length - MAX_DIGEST_ITEMS} more` : "";
}

function defaultDraft(rows: readonly WordedRow[], { channel, appColor }: RenderRequest): Draft {
  const [only] = rows;
  if (only && rows.length === 1) {
    const { title, body, url } = only;
    const html = channel === "mail" ? paragraphsHtml(body) : undefined;
    return { subject: title, heading: title, text: body, html, url, options: {} };
  }
  const items = rows.slice(-MAX_DIGEST_ITEMS).map(digestItem);
  const subject = `${rows.length} new notifications`;
  const html = channel === "mail" ? digestHtml(items, andMore(rows), appColor) : undefined;
  return { subject, heading: subject, text: digestText(items, andMore(rows)), html, options: {} };
}

/** The default message, with what a renderer has given in place of its parts. */
export function writtenDraft(rows: readonly WordedRow[], request: RenderRequest): Draft {
  const { channel, appUrl, words } = request;
  const fallback = defaultDraft(rows, request);
  if (!words) return fallback;
  const { html, options = {} } = words;
  const url = webUrl(words.url ?? "", appUrl) ?? fallback.url;
  const written = cut(oneLine(words.subject ?? ""), MAX_SUBJECT_LENGTH);
  const subject = written || fallback.subject;
  const targetOf = (href: string): string => (href.startsWith("/") && webUrl(href, appUrl)) || href;
  const text = words.text ?? (html && htmlToText(html, { targetOf, fill: (label) => label }));
  if (text === undefined) return { ...fallback, subject, heading: subject, url, options };
  return channel === "mail"
    ? { subject, text, html: html || paragraphsHtml(text), url, options }
    : { subject: text ? written : subject, text, url, options };
}

function isMarkdown(template: TemplateRow, channel: string): boolean {
  return channel === "mail" || template.channel === ANY;
}

function renderBody(source: string, isInMarkdown: boolean, run: LiquidRun, scope: object): string {
  return isInMarkdown ? renderMarkdown(run, source, scope, "body") : run.render(source, scope, "body").trim();
}

function bodyOf(marked: string, marks: ValueMarks, template: TemplateRow, request: RenderRequest): Body {
  const { channel, appUrl, dialect } = request;
  if (isMarkdown(template, channel)) {
    const html = channel === "mail" ? markdownToHtml(marked, marks, appUrl) : undefined;
    return { text: markdownToText(marked, marks, appUrl), html };
  }
  if (dialect)
    return { text: marks.fill(marked), markup: marks.fill(marked, (text, before) => dialect(text, before, appUrl)) };
  return { text: marks.fill(marked, asFiltered), markup: channel === "webhook" ? fillJson(marked, marks) : undefined };
}

/** Cuts an HTML document before and after what its body holds. */
function splitPage(page: string): [start: string, content: string, end: string] {
  const opening = [/<body\b[^<>]*>/i, /<\/head>/i, /<html\b[^<>]*>/i, /<!doctype[^<>]*>/i]
    .map((tag) => tag.exec(page))
    .find(Boolean);
  const start = opening ? opening.index + opening[0].length : 0;
  const end = start + page.slice(start).search(/<\/body>|<\/html>|$/i);
  return [page.slice(0, start), page.slice(start, end), page.slice(end)];
}

/** The head of the first that is a whole document, and the bodies of all. */
function joinPages(pages: readonly string[]): string {
  const [start, , end] = splitPage(pages.find(isDocument) ?? "");
  return start + pages.map((page) => splitPage(page)[1]).join("\n<hr>\n") + end;
}

/** A template that was written for one row is rendered for each row of a digest, so that none goes unmentioned. */
function repeatedDraft(
  template: TemplateRow,
  given: readonly WordedRow[],
  run: LiquidRun,
  request: RenderRequest,
): Draft {
  const { appUrl, channel } = request;
  const { blocks: _blocksOfOneRow, url: urlSource, ...sources } = template.options ?? {};
  const rows = given.map((row) => {
    const own = renderTemplateOptions({ url: urlSource }, run, variablesOf([row], request), appUrl);
    return { ...row, url: webUrl(textOption(own, "url") ?? "", appUrl) ?? row.url };
  });
  const isOneLink = urlSource !== undefined && rows.every(({ url }) => url === rows[0]?.url);
  const listed = isOneLink ? given : rows;
  const options = renderTemplateOptions(sources, run, variablesOf(given, request), appUrl);
  const fallback = { ...defaultDraft(listed, request), url: isOneLink ? rows[0]?.url : undefined, options };
  if (channel === "webhook" || !(template.subject || template.body)) return fallback;
  const entries = listed.slice(-MAX_DIGEST_ITEMS).map((row) => {
    const scope = variablesOf([row], request);
    const subject = run.marks.fill(run.render(template.subject ?? "", scope, "subject"));
    const body = renderBody(template.body || "{{ body }}", isMarkdown(template, channel), run, scope);
    if (channel === "mail" && isDocument(body)) return body;
    const title = run.marks.mark(oneLine(subject));
    const link = !row.url || holdsLink(run.marks.fill(body), row.url) ? "" : run.marks.mark(row.url);
    if (channel !== "mail") return joinPresent([title, body, link], "\n");
    return joinPresent([title && `### ${title}`, body, link && `[${link}](${link})`], "\n\n");
  });
  const parts = [...entries, andMore(rows)].filter(Boolean);
  checkLength(parts.join(""), run.marks);
  // Markdown is read for each row by itself, or one row's `[label]: url` would hold for all.
  const bodies = parts.map((part) => bodyOf(part, run.marks, template, request));
  const joined = (key: keyof Body): string =>
    joinPresent(
      bodies.map((body) => body[key]),
      "\n\n",
    );
  const html = channel === "mail" ? joinPages(bodies.map((body) => body.html ?? "")) : undefined;
  return { ...fallback, text: joined("text"), markup: joined("markup") || undefined, html };
}

export function templateDraft(template: TemplateRow, rows: readonly WordedRow[], request: RenderRequest): Draft {
  if (template.fault) throw templateError(template.fault);
  const { channel, appUrl, timeLimitMs } = request;
  const run = new LiquidRun(languageOf(template.locale) ?? "en", timeLimitMs);
  if (rows.length > 1 && !usesDigest([template.subject, template.body, template.options])) {
    return repeatedDraft(template, rows, run, request);
  }
  const fallback = defaultDraft(rows, request);
  const scope = variablesOf(rows, request);
  const options = renderTemplateOptions(template.options ?? {}, run, scope, appUrl);
  const written = cut(
    oneLine(run.marks.fill(run.render(template.subject ?? "", scope, "subject"))),
    MAX_SUBJECT_LENGTH,
  );
  run.marks.marksEmpty = template.channel === "webhook";
  const marked = renderBody(template.body ?? "", isMarkdown(template, channel), run, scope);
  const subject = written || fallback.subject;
  if (marked === "") return { ...fallback, subject, heading: subject, options };
  const body = bodyOf(marked, run.marks, template, request);
  return { subject: channel === "mail" ? subject : written, ...body, url: fallback.url, options };
}
