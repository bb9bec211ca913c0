import { columnOf, isKnownHeading, rowJson } from "./csv-columns.ts";
import { type FileRecord, lineError, quote } from "./record.ts";
import { type Row, readTable } from "./table.ts";

/** Each row's JSON repeats the headings, so a long one would multiply. */
const MAX_HEADING_LENGTH = 255;

function columnsOf({ line, cells }: Row): string[] {
  const named = new Set<string>();
  return cells.map((heading) => {
    if (heading.length > MAX_HEADING_LENGTH) {
      throw lineError(line, `the heading ${quote(heading)} has over ${MAX_HEADING_LENGTH} characters`, "Shorten it.");
    }
    const column = columnOf(heading);
    if (named.has(column)) throw lineError(line, `two columns are named ${quote(column)}`, "Keep one of them.");
    if (column !== "") named.add(column);
    return column;
  });
}

export function readCsv(text: string): FileRecord[] {
  const table = readTable(text, isKnownHeading);
  if (!table)
    throw lineError(
      1,
      "this is neither JSON nor a CSV header",
      "Begin with column names, such as notifiable_id,type,title.",
    );
  const columns = columnsOf(table.header);
  return table.rows.map(({ line, cells }) => ({ line, json: rowJson(columns, cells, line) }));
}
