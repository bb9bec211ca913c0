import type { Options } from "../channel.ts";
import { variablesIn } from "./liquid.ts";

export const ANY = "*";
/** The type of the template that frames every mail. */
export const LAYOUT = "pgbell.layout";

export interface TemplateRow {
  /** A notification type, or `*`. */
  type: string;
  /** A channel, or `*`. */
  channel: string;
  /** Empty for the default locale. */
  locale: string;
  subject: string | null;
  body: string | null;
  options: Options | null;
  /** Why the database could not hand it over. */
  fault?: string;
}

/** `pt_BR`, `pt-br` and `pt_BR.UTF-8` are one locale. */
function normalizeLocale(locale: string): string {
  return locale
    .trim()
    .toLowerCase()
    .replaceAll("_", "-")
    .replace(/[.@].*/s, "");
}

/** The locale as a language tag, unless it is none. */
export function languageOf(locale = ""): string | undefined {
  if (locale === "") return undefined;
  try {
    return Intl.getCanonicalLocales(normalizeLocale(locale))[0];
  } catch {
    return undefined;
  }
}

/** A translation that names no `address` goes where the template does in its first locale, usually the default one. */
function withAddress(template: TemplateRow, translations: readonly TemplateRow[]): TemplateRow {
  const { options } = translations.reduce((first, other) => (other.locale < first.locale ? other : first));
  return options?.address ? { ...template, options: { address: options.address, ...template.options } } : template;
}

/** The best fit by type, among those by channel, and among those by locale: `pt-BR`, then `pt`, then the default. */
export function chooseTemplate(
  templates: readonly TemplateRow[],
  wanted: { type: string; channel: string; locale: string },
): TemplateRow | undefined {
  const subtags = normalizeLocale(wanted.locale).split("-", 8);
  const locales = [...subtags.map((_, dropped) => subtags.slice(0, subtags.length - dropped).join("-")), ""];
  for (const type of [wanted.type, ANY]) {
    for (const channel of [wanted.channel, ANY]) {
      const candidates = templates.filter((row) => row.type === type && row.channel === channel);
      for (const locale of locales) {
        const match = candidates.find((row) => normalizeLocale(row.locale) === locale);
        if (match) return withAddress(match, candidates);
      }
    }
  }
  return undefined;
}

/** Whether any Liquid in this part of a template reads the rows of a digest. */
export function usesDigest(source: unknown): boolean {
  if (typeof source !== "string") return Object.values(source ?? {}).some(usesDigest);
  return variablesIn(source).some((name) => name === "notifications" || name === "digest");
}
