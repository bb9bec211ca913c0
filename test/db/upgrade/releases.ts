import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { connectSql, createDatabase } from "../../support/database.ts";

const TIME = /\d{4}-\d\d-\d\d([ T])\d\d:\d\d:\d\d(?=(\.\d+)?\+00)/g;

/**
 * A database as the release of that schema version left it; make-dump.mjs says what is in it. Every time is moved on by
 * the dump's age, so that what was due in an hour still is.
 */
export async function restoreRelease(version) {
  const dump = gunzipSync(readFileSync(new URL(`version-${version}.sql.gz`, import.meta.url))).toString();
  const ageMs = Date.now() - Date.parse(dump.slice(3, dump.indexOf("\n")));
  const moveOn = (time, separator) =>
    new Date(Date.parse(`${time.replace(" ", "T")}Z`) + ageMs).toISOString().slice(0, 19).replace("T", separator);
  const db = await createDatabase({ migrated: false });
  await connectSql(db.url, { max: 1 }).unsafe(dump.replace(TIME, moveOn));
  return db;
}
