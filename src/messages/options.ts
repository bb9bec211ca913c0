import { PgbellError } from "../shared/errors.ts";
import type { Options } from "./channel.ts";
import { isObject, textOf } from "./json.ts";

/** Never quotes the value, which may be a token. */
export function invalidOption(name: string, expected: string): PgbellError {
  return new PgbellError("option_invalid", `The option "${name}" is not ${expected}.`, {
    hint: "Correct it on the route, the template or the send.",
  });
}

/** An empty text counts as unset, since that is what a template makes of missing data. */
export function textOption(options: Options, name: string): string | undefined {
  const value = options[name] ?? "";
  if (typeof value === "string" || typeof value === "number") return String(value) || undefined;
  throw invalidOption(name, "a text");
}

export function objectOption(options: Options, name: string): Options | undefined {
  const value = options[name] ?? undefined;
  if (value === undefined || isObject(value)) return value;
  throw invalidOption(name, "an object");
}

/** An object whose values are all made texts, as headers and push data must be. */
export function textsOption(options: Options, name: string): Record<string, string> {
  const entries = Object.entries(objectOption(options, name) ?? {});
  return Object.fromEntries(entries.map(([key, value]) => [key, textOf(value)]));
}

/** One value stands for a list of one, and a list inside the list for its items. */
export function listOption(options: Options, name: string): unknown[] {
  return [options[name] ?? []].flat(2);
}
