import type { Content, Message, NotificationRow, Options } from "../channel.ts";
import { isObject, textOf } from "../json.ts";
import { textOption } from "../options.ts";
import { cut, joinPresent, oneLine } from "../text.ts";
import { ANY, chooseTemplate, LAYOUT, languageOf, type TemplateRow, usesDigest } from "./choose.ts";
import { usableZone } from "./dates.ts";
import type { Dialect } from "./dialects.ts";
import { fillJson } from "./json-body.ts";
import { holdsLink, webUrl } from "./links.ts";
import { checkLength, LiquidRun, templateError } from "./liquid.ts";
import { DEFAULT_COLOR, digestHtml, mailText, paragraphsHtml, stockMailHtml } from "./mail-layout.ts";
import { isDocument, markdownToHtml, markdownToText, renderMarkdown } from "./markdown.ts";
import type { ValueMarks } from "./marked.ts";
import { ownLayoutHtml } from "./own-layout.ts";
import { renderTemplateOptions } from "./template-options.ts";
import { DEFAULT_ACTION, digestItem, digestText, MAX_SUBJECT_LENGTH, wordingOf } from "./wording.ts";

const MAX_DIGEST_ITEMS = 50;

export interface RenderRequest extends Pick<Message, "channel" | "notifications" | "unsubscribeUrl"> {
  /** Any set of rows; the best fit is chosen. */
  templates: readonly TemplateRow[];
  locale?: string;
  recipient?: Message["recipient"];
  /** The recipient's row of pgbell.recipients, if there is one. */
  profile?: { name?: string | null; data?: unknown; timezone?: string | null } | null;
  /** The route's options, overridden by those of the single send. They win over the template's, and are not Liquid. */
  options?: Options;
  /** The route's options alone, where `options` are only the send's. Their `cc` and `bcc` outlast `withoutCopies`. */
  routeOptions?: Options;
  /** Leaves out `cc` and `bcc`, since the message to another of the recipient's addresses has them. */
  withoutCopies?: boolean;
  /** Where the message goes. A chat that others read gets no unsubscribe link. */
  address?: string;
  /** The channel's markup; without one, plain text. */
  dialect?: Dialect;
  appUrl?: string;
  appName?: string;
  appLogo?: string;
  appColor?: string;
  timeLimitMs?: number;
}

type Body = Pick<Content, "text" | "html" | "markup">;

/** The words of a message, before options and the mail layout. `heading` is the subject where the body lacks it. */
interface Draft extends Body, Pick<Content, "subject" | "url" | "options"> {
  heading?: string;
}

function andMore(rows: readonly NotificationRow[]): string {
  return rows.length > MAX_DIGEST_ITEMS ? `…and ${rows.length - MAX_DIGEST_ITEMS} more` : "";
}

function defaultDraft({ notifications: rows, channel, appUrl, appColor }: RenderRequest): Draft {
  const [only] = rows;
  if (only && rows.length === 1) {
    const { title, body, url } = wordingOf(only, appUrl);
    const html = channel === "mail" ? paragraphsHtml(body) : undefined;
    return { subject: title, heading: title, text: body, html, url, options: {} };
  }
  const items = rows.slice(-MAX_DIGEST_ITEMS).map((row) => digestItem(row, appUrl));
  const subject = `${rows.length} new notifications`;
  const html = channel === "mail" ? digestHtml(items, andMore(rows), appColor) : undefined;
  return { subject, heading: subject, text: digestText(items, andMore(rows)), html, options: {} };
}

export function variablesOf(rows: readonly NotificationRow[], request: RenderRequest): object {
  const notifications = rows.map((row) => ({ ...row.value, ...wordingOf(row, request.appUrl) }));
  const { recipient, profile, appColor = DEFAULT_COLOR } = request;
  const newest: Options = notifications.at(-1) ?? {};
  return {
    ...(isObject(newest.data) && newest.data),
    data: newest.data,
    type: newest.type,
    title: newest.title,
    body: newest.body,
    url: newest.url,
    notification: newest,
    notifications,
    digest: { count: rows.length },
    recipient: recipient && { ...recipient, ...profile, timezone: usableZone(profile?.timezone) },
    locale: request.locale,
    app: { name: request.appName, url: request.appUrl, logo: request.appLogo, color: appColor },
    unsubscribe_url: request.unsubscribeUrl,
  };
}

function isMarkdown(template: TemplateRow, channel: string): boolean {
  return channel === "mail" || template.channel === ANY;
}

function renderBody(source: string, isInMarkdown: boolean, run: LiquidRun, scope: object): string {
  return isInMarkdown ? renderMarkdown(run, source, scope, "body") : run.render(source, scope, "body").trim();
}

function bodyOf(
  marked: string,
  marks: ValueMarks,
  template: TemplateRow,
  { channel, appUrl, dialect }: RenderRequest,
): Body {
  if (isMarkdown(template, channel)) {
    const html = channel === "mail" ? markdownToHtml(marked, marks, appUrl) : undefined;
    return { text: markdownToText(marked, marks, appUrl), html };
  }
  const text = marks.fill(marked);
  if (channel === "webhook") return { text, markup: fillJson(marked, marks) };
  return { text, markup: dialect && marks.fill(marked, (value, before) => dialect(value, before, appUrl)) };
}

/** A template that was written for one row is rendered for each row of a digest, so that none goes unmentioned. */
function repeatedDraft(template: TemplateRow, run: LiquidRun, request: RenderRequest): Draft {
  const { notifications: rows, appUrl, channel } = request;
  const fallback = defaultDraft(request);
  const { blocks: _ofOneRow, ...options } = renderTemplateOptions(
    template.options ?? {},
    run,
    variablesOf(rows, request),
    appUrl,
  );
  if (channel === "webhook" || !(template.subject || template.body)) return { ...fallback, options };
  const entries = rows.slice(-MAX_DIGEST_ITEMS).map((row) => {
    const scope = variablesOf([row], request);
    const subject = run.marks.fill(run.render(template.subject ?? "", scope, "subject"));
    const body = renderBody(template.body || "{{ body }}", isMarkdown(template, channel), run, scope);
    const { url = "" } = wordingOf(row, appUrl);
    const title = run.marks.mark(oneLine(subject));
    const link = !url || holdsLink(run.marks.fill(body), url) ? "" : run.marks.mark(url);
    if (channel !== "mail") return joinPresent([title, body, link], "\n");
    return joinPresent([title && `### ${title}`, body, link && `[${link}](${link})`], "\n\n");
  });
  const marked = joinPresent([...entries, andMore(rows)], channel === "mail" ? "\n\n---\n\n" : "\n\n");
  return { ...fallback, ...bodyOf(checkLength(marked, run.marks), run.marks, template, request), options };
}

function templateDraft(template: TemplateRow, request: RenderRequest): Draft {
  if (template.fault) throw templateError(template.fault);
  const run = new LiquidRun(languageOf(template.locale) ?? "en", request.timeLimitMs);
  if (request.notifications.length > 1 && !usesDigest([template.subject, template.body, template.options]))
    return repeatedDraft(template, run, request);
  const fallback = defaultDraft(request);
  const scope = variablesOf(request.notifications, request);
  const options = renderTemplateOptions(template.options ?? {}, run, scope, request.appUrl);
  const written = cut(
    oneLine(run.marks.fill(run.render(template.subject ?? "", scope, "subject"))),
    MAX_SUBJECT_LENGTH,
  );
  const marked = renderBody(template.body ?? "", isMarkdown(template, request.channel), run, scope);
  const subject = written || fallback.subject;
  if (marked === "") return { ...fallback, subject, heading: subject, options };
  const body = bodyOf(marked, run.marks, template, request);
  return { subject: request.channel === "mail" ? subject : written, ...body, url: fallback.url, options };
}

/**
 * The message for one row, or for a digest of several, on one channel. It reads nothing but its argument.
 * A faulty template throws a `PgbellError`, and would do so again: do not retry.
 */
export function renderContent(request: RenderRequest): Content {
  const { channel, locale = "", appUrl, appName, appLogo, appColor, unsubscribeUrl, timeLimitMs } = request;
  const started = performance.now();
  const templates = request.templates.filter((row) => row.type !== LAYOUT);
  const [type = ANY, ...otherTypes] = new Set(request.notifications.map((row) => textOf(row.value.type)));
  const template = chooseTemplate(templates, { type: otherTypes.length > 0 ? ANY : type, channel, locale });
  const { heading, ...draft } = template ? templateDraft(template, request) : defaultDraft(request);

  const ownCopies = request.withoutCopies && { cc: request.routeOptions?.cc, bcc: request.routeOptions?.bcc };
  const options: Options = { ...draft.options, ...request.routeOptions, ...request.options, ...ownCopies };
  const url = webUrl(textOption(options, "url") ?? "", appUrl) ?? draft.url;
  const linked = url === undefined || (channel !== "mail" && holdsLink(`${draft.text} ${draft.markup ?? ""}`, url));
  const action =
    linked || options.action === false ? undefined : oneLine(textOption(options, "action") ?? DEFAULT_ACTION);
  const content = { ...draft, url, action, options };
  if (draft.html === undefined) return content;

  const unsubscribeLabel = textOption(options, "unsubscribe_label") ?? "Unsubscribe";
  const language = languageOf(template?.locale || locale);
  const parts = {
    ...content,
    html: draft.html,
    heading,
    appName,
    appLogo,
    appColor,
    unsubscribeUrl,
    unsubscribeLabel,
    language,
  };
  const text = mailText(parts);
  if (isDocument(draft.html)) return { ...content, text };
  const layouts = request.templates.filter((row) => row.type === LAYOUT && row.channel === channel);
  const layout = chooseTemplate(layouts, { type: LAYOUT, channel, locale });
  if (!layout?.body?.trim() && !layout?.fault) return { ...content, text, html: stockMailHtml(parts) };
  const scope = variablesOf(request.notifications, request);
  const timeLeftMs = timeLimitMs && Math.max(1, timeLimitMs - (performance.now() - started));
  return { ...content, text, html: ownLayoutHtml(layout, parts, { scope, appUrl, timeLimitMs: timeLeftMs }) };
}
