import type { Content } from "../channel.ts";
import type { Brand } from "../tenant.ts";
import { cut, escapeHtml, joinPresent, oneLine } from "../text.ts";
import type { Wording } from "./wording.ts";

export const DEFAULT_COLOR = "#2f54d4";
const INK = "#1b2030";
const MUTED = "#5d6575";
const RULE = "#e3e6ec";
const PAGE = "#f3f4f7";
const DARK = { page: "#14161c", card: "#1e212b", ink: "#e8eaf0", muted: "#a6adbd", rule: "#363b4a" };
/** What WCAG asks of text. */
const READABLE_CONTRAST = 4.5;
const FONT = "-apple-system,BlinkMacSystemFont,'Segoe UI',Roboto,Helvetica,Arial,sans-serif";
const TABLE = 'role="presentation" cellpadding="0" cellspacing="0" border="0"';

export interface MailParts extends Brand, Omit<Content, "options"> {
  /** Shown above the text part, as it is in `html`. */
  heading?: string;
  html: string;
  unsubscribeLabel: string;
  unfollowLabel: string;
  language?: string;
}

function luminance(color: string): number {
  return [0.2126, 0.7152, 0.0722].reduce((sum, weight, index) => {
    const part = Number.parseInt(color.slice(1 + index * 2, 3 + index * 2), 16) / 255;
    return sum + weight * (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
  }, 0);
}

/** The wanted colour of a text if it can be read on that background, and else the other. */
function readable(wanted: string, background: string, other: string): string {
  const [first, second] = [luminance(wanted) + 0.05, luminance(background) + 0.05];
  return Math.max(first / second, second / first) >= READABLE_CONTRAST ? wanted : other;
}

/** For what a template's Markdown makes, and for the dark. The frame is styled inline, for clients that drop style sheets. */
function styles(color: string): string {
  return `
.body h1{margin:0 0 12px;font-size:22px;line-height:1.3}
.body h2,.body h3{margin:20px 0 8px;font-size:17px;line-height:1.3}
.body p,.body ul,.body ol,.body pre{margin:0 0 16px}
.body a{color:${readable(color, "#ffffff", INK)}}
.body img{max-width:100%}
.body hr{margin:20px 0;border:0;border-top:1px solid ${RULE}}
.body blockquote{margin:0 0 16px;padding-left:16px;border-left:3px solid ${RULE};color:${MUTED}}
.body pre{padding:12px;background:${PAGE};border-radius:6px;white-space:pre-wrap}
.body table{width:100%;margin:0 0 16px;border-collapse:collapse}
.body th,.body td{padding:8px 8px 8px 0;border-bottom:1px solid ${RULE};text-align:left}
@media (max-width:480px){.card{padding:24px 20px 8px!important}}
@media (prefers-color-scheme:dark){
.page,.body pre{background:${DARK.page}!important}
.frame{color:${DARK.ink}!important}
.card{background:${DARK.card}!important}
.card,.entry,.body hr,.body blockquote,.body th,.body td{border-color:${DARK.rule}!important}
.body a{color:${readable(color, DARK.card, DARK.ink)}!important}
.muted,.body blockquote{color:${DARK.muted}!important}
.logo{padding:6px 10px;border-radius:8px;background:#ffffff;color:${INK}}
}`;
}

function lines(text: string): string {
  return escapeHtml(text).replace(/\r?\n/g, "<br>");
}

export function paragraphsHtml(text: string): string {
  const paragraphs = text.split(/(?:\r?\n){2,}/).filter(Boolean);
  return paragraphs.map((paragraph) => `<p dir="auto" style="margin:0 0 16px">${lines(paragraph)}</p>`).join("\n");
}

export function digestHtml(items: readonly Wording[], more: string, color = DEFAULT_COLOR): string {
  const linkColor = readable(color, "#ffffff", INK);
  const entry = (html: string): string =>
    `<div class="entry" dir="auto" style="padding:14px 0;border-top:1px solid ${RULE}">${html}</div>`;
  const entries = items.map(({ title, body, url }) => {
    const name = url ? `<a href="${escapeHtml(url)}" style="color:${linkColor}">${lines(title)}</a>` : lines(title);
    return entry(`<strong>${name}</strong>${body && `<div class="muted" style="color:${MUTED}">${lines(body)}</div>`}`);
  });
  return joinPresent([...entries, more && entry(lines(more))], "\n");
}

function buttonHtml(url: string, label: string, color: string): string {
  return `<table ${TABLE} style="margin:8px 0 16px"><tr>
<td bgcolor="${color}" style="border-radius:8px;mso-padding-alt:12px 28px">
<a href="${escapeHtml(url)}" style="display:inline-block;padding:12px 28px;color:${readable("#ffffff", color, "#000000")};font-weight:600;text-decoration:none">${escapeHtml(label)}</a>
</td></tr></table>`;
}

/** The message with its heading and its button: what goes inside a frame. */
export function contentHtml({ heading, html, url, action, appColor = DEFAULT_COLOR }: MailParts): string {
  const title =
    heading && `<h1 dir="auto" style="margin:0 0 12px;font-size:22px;line-height:1.3">${escapeHtml(heading)}</h1>`;
  const button = url && action && buttonHtml(url, action, appColor);
  return joinPresent([title, `<div class="body" dir="auto">${html}</div>`, button], "\n");
}

/** The links at the foot of a mail, the narrower one first. */
function footLinks(parts: MailParts): { url: string; label: string }[] {
  return [
    { url: parts.unfollowUrl ?? "", label: parts.unfollowLabel },
    { url: parts.unsubscribeUrl ?? "", label: parts.unsubscribeLabel },
  ].filter(({ url }) => url);
}

export function unsubscribeHtml(parts: MailParts): string {
  const links = footLinks(parts).map(
    ({ url, label }) => `<a class="muted" href="${escapeHtml(url)}" style="color:${MUTED}">${escapeHtml(label)}</a>`,
  );
  return links.length > 0
    ? `<div style="padding:20px 0;font-size:13px;text-align:center">${links.join(" &middot; ")}</div>`
    : "";
}

export function documentHtml({ language, subject }: MailParts, body: string, head = ""): string {
  return `<!doctype html>
<html${language ? ` lang="${escapeHtml(language)}"` : ""}>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${escapeHtml(subject)}</title>
${head}</head>
${body}
</html>
`;
}

/** Where pictures are blocked, the logo's place shows the name. */
function brandHtml({ appName = "", appLogo }: MailParts): string {
  if (!appLogo) return escapeHtml(appName);
  return `<img class="logo" src="${escapeHtml(appLogo)}" alt="${escapeHtml(appName)}" height="36" style="display:block;height:36px;width:auto;max-width:85%;object-fit:contain;object-position:left;border:0">`;
}

export function stockMailHtml(parts: MailParts): string {
  const [brand, unsubscribe] = [brandHtml(parts), unsubscribeHtml(parts)];
  const rows = [
    brand && `<tr><td style="padding:0 4px 16px;font-size:17px;font-weight:700">${brand}</td></tr>`,
    `<tr><td class="card" bgcolor="#ffffff" style="padding:32px 32px 16px;border:1px solid ${RULE};border-radius:12px">`,
    contentHtml(parts),
    "</td></tr>",
    unsubscribe && `<tr><td>${unsubscribe}</td></tr>`,
  ];
  const body = `<body class="page" style="margin:0;background:${PAGE}">
<div style="display:none;max-height:0;overflow:hidden">${escapeHtml(oneLine(cut(parts.text, 140)))}</div>
<table class="page" ${TABLE} width="100%" bgcolor="${PAGE}"><tr><td align="center" style="padding:32px 12px">
<table class="frame" ${TABLE} width="560" style="width:100%;max-width:560px;table-layout:fixed;font-family:${FONT};font-size:16px;line-height:1.55;color:${INK};overflow-wrap:break-word">
${joinPresent(rows, "\n")}
</table>
</td></tr></table>
</body>`;
  const head = `<meta name="color-scheme" content="light dark">\n<style>${styles(parts.appColor ?? DEFAULT_COLOR)}</style>\n`;
  return documentHtml(parts, body, head);
}

export function mailText(parts: MailParts): string {
  const { heading, text, url, action } = parts;
  const link = url && action && `${action}: ${url}`;
  return joinPresent([heading, text, link, ...footLinks(parts).map((foot) => `${foot.label}: ${foot.url}`)], "\n\n");
}
