import { invalidSetting } from "./env.ts";
import type { Reader } from "./setting.ts";

export const SECRET_HINT = "Generate one with `openssl rand -hex 32`.";
export const SECONDS_PER_UNIT: Readonly<Record<string, number>> = { "": 1, s: 1, m: 60, h: 3600, d: 86_400 };

export const text: Reader<string> = (given) => given;

export const boolean: Reader<boolean, boolean> = (given, name) => {
  if (/^(true|1|yes|on)$/i.test(given)) return true;
  if (/^(false|0|no|off)$/i.test(given)) return false;
  throw invalidSetting(`${name} is "${given.toLowerCase()}".`, "Set it to true or false.");
};

export function integer(min: number, max: number): Reader<number, number> {
  return (given, name) => {
    if (/^\d+$/.test(given) && Number(given) >= min && Number(given) <= max) return Number(given);
    throw invalidSetting(`${name} is "${given}".`, `Set it to a whole number from ${min} to ${max}.`);
  };
}

/** Reads `90`, `90s`, `15m`, `12h` or `30d` as seconds. */
export function parseDuration(given: string, name: string): number {
  const [, amount = "0", unit = ""] = /^(\d{1,9})\s*([smhd]?)$/.exec(given.toLowerCase()) ?? [];
  const seconds = Number(amount) * (SECONDS_PER_UNIT[unit] ?? 0);
  if (seconds > 0 && seconds <= 3650 * 86_400) return seconds;
  throw invalidSetting(`${name} is "${given}".`, "Give a duration from 1s to 3650d, such as 90s, 15m, 12h or 30d.");
}

export const duration: Reader<number, number | string> = parseDuration;

/** A duration over `longestSeconds` is cut down to that. */
export function durationUpTo(longestSeconds: number): typeof duration {
  return (given, name) => Math.min(parseDuration(given, name), longestSeconds);
}

export function splitList(given: string): string[] {
  return given.split(",").flatMap((item) => item.trim() || []);
}

export type ListReader<Value> = Reader<Value, string | readonly string[]>;

/** Items with commas between them. */
export function list<Item>(item: Reader<Item>): ListReader<Item[]> {
  return (given, name, env) => splitList(given).map((part) => item(part, name, env));
}

/** In any case. */
export function oneOf<const Choice extends string>(choices: readonly Choice[]): Reader<Choice> {
  return (given, name) => {
    const choice = choices.find((candidate) => candidate === given.toLowerCase());
    if (choice !== undefined) return choice;
    throw invalidSetting(`${name} is "${given}".`, `Use one of ${choices.join(", ")}.`);
  };
}

/** The error never quotes the value, which may be a secret. */
export function matching(pattern: RegExp, what: string, remedy: string): Reader<string> {
  return (given, name) => {
    if (pattern.test(given)) return given;
    throw invalidSetting(`${name} is not ${what}.`, remedy);
  };
}

export function secret(minLength: number): Reader<string> {
  return (given, name) => {
    if (given.length >= minLength) return given;
    throw invalidSetting(`${name} is too weak: it needs at least ${minLength} characters.`, SECRET_HINT);
  };
}

/** The error never quotes the value, since a URL may hold a password. */
export const httpUrl: Reader<string> = (given, name) => {
  if (/^https?:\/\//i.test(given) && URL.canParse(given)) return given;
  throw invalidSetting(`${name} is not an http(s) URL.`, "Write it in full, starting with https://.");
};

/** A URL to which paths are added, so it loses its final slash. */
export const baseUrl: Reader<string> = (given, name, env) => httpUrl(given, name, env).replace(/\/+$/, "");
