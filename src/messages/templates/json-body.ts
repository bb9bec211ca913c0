import { toValue } from "liquidjs";
import { forEachToken } from "../../shared/json-text.ts";
import { jsonOf } from "../json.ts";
import { asFiltered, JsonText } from "./filters.ts";
import { templateError } from "./liquid.ts";
import type { Escape, ValueMarks } from "./marked.ts";

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Between quotes a value is escaped, and elsewhere it is one whole JSON value of its own type: it can never add a key. */
export function fillJson(marked: string, marks: ValueMarks): string {
  const asValue: Escape = (_text, _before, value) =>
    value instanceof JsonText ? value.valueOf() : jsonOf(toValue(value));
  const asPartOfString: Escape = (...printed) => JSON.stringify(asFiltered(...printed)).slice(1, -1);
  let json = "";
  let copied = 0;
  forEachToken(marked, (token, start) => {
    if (!token.startsWith('"')) return;
    json += marks.fill(marked.slice(copied, start), asValue) + marks.fill(token, asPartOfString);
    copied = start + token.length;
  });
  json += marks.fill(marked.slice(copied), asValue);
  if (isJson(json)) return json;
  throw templateError("a webhook's body must come out as JSON; check its quotes and commas");
}
