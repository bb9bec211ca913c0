import { randomBytes } from "node:crypto";
import Big from "big.js";
import { isJsonObject } from "../shared/json.ts";
import { parseKeepingNumbers, replaceNumbers } from "../shared/json-text.ts";
import type { NotificationRow } from "./channel.ts";
import { StoredNumber, survivesAsDouble } from "./stored-number.ts";

const DIGITS_THAT_A_DOUBLE_KEEPS = 15;
/** Any number but a short integer. It may match inside a string too, which costs only time. */
const DOUBTFUL_NUMBER = /[:,[]\s*(?:-0|-?\d{16,}|-?\d+[.eE][-+.\deE]*)\s*[,\]}]/;
/** Marks a string that stands in for a number, since Node 20's JSON can neither read nor write a number's own text. */
const NUMBER_TAG = randomBytes(12).toString("hex");
const TAGGED_NUMBER = new RegExp(`"${NUMBER_TAG}([^"]*)"`, "g");

export function isObject(value: unknown): value is Record<string, unknown> {
  return isJsonObject(value) && !(value instanceof StoredNumber);
}

/** The value at a path into parsed JSON of unknown shape. */
export function dig(value: unknown, ...path: (string | number)[]): unknown {
  let found = value;
  for (const key of path) found = typeof found === "object" && found !== null ? Reflect.get(found, key) : undefined;
  return found;
}

/** `JSON.parse`, with a `StoredNumber` for each number whose digits a double would change. */
export function parseWithStoredDigits(json: string): unknown {
  const tagged = replaceNumbers(json, (digits) => (survivesAsDouble(digits) ? digits : `"${NUMBER_TAG}${digits}"`));
  if (tagged.length === json.length) return JSON.parse(json);
  // Equal numbers are one object, so that Liquid's `uniq` and `group_by` find them equal.
  const numbers = new Map<string, StoredNumber>();
  return JSON.parse(tagged, (_key, value: unknown) => {
    if (typeof value !== "string" || !value.startsWith(NUMBER_TAG)) return value;
    if (!numbers.has(value)) numbers.set(value, new StoredNumber(value.slice(NUMBER_TAG.length)));
    return numbers.get(value);
  });
}

/** `JSON.stringify`, which writes a `StoredNumber` in its digits. `onValue` sees each value before it is written. */
export function jsonOf(value: unknown, indent?: number, onValue?: (value: unknown) => void): string {
  const tag = (_key: string, item: unknown): unknown => {
    onValue?.(item);
    return item instanceof StoredNumber ? `${NUMBER_TAG}${item.toString()}` : item;
  };
  return JSON.stringify(value ?? null, tag, indent).replace(TAGGED_NUMBER, "$1");
}

/** Any JSON value as the text that a person should see; nothing for null. */
export function textOf(value: unknown): string {
  if (value === null || value === undefined) return "";
  return isObject(value) || Array.isArray(value) ? jsonOf(value) : String(value);
}

/** The JSON that was parsed for each row's `value`, if one of its numbers lost digits there. */
const inexactSources = new WeakMap<object, string>();

/** Takes a row's JSON text as Postgres wrote it. */
export function notificationRow(json: string): NotificationRow {
  if (!DOUBTFUL_NUMBER.test(json)) return { json, value: JSON.parse(json) };
  let isExact = true;
  const value = parseKeepingNumbers(json, (digits) => {
    if (survivesAsDouble(digits)) return false;
    isExact = false;
    return digits.length > DIGITS_THAT_A_DOUBLE_KEEPS;
  }) as NotificationRow["value"];
  if (!isExact) inexactSources.set(value, json);
  return { json, value };
}

/** The row as the app's schemas see it, where a fraction is a number however many digits it has. */
export function withPlainNumbers({ value }: NotificationRow): NotificationRow["value"] {
  const json = inexactSources.get(value);
  if (json === undefined) return value;
  const isRoundedInteger = (digits: string): boolean =>
    /^-?\d{16,}$/.test(digits) && !(Number.isFinite(Number(digits)) && Big(digits).eq(Number(digits)));
  return parseKeepingNumbers(json, isRoundedInteger) as NotificationRow["value"];
}

/** The row as templates see it. Its `value` stays plain JSON for channels and events. */
export function withStoredDigits({ value }: NotificationRow): NotificationRow["value"] {
  const json = inexactSources.get(value);
  return json === undefined ? value : (parseWithStoredDigits(json) as NotificationRow["value"]);
}
