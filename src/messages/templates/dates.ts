// Liquid's date filters, made independent of the host's time zone. The library shifts a time into the host's zone and
// reads it there, which goes wrong near the host's own clock changes. So the library is given only dates at noon, and times on a day when no clock changed.
import { type Context, filters, type Liquid, toValue } from "liquidjs";
import { textOf } from "../json.ts";
import { isNumber } from "../stored-number.ts";
import type { Filter } from "./filters.ts";

const MINUTE_MS = 60_000;
const MAX_CACHED_ZONES = 1_000;
const NAMES_ITS_ZONE = /\d\s?Z\b|\b(UTC?|GMT|[ECMP][SD]T)\b|:\d\d(\.\d+)?\s?([AP]M\s?)?[+-]\d/i;
/** As pgbell.recipients takes one: `+05:30`, `UTC+5`. */
const OFFSET = /^ *(?:UTC?|GMT|Z)? *([+-]?)([01]?\d)(?::?([0-5]\d))?(?::00)? *$/i;
const CONVERSION = /%[-_0^#:]{0,8}\d{0,9}[EO]?(.)/g;
const OF_THE_CLOCK = "HIklLMNpPSrRT";

type Caller = { context: Context };

const offsetFormats = new Map<string, Intl.DateTimeFormat>();

function minutesOf([, sign, hours = "0", minutes = "0"]: readonly string[]): number {
  return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
}

/** Minutes east of UTC. It throws for an unknown zone. */
function offsetOf(timeZone: string, at: number): number {
  // Node 20 knows no zone that is an offset.
  const fixed = OFFSET.exec(timeZone);
  if (fixed) return minutesOf(fixed);
  const format = offsetFormats.get(timeZone) ?? new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  if (offsetFormats.size >= MAX_CACHED_ZONES) offsetFormats.clear();
  offsetFormats.set(timeZone, format);
  return minutesOf(/GMT([+-])(\d+):(\d+)/.exec(format.format(at)) ?? []);
}

/** Postgres knows a few zones that JavaScript does not, and a recipient's must not fail their messages. */
export function usableZone(zone: string | null | undefined): string {
  try {
    if (zone) offsetOf(zone, 0);
    return zone || "UTC";
  } catch {
    return "UTC";
  }
}

/** NaN for what is no time. One that names no zone is in UTC. */
function instantOf(value: unknown): number {
  if (value === "now" || value === "today") return Date.now();
  if (isNumber(value) || (typeof value === "string" && /^\d+$/.test(value)))
    return new Date(Number(value) * 1000).getTime();
  if (typeof value !== "string" || value.length > 200) return Number.NaN;
  const text = value.trim();
  // `Date.parse` would take "Room 1" for a date, and 01.03.2027 for one in January.
  if (!/\d{4}/.test(text) || /^\d\d?\. ?\d\d?\./.test(text)) return Number.NaN;
  if (NAMES_ITS_ZONE.test(text) || /^\d{4}-\d\d(-\d\d)?$/.test(text)) return Date.parse(text);
  return Date.parse(/\dT\d/i.test(text) ? `${text}Z` : `${text} UTC`);
}

/** Calls the library's filter so that it shows `local` as the host's own clock does. */
function callWith(name: string, { context }: Caller, local: Date, locale: string, ...rest: unknown[]): string {
  const opts = { ...context.opts, locale, timezoneOffset: local.getTimezoneOffset() };
  const caller = { context: { opts, memoryLimit: context.memoryLimit } as Context };
  return String((filters[name] as Filter).call(caller, local, ...rest));
}

/** No clock changes at noon. `wall` shows the wanted time when it is read as UTC. */
function noonOf(wall: Date): Date {
  const noon = new Date(2001, 0, 15, 12);
  noon.setFullYear(wall.getUTCFullYear(), wall.getUTCMonth(), wall.getUTCDate());
  return noon;
}

/** A date without a time is the same day in every zone. */
function isDateAlone(value: unknown): boolean {
  return typeof value === "string" && !/^(now|today|\d+)$|\d:\d/.test(value);
}

/** A zone that is a number counts minutes west of UTC, as in the library. */
function formatDate(caller: Caller, value: unknown, format: string, givenZone: unknown, locale: string): unknown {
  const at = instantOf(toValue(value));
  if (Number.isNaN(at)) return value;
  caller.context.memoryLimit.use(format.length);
  const zone = isDateAlone(toValue(value)) ? 0 : givenZone;
  const zoneName = typeof zone === "string" ? zone : "";
  const offset = typeof zone === "number" ? -zone : zoneName === "" ? 0 : offsetOf(zoneName, at);
  const wall = new Date(at + offset * MINUTE_MS);
  // No clock changed on that day.
  const clock = new Date(2001, 0, 10);
  clock.setHours(wall.getUTCHours(), wall.getUTCMinutes(), wall.getUTCSeconds(), wall.getUTCMilliseconds());
  return format.replace(CONVERSION, (conversion, letter: string) => {
    if (letter === "s") return String(Math.floor(at / 1000));
    if (letter === "c") return wall.toLocaleString(locale, { timeZone: "UTC" });
    if (letter === "x") return wall.toLocaleDateString(locale, { timeZone: "UTC" });
    if (letter === "X") return wall.toLocaleTimeString(locale, { timeZone: "UTC" });
    if (letter === "Z" && zoneName !== "") return zoneName;
    if (letter === "z" || letter === "Z") return String((filters.date as Filter).call(caller, 0, conversion, -offset));
    return callWith("date", caller, OF_THE_CLOCK.includes(letter) ? clock : noonOf(wall), locale, conversion);
  });
}

export function registerDateFilters(engine: Liquid): void {
  const register = (name: string, filter: Filter): void => engine.registerFilter(name, filter);
  register("date", function (value, format, zone) {
    const { dateFormat, locale } = this.context.opts;
    return formatDate(this, value, textOf(toValue(format) ?? dateFormat), toValue(zone), locale);
  });
  register("date_to_xmlschema", function (value) {
    return formatDate(this, value, "%Y-%m-%dT%H:%M:%S%:z", 0, "en-US");
  });
  register("date_to_rfc822", function (value) {
    return formatDate(this, value, "%a, %d %b %Y %H:%M:%S %z", 0, "en-US");
  });
  for (const name of ["date_to_string", "date_to_long_string"]) {
    register(name, function (value, ...style) {
      const at = instantOf(toValue(value));
      return Number.isNaN(at) ? value : callWith(name, this, noonOf(new Date(at)), this.context.opts.locale, ...style);
    });
  }
}
