import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";

const { sql } = await createDatabase();

test("every zone that Intl lists has a name that zone files without former names have", async () => {
  const present = readFileSync("/usr/share/zoneinfo/zone.tab", "utf8").match(/\b[A-Z][a-z]+\/\S+/g);
  expect(
    await sql`select zone from unnest(${Intl.supportedValuesOf("timeZone")}::text[]) zone
      where not (pgbell.zone_synonyms(zone) || zone) && ${present}::text[] or pgbell.known_zone(zone) is null`,
  ).toEqual([]);
});
