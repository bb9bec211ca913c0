import type { InboxWords, MessageWords, Profile, Tenant } from "../../define/types.ts";
import type { Content, Message, Options } from "../channel.ts";
import { textOf } from "../json.ts";
import { textOption } from "../options.ts";
import type { Brand } from "../tenant.ts";
import { oneLine } from "../text.ts";
import { hasOtherReaders, NO_LINKS, withRowsAudience } from "./audience.ts";
import { ANY, chooseTemplate, LAYOUT, languageOf, type TemplateRow } from "./choose.ts";
import type { Dialect } from "./dialects.ts";
import { type Draft, templateDraft, writtenDraft } from "./draft.ts";
import { holdsLink, webUrl } from "./links.ts";
import { mailText, stockMailHtml } from "./mail-layout.ts";
import { isDocument } from "./markdown.ts";
import { ownLayoutHtml } from "./own-layout.ts";
import { variablesOf, type WordedRow, wordedRows } from "./rows.ts";
import { DEFAULT_ACTION, threadOf } from "./wording.ts";

export interface RenderRequest
  extends Brand,
    Pick<Message, "channel" | "notifications" | "unsubscribeUrl" | "unfollowUrl"> {
  /** Any set of rows; the best fit is chosen. Those of the channel `inbox` give the rows their words. */
  templates: readonly TemplateRow[];
  /** From the app's renderers, which go before templates: each row's words in the inbox, and the message's own. */
  inboxWords?: readonly (InboxWords | undefined)[];
  words?: MessageWords;
  /** For a digest without words of its own, the options by which its rows' renderers choose who reads it. */
  readers?: Options;
  locale?: string;
  tenant?: Tenant;
  recipient?: Message["recipient"];
  /** The recipient's row of pgbell.recipients, if there is one. */
  profile?: Profile | null;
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
  timeLimitMs?: number;
}

/** The step that decides a message's words and options. */
function draftOf(rows: readonly WordedRow[], request: RenderRequest): Draft & { locale: string } {
  const { channel, locale = "", routeOptions } = request;
  const templates = request.templates.filter((row) => row.type !== LAYOUT);
  const [type = ANY, ...otherTypes] = new Set(rows.map((row) => textOf(row.type)));
  const wanted = { type: otherTypes.length > 0 ? ANY : type, channel, locale };
  const isWorded = request.words ?? (channel === "inbox" && request.inboxWords?.[0]);
  const template = isWorded ? undefined : chooseTemplate(templates, wanted);
  const draft = template ? templateDraft(template, rows, request) : writtenDraft(rows, request);
  const options = {
    ...(channel === "mail" && request.tenant?.mail_from && { from: request.tenant.mail_from }),
    ...(otherTypes.length > 0 ? withRowsAudience(draft.options, request) : draft.options),
    ...request.readers,
    ...routeOptions,
    ...request.options,
    ...(request.withoutCopies && { cc: routeOptions?.cc, bcc: routeOptions?.bcc }),
  };
  return Object.assign(draft, { options, locale: template?.locale || locale });
}

/**
 * The message for one row, or for a digest of several, on one channel. It reads nothing but its argument.
 * A faulty template throws a `PgbellError`, and would do so again: do not retry.
 */
export function renderContent(request: RenderRequest): Content {
  const { channel, locale = "", appUrl, unsubscribeUrl, unfollowUrl, timeLimitMs } = request;
  const started = performance.now();
  const rows = wordedRows(request);
  const draft = draftOf(rows, request);
  const { subject, markup, html, heading, options } = draft;
  // Only the rendered options tell who reads the message, and its words may hold the link by then.
  if ((unsubscribeUrl || unfollowUrl) && hasOtherReaders(request, options)) {
    return { ...renderContent({ ...request, ...NO_LINKS }), ...NO_LINKS };
  }

  const url = webUrl(textOption(options, "url") ?? "", appUrl) ?? draft.url;
  const linked = url === undefined || (channel !== "mail" && holdsLink(`${draft.text} ${draft.markup ?? ""}`, url));
  const action =
    linked || options.action === false ? undefined : oneLine(textOption(options, "action") ?? DEFAULT_ACTION);
  const content = { subject, text: draft.text, markup, html, options, url, action };
  if (draft.html === undefined || request.words?.html) return content;

  const { appName, appLogo, appColor } = request;
  const parts = {
    ...content,
    ...{ html: draft.html, heading, appName, appLogo, appColor, unsubscribeUrl, unfollowUrl },
    unsubscribeLabel: textOption(options, "unsubscribe_label") ?? "Unsubscribe",
    unfollowLabel: textOption(options, "unfollow_label") ?? `Unfollow ${threadOf(request.notifications)?.label}`,
    language: languageOf(draft.locale),
  };
  const text = mailText(parts);
  if (isDocument(draft.html)) return { ...content, text };
  const layouts = request.templates.filter((row) => row.type === LAYOUT && row.channel === channel);
  const layout = chooseTemplate(layouts, { type: LAYOUT, channel, locale });
  if (!layout?.body?.trim() && !layout?.fault) return { ...content, text, html: stockMailHtml(parts) };
  const scope = variablesOf(rows, request);
  const timeLeftMs = timeLimitMs && Math.max(1, timeLimitMs - (performance.now() - started));
  return { ...content, text, html: ownLayoutHtml(layout, parts, { scope, appUrl, timeLimitMs: timeLeftMs }) };
}
