import { type Env, invalidSetting, readText } from "./env.ts";

/** Offsets and abbreviations are left out: Postgres reads the sign of the one and the summer time of the other unexpectedly. */
function isZoneName(name: string): boolean {
  if (!/^(UTC|[A-Za-z]+(\/[\w+-]+)+)$/i.test(name)) return false;
  try {
    new Intl.DateTimeFormat("en", { timeZone: name });
    return true;
  } catch {
    return false;
  }
}

/** The zone in which the app writes the times of an adopted table. */
export function readTableTimeZone(env: Env): string | undefined {
  const zone = readText(env, "PGBELL_TABLE_TIME_ZONE");
  if (zone === undefined || isZoneName(zone)) return zone;
  throw invalidSetting(`PGBELL_TABLE_TIME_ZONE is "${zone}".`, "Set it to UTC, or to a name such as Europe/Berlin.");
}
