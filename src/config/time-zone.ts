import { type Env, invalidSetting } from "./env.ts";
import { readSetting, setting } from "./setting.ts";

/** Offsets and abbreviations are left out: Postgres inverts an offset's sign, and gives an abbreviation no summer time. */
function isZoneName(name: string): boolean {
  if (!/^(UTC|[A-Za-z]+(\/[\w+-]+)+)$/i.test(name)) return false;
  try {
    new Intl.DateTimeFormat("en", { timeZone: name });
    return true;
  } catch {
    return false;
  }
}

function zoneName(given: string, name: string): string {
  if (isZoneName(given)) return given;
  throw invalidSetting(`${name} is "${given}".`, "Set it to UTC, or to a name such as Europe/Berlin.");
}

export const ADOPTION_SETTINGS = {
  timeZone: setting("PGBELL_TABLE_TIME_ZONE", zoneName, "The zone in which the app writes an adopted table's times."),
};

export function readTableTimeZone(env: Env): string | undefined {
  return readSetting(env, ADOPTION_SETTINGS.timeZone);
}
