// The rows of a message, as its words and its template's variables need them.
import type { NotificationRow, Options } from "../channel.ts";
import { isObject, textOf, withStoredDigits } from "../json.ts";
import { cut, oneLine } from "../text.ts";
import { chooseTemplate, languageOf, type TemplateRow } from "./choose.ts";
import { usableZone } from "./dates.ts";
import { DEFAULT_TIME_LIMIT_MS, LiquidRun } from "./liquid.ts";
import { DEFAULT_COLOR } from "./mail-layout.ts";
import type { RenderRequest } from "./render.ts";
import { MAX_INBOX_BODY_LENGTH, MAX_SUBJECT_LENGTH, type Wording, wordingOf } from "./wording.ts";

/** A row's columns, with the title, body and link that its default message shows. */
export type WordedRow = Options & Wording;

export type Reader = Omit<RenderRequest, "templates" | "channel" | "notifications">;

export interface InboxText {
  title: string;
  body: string;
}

export function withStoredWords(row: NotificationRow, appUrl: string | undefined): WordedRow {
  const columns = withStoredDigits(row);
  return Object.assign({}, columns, wordingOf(columns, appUrl));
}

export function variablesOf(notifications: readonly WordedRow[], reader: Reader): object {
  const { recipient, profile, appColor = DEFAULT_COLOR } = reader;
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
    digest: { count: notifications.length },
    recipient: recipient && { ...recipient, ...profile, timezone: usableZone(profile?.timezone) },
    locale: reader.locale,
    app: { name: reader.appName, url: reader.appUrl, logo: reader.appLogo, color: appColor },
    unsubscribe_url: reader.unsubscribeUrl,
    unfollow_url: reader.unfollowUrl,
    ...(reader.tenant && { tenant: reader.tenant }),
  };
}

/** Takes the plain text that the template's subject and body gave. */
export function inboxTextOf(template: TemplateRow, title: string, body: string, stored: Wording): InboxText {
  return {
    title: cut(oneLine(title), MAX_SUBJECT_LENGTH) || stored.title,
    body: cut(template.body ? body.trim() : stored.body, MAX_INBOX_BODY_LENGTH),
  };
}

/** The rows with the words that the bell shows. As in the bell, a row whose inbox template fails keeps its stored words. */
export function wordedRows(request: RenderRequest): WordedRow[] {
  const { locale = "", appUrl, timeLimitMs = DEFAULT_TIME_LIMIT_MS } = request;
  const templates = request.templates.filter(({ channel }) => channel === "inbox");
  const deadline = performance.now() + timeLimitMs / 2;
  return request.notifications.map((notification, index) => {
    const row = withStoredWords(notification, appUrl);
    const words = request.inboxWords?.[index];
    if (words)
      return { ...row, ...wordingOf({ ...row, data: { ...(isObject(row.data) && row.data), ...words } }, appUrl) };
    const template =
      templates.length > 0 && chooseTemplate(templates, { type: textOf(row.type), channel: "inbox", locale });
    if (!template || template.fault || performance.now() > deadline) return row;
    const run = new LiquidRun(languageOf(template.locale) ?? "en", deadline - performance.now());
    const scope = variablesOf([row], { ...request, unsubscribeUrl: undefined, unfollowUrl: undefined });
    const render = (part: "subject" | "body"): string => run.marks.fill(run.render(template[part] ?? "", scope, part));
    try {
      const { title, body } = inboxTextOf(template, render("subject"), render("body"), row);
      return { ...row, title, body: template.body ? body : row.body };
    } catch {
      return row;
    }
  });
}
