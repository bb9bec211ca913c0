import { templateError } from "./liquid.ts";
import type { Marks } from "./marked.ts";

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Between quotes a value is escaped, and elsewhere it is one whole JSON value: it can never add a key. */
export function fillJson(marked: string, marks: Marks): string {
  const json = marked
    .split(/("[^"\\]*(?:\\.[^"\\]*)*")/)
    .map((piece, index) =>
      marks.fill(piece, (value) => {
        if (index % 2 === 1) return JSON.stringify(value).slice(1, -1);
        return isJson(value) ? value : JSON.stringify(value);
      }),
    )
    .join("");
  if (isJson(json)) return json;
  throw templateError("a webhook's body must come out as JSON; print a value that may be missing with `| json`");
}
