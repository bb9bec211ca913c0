import { PgbellError } from "../shared/errors.ts";
import { forEachToken } from "../shared/json-text.ts";
import type { NotificationRow } from "./channel.ts";
import { notificationRow } from "./json.ts";

/** Parsed, an empty object takes some twenty times the room of its text. */
const MAX_VALUES = 500_000;
/** `JSON.stringify` and templates recurse. */
const MAX_DEPTH = 1000;
const MAX_TEXT_LENGTH = 100_000;
/** The row is at depth 1, its columns at 2, and the members of `data` at 3. */
const DEEPEST_PART = 3;

interface Part {
  start: number;
  valuesBefore: number;
  leftOutBefore: number;
  tooDeep: boolean;
}

/** Where the columns, or their members, stand that have too many values or levels to parse. */
function partsToLeaveOut(json: string): [start: number, end: number][] {
  const leftOut: [number, number][] = [];
  const open: Part[] = [];
  let depth = 0;
  let values = 0;
  const close = (part: Part, end: number): void => {
    // If the values ran out before this part began, the one around it goes.
    if (part.valuesBefore > MAX_VALUES && depth === DEEPEST_PART) return;
    if (values <= MAX_VALUES && !part.tooDeep) return;
    leftOut.length = part.leftOutBefore;
    leftOut.push([part.start, end]);
    values = part.valuesBefore;
  };
  forEachToken(json, (token, start) => {
    if (token === ",") {
      values++;
    } else if (token === "{" || token === "[") {
      if (++depth > 1 && depth <= DEEPEST_PART) {
        open.push({ start, valuesBefore: values, leftOutBefore: leftOut.length, tooDeep: false });
      }
      const part = depth > MAX_DEPTH && open.at(-1);
      if (part) part.tooDeep = true;
      values++;
    } else if (token === "}" || token === "]") {
      const part = depth <= DEEPEST_PART && open.pop();
      if (part) close(part, start + 1);
      depth--;
    }
  });
  if (values <= MAX_VALUES * 2) return leftOut;
  throw new PgbellError("row_too_large", "The row has too many columns.", { hint: "Put them inside data." });
}

/** `notificationRow` within a bound on memory. `json` is whole; in `value`, what is too heavy is the start of its text. */
export function boundedRow(json: string): NotificationRow {
  if (json.length < MAX_DEPTH * 2) return notificationRow(json);
  let light = "";
  let copied = 0;
  for (const [start, end] of partsToLeaveOut(json)) {
    light += json.slice(copied, start) + JSON.stringify(json.slice(start, Math.min(end, start + MAX_TEXT_LENGTH)));
    copied = end;
  }
  return { json, value: notificationRow(light + json.slice(copied)).value };
}
