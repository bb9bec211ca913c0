// Scopes are only checked for their shape and made canonical here. What they mean is decided in SQL, by `scope_condition`.

import { hash } from "node:crypto";
import { PgbellError } from "./errors.ts";
import { isStorableText } from "./json.ts";
import { parseKeepingNumbers } from "./json-text.ts";

export const MAX_FILTER_KEYS = 20;
const MAX_FILTER_LENGTH = 16_384;
const SHAPE_HINT = 'Write it as {"column": value, "data.key": [value, null]}.';

type WrittenValue = string | number | bigint | boolean | null;
/** Columns or `data.<key>`, each with the value that a row must have, or a list of alternatives. */
export type WrittenFilter = Readonly<Record<string, WrittenValue | readonly WrittenValue[]>>;
/** In canonical form: keys and alternatives are sorted, and values are text. */
export type Filter = Record<string, (string | null)[]>;
/** The filters that credentials impose. All of them hold, and there is at least one. */
export type Wall = readonly Filter[];

/** A part of an inbox. Where one is optional, undefined means the whole inbox. */
export interface Scope {
  /** Canonical JSON, equal for equal scopes. The SQL functions take it as their `options`. */
  text: string;
  /** What a cursor carries. It is empty unless there is a wall or a view. */
  hash: string;
  hidesMuted: boolean;
}

/** How to refuse a filter: the error's code, and the subject of its sentence. */
export interface FilterSource {
  code: "scope_invalid" | "filter_invalid";
  name: string;
}

export function refuseFilter({ code, name }: FilterSource, fault: string, hint = SHAPE_HINT): PgbellError {
  return new PgbellError(code, `${name} ${fault}.`, { hint });
}

function toText(value: unknown, key: string, source: FilterSource): string | null {
  if (value === null) return null;
  const isPlain = ["string", "bigint", "boolean"].includes(typeof value) || Number.isFinite(value);
  if (isPlain && isStorableText(String(value))) return String(value);
  throw refuseFilter(source, `has something for ${JSON.stringify(key.slice(0, 100))} that no row can be matched with`);
}

export function toFilter(written: unknown, source: FilterSource): Filter {
  // A Map or a promise would pass for an object without keys.
  if (Object.prototype.toString.call(written) !== "[object Object]") throw refuseFilter(source, "is not a JSON object");
  const entries = Object.entries(written as object).sort(([a], [b]) => (a < b ? -1 : 1));
  const filter: Filter = Object.fromEntries(
    entries.map(([key, value]) => {
      const alternatives = Array.from(Array.isArray(value) ? value : [value], (one) => toText(one, key, source));
      // Null and "null" would tie in a sort.
      const texts = [...new Set(alternatives)].filter((text) => text !== null).sort();
      return [toText(key, key, source), alternatives.includes(null) ? [...texts, null] : texts];
    }),
  );
  if (entries.length <= MAX_FILTER_KEYS && JSON.stringify(filter).length <= MAX_FILTER_LENGTH) return filter;
  throw refuseFilter(
    source,
    "is too large",
    `It may have ${MAX_FILTER_KEYS} keys and ${MAX_FILTER_LENGTH} characters.`,
  );
}

/** JSON whose numbers stay as they were written, however long. */
export function parseFilterJson(json: string, source: FilterSource): unknown {
  try {
    // Quoting its numbers would make JSON of some text that is none.
    JSON.parse(json);
    return parseKeepingNumbers(json, () => true);
  } catch {
    throw refuseFilter(source, "is not JSON");
  }
}

/** An empty one is refused: JSON makes one of `{ org_id: undefined }`, and it would let everything through. */
export function toWallFilter(written: unknown, name: string): Filter {
  const source: FilterSource = { code: "scope_invalid", name };
  const filter = toFilter(written, source);
  if (Object.keys(filter).length > 0) return filter;
  throw refuseFilter(source, "is empty", "Name a column in it. For the whole inbox, leave it out.");
}

export function sameWall(a: Wall | undefined, b: Wall | undefined): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}

interface ScopeParts {
  wall?: Wall | undefined;
  view?: Filter | undefined;
  hidesMuted?: boolean;
}

export function makeScope({ wall, view, hidesMuted = false }: ScopeParts): Scope | undefined {
  const filters = { wall, scope: view && Object.keys(view).length > 0 ? view : undefined };
  const narrows = filters.wall !== undefined || filters.scope !== undefined;
  if (!narrows && !hidesMuted) return undefined;
  return {
    text: JSON.stringify({ ...filters, muted: hidesMuted ? "hide" : undefined }),
    hash: narrows ? hash("sha256", JSON.stringify(filters), "base64url").slice(0, 8) : "",
    hidesMuted,
  };
}
