import { parseKeepingNumbers } from "./json-text.ts";

const isUnsafeInteger = (number: string): boolean => /^-?\d+$/.test(number) && !Number.isSafeInteger(Number(number));

/** Parses JSON, but keeps an integer that a double would round as a string of its digits. */
export function parseJson<T>(text: string): T {
  return /\d{16}/.test(text) ? (parseKeepingNumbers(text, isUnsafeInteger) as T) : JSON.parse(text);
}

export type JsonObject = Record<string, unknown>;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function parseObject(text: unknown): JsonObject | undefined {
  try {
    const value: unknown = typeof text === "string" ? JSON.parse(text) : undefined;
    return isJsonObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Postgres refuses NUL and half a surrogate pair. */
export function isStorableText(text: string): boolean {
  return !/[\0\p{Surrogate}]/u.test(text);
}
