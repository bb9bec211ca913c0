import { PgbellError } from "../shared/errors.ts";

/** The last row of a page. The time stays text, since a Date would drop its microseconds. */
type PageEnd = readonly [time: string, id: string];

const BEFORE_FIRST_PAGE: PageEnd = ["infinity", "ffffffff-ffff-ffff-ffff-ffffffffffff"];

/** Takes the text of `pgbell.page_end`. */
export function encodeNext(pageEnd: string): string {
  return Buffer.from(pageEnd).toString("base64url");
}

export function decodeNext(next: string | undefined): PageEnd {
  if (!next) return BEFORE_FIRST_PAGE;
  const [, time, id] = /^([\w :.+-]+)\/([\da-f-]{36})$/.exec(Buffer.from(next, "base64url").toString()) ?? [];
  if (time !== undefined && id !== undefined) return [time, id];
  throw new PgbellError("after_invalid", "`after` is not the `next` of a page.", { hint: "Pass `next` on unchanged." });
}
