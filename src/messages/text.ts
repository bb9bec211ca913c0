const graphemes = new Intl.Segmenter();
/** Far more than any header, subject or log line keeps. */
const MAX_LINE_LENGTH = 500_000;

/** Shortens to `limit` UTF-16 units, ellipsis included, and never inside a character or an emoji. */
export function cut(text: string, limit: number): string {
  if (text.length <= limit) return text;
  if (limit < 1) return "";
  const end = graphemes.segment(text.slice(0, limit + 1)).containing(limit - 1)?.index ?? 0;
  return `${text.slice(0, end)}…`;
}

/** Line breaks and control characters become spaces, so that the text is safe in a header or a log. */
export function oneLine(text: string): string {
  return text
    .trimStart()
    .slice(0, MAX_LINE_LENGTH)
    .replace(/[\p{Cc}\u2028\u2029 ]+/gu, " ")
    .trim();
}

export function joinPresent(parts: readonly (string | undefined)[], separator: string): string {
  return parts.filter(Boolean).join(separator);
}

export function escapeEntities(text: string): string {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function escapeHtml(text: string): string {
  return escapeEntities(text).replaceAll('"', "&quot;").replaceAll("'", "&#39;");
}

const ESCAPED: Readonly<Record<string, string>> = { lt: "<", gt: ">", amp: "&", quot: '"', "#34": '"', "#39": "'" };

/** Undoes `escapeHtml`. */
export function unescapeHtml(text: string): string {
  return text.replace(/&(lt|gt|amp|quot|#3[49]);/g, (entity, name: string) => ESCAPED[name] ?? entity);
}
