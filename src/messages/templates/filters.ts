// Filters that prepare a value for a markup. pgbell does that itself, so their results remember what they stand for.
import { type Context, Drop, filters, type Liquid, toValue } from "liquidjs";
import { jsonOf, textOf } from "../json.ts";
import { unescapeHtml } from "../text.ts";
import type { Escape } from "./marked.ts";

export type Filter = (this: { context: Context }, value: unknown, ...rest: unknown[]) => unknown;

const TO_HTML = ["escape", "escape_once", "xml_escape", "newline_to_br"];
/** Filters that may follow one of those, and mean the same for the text as for its HTML. */
const OF_TEXT = `append prepend capitalize downcase upcase strip lstrip rstrip strip_newlines truncate truncatewords
  default remove remove_first remove_last replace replace_first replace_last slice normalize_whitespace`.split(/\s+/);

/** To other filters and to comparisons, it is its text. */
class FilteredText extends Drop {
  readonly #text: string;

  constructor(text: string) {
    super();
    this.#text = text;
  }

  get size(): number {
    return this.#text.length;
  }

  override valueOf(): string {
    return this.#text;
  }

  override toString(): string {
    return this.#text;
  }

  toJSON(): string {
    return this.#text;
  }
}

/** What `json` gave. A webhook's body takes it as it is. */
export class JsonText extends FilteredText {}

/** What `escape` or `newline_to_br` gave. A markup that is escaped anyway takes `plain`, so that nothing is escaped twice. */
class HtmlText extends FilteredText {
  readonly plain: string;

  constructor(html: string, plain: string) {
    super(html);
    this.plain = plain;
  }
}

/** The text that a value shows where pgbell escapes it. */
export function plainOf(value: unknown): string {
  if (value instanceof HtmlText) return value.plain;
  const plain: unknown = toValue(value);
  return Array.isArray(plain) ? plain.map((item) => textOf(toValue(item))).join(", ") : textOf(plain);
}

/** For a text that pgbell does not escape, where the author's `escape` must take effect. */
export const asFiltered: Escape = (text, _before, value) => (value instanceof HtmlText ? value.valueOf() : text);

export function registerMarkupFilters(engine: Liquid): void {
  const register = (name: string, filter: Filter): void => engine.registerFilter(name, filter);
  for (const name of TO_HTML) {
    register(name, function (value) {
      const html = String((filters[name] as Filter).call(this, value));
      if (html === textOf(toValue(value)) && !(value instanceof HtmlText)) return html;
      const plain = name === "escape_once" ? unescapeHtml(plainOf(value)) : plainOf(value);
      return new HtmlText(html, plain);
    });
  }
  for (const name of OF_TEXT) {
    register(name, function (value, ...rest) {
      const apply = (...given: unknown[]): unknown => (filters[name] as Filter).call(this, given[0], ...given.slice(1));
      const given = [value, ...rest];
      const html = apply(...given);
      if (typeof html !== "string" || !given.some((item) => item instanceof HtmlText)) return html;
      const plain = given.map((item) => (item instanceof HtmlText ? item.plain : item));
      // After `newline_to_br`, the line breaks that a reader sees are not those that this filter strips.
      const keepsBreaks = name === "strip_newlines" && html.includes("<br />");
      return new HtmlText(html, String(keepsBreaks ? plain[0] : apply(...plain)));
    });
  }
  for (const name of ["json", "jsonify"]) {
    register(name, function (value, indent) {
      const charge = (item: unknown): void => this.context.memoryLimit.use(typeof item === "string" ? item.length : 1);
      return new JsonText(jsonOf(toValue(value), Number(indent) || 0, charge));
    });
  }
}
