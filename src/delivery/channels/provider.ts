import { PgbellError } from "../../errors.ts";
import type { HttpResponse, Message, Outcome } from "../channel.ts";
import { textOf } from "../json.ts";
import { cut, joinPresent } from "../text.ts";

export function sent(providerId?: unknown): Outcome {
  return { status: "sent", providerId: textOf(providerId) || undefined };
}

export function invalidAddress(expected: string): PgbellError {
  return new PgbellError("address_invalid", `The address is not ${expected}.`, { hint: "Correct it in the route." });
}

export function isSuccess({ status }: HttpResponse): boolean {
  return status >= 200 && status < 300;
}

export function describe(provider: string, response: HttpResponse, detail: unknown = response.text): string {
  return joinPresent([`${provider} answered ${response.status}`, textOf(detail).trim()], ": ");
}

export function secondsToMs(seconds: unknown): number | undefined {
  const ms = Math.ceil(Number.parseFloat(textOf(seconds)) * 1000);
  return Number.isFinite(ms) && ms >= 0 ? ms : undefined;
}

/** `Retry-After` holds seconds or a date. */
export function retryAfterMs({ headers }: HttpResponse): number | undefined {
  const value = headers["retry-after"] ?? "";
  if (!/[a-z]/i.test(value)) return secondsToMs(value);
  const date = Date.parse(value);
  return Number.isNaN(date) ? undefined : Math.max(0, date - Date.now());
}

/** The verdict of plain HTTP, where the provider's own codes say no more. */
export function httpFailure(response: HttpResponse, error: string): Outcome {
  const temporary = response.status >= 500 || [408, 425, 429].includes(response.status);
  return temporary ? { status: "retry", error, retryAfterMs: retryAfterMs(response) } : { status: "failed", error };
}

export function basicAuthorization(user: string, password: string): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString("base64")}`;
}

export function linkOf({ url, action }: Message): string | undefined {
  return action === undefined ? undefined : url;
}

/** Cuts the words and keeps the link whole, unless the link alone would take most of the room. */
export function withLink(words: string, link: string | undefined, limit: number, shorten = cut): string {
  if (link === undefined || link.length > limit * 0.9) return shorten(words, limit);
  return joinPresent([shorten(words, limit - link.length - 1), link], "\n");
}

/** Like `cut`, but leaves no half of an entity, a `<link>` or a backslash escape at the end. */
export function cutMarkup(markup: string, limit: number): string {
  if (markup.length <= limit) return markup;
  return cut(markup, limit).replace(/(?:&#?\w*|(?<!\\)<[^<>]*|(?<!\\)((?:\\\\)*)\\)…$/, "$1…");
}

/** The digits of an international number. Without its plus, a national number could pass for another country's. */
export function phoneDigits(address: string): string {
  const digits = /^(?:\+|00)([1-9]\d{6,14})$/.exec(address.replace(/\(0\)|[\s().-]/g, ""))?.[1];
  if (digits === undefined) throw invalidAddress("a phone number with its country code, such as +46701234567");
  return digits;
}
