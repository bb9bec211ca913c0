import { visit } from "jsonc-parser";
import { isStorableText } from "../shared/json.ts";
import { checkTime, type FileRecord, lineError, quote } from "./record.ts";

const MAX_DEPTH = 200;
const SYNTAX_HINT =
  "JSON has straight double quotes, no comments, and no comma after the last item. In a text, write \\n, \\t and \\\\.";
/** The library's `ParseErrorCode.CommaExpected`, which as a const enum cannot be imported. */
const COMMA_EXPECTED = 6;

interface Listener {
  /** Told of each value as it begins, with the number of arrays and objects around it. */
  onBegin?(kind: "object" | "array" | "literal", depth: number, offset: number, line: number): void;
  onObjectEnd?(depth: number, end: number): void;
}

/**
 * Checks JSON values that stand one after another. `JSON.parse` would drop repeated keys and name no line.
 * The library reads one value, so it is given them as an array whose commas may be missing.
 */
function checkValues(text: string, firstLine: number, listener: Listener): void {
  const keysByLevel: Set<string>[] = [];
  const depth = (): number => keysByLevel.length - 1;
  function checkText(value: unknown, line: number): void {
    if (typeof value !== "string" || isStorableText(value)) return;
    const what = "a text holds \\u0000 or half of a surrogate pair";
    throw lineError(firstLine + line, what, "Remove it: Postgres cannot store it.");
  }
  const begin = (kind: "object" | "array") => (offset: number, _length: number, line: number) => {
    if (depth() > MAX_DEPTH)
      throw lineError(firstLine + line, `the JSON is nested over ${MAX_DEPTH} deep`, "Flatten it.");
    if (offset > 0) listener.onBegin?.(kind, depth(), offset - 1, firstLine + line);
    keysByLevel.push(new Set());
  };
  const visitor: Parameters<typeof visit>[1] = {
    onArrayBegin: begin("array"),
    onObjectBegin: begin("object"),
    onArrayEnd: () => keysByLevel.pop(),
    onObjectEnd(offset) {
      keysByLevel.pop();
      listener.onObjectEnd?.(depth(), offset);
    },
    onObjectProperty(key, _offset, _length, line) {
      checkText(key, line);
      const keys = keysByLevel.at(-1);
      if (keys?.has(key))
        throw lineError(firstLine + line, `the key ${quote(key)} is there twice`, "Keep one of them.");
      keys?.add(key);
    },
    onLiteralValue(value, offset, _length, line) {
      checkText(value, line);
      listener.onBegin?.("literal", depth(), offset - 1, firstLine + line);
    },
    onError(code, offset, _length, line) {
      if (code === COMMA_EXPECTED && depth() === 0) return;
      const [found] = text.slice(offset - 1, offset + 19).split("\n");
      throw lineError(
        firstLine + line,
        found ? `the JSON is faulty at ${quote(found)}` : "the JSON ends too soon",
        SYNTAX_HINT,
      );
    },
  };
  visit(`[${text}]`, visitor, { disallowComments: true });
}

/** For JSON in a CSV cell. */
export function checkJson(text: string, line: number): void {
  let values = 0;
  checkValues(text, line, { onBegin: (_kind, depth) => void (depth === 0 && values++) });
  if (values !== 1) throw lineError(line, "the cell is not one JSON value", SYNTAX_HINT);
}

/** Objects and arrays of objects, one after another: that covers JSON, JSON Lines and the output of jq. */
export function readJson(text: string): FileRecord[] {
  const records: FileRecord[] = [];
  let row: { depth: number; start: number; line: number } | undefined;
  checkValues(text, 1, {
    onBegin(kind, depth, start, line) {
      if (row || (kind === "array" && depth === 0)) return;
      if (kind !== "object")
        throw lineError(line, "JSON needs an object for each row", 'Write each row as {"notifiable_id": …}.');
      row = { depth, start, line };
    },
    onObjectEnd(depth, end) {
      if (row?.depth !== depth) return;
      records.push({ line: row.line, json: text.slice(row.start, end) });
      row = undefined;
    },
  });
  for (const { line, json } of records) {
    for (const [column, value] of Object.entries(JSON.parse(json))) checkTime(column, value, line);
  }
  return records;
}
