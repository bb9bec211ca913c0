// The one reader of CSV, for `pgbell send` and for the console's lists.
import { parse } from "csv-parse/sync";
import { codeOf } from "../shared/errors.ts";
import { lineError } from "./record.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const MAX_LINES_ABOVE_HEADER = 100;

export interface Row {
  line: number;
  cells: string[];
}

export interface Table {
  header: Row;
  /** Each has at least as many cells as the header names. */
  rows: Row[];
}

type IsHeading = (heading: string) => boolean;

function splitHeadings(line: string, delimiter: string): string[] {
  return line.split(delimiter).map((heading) => heading.replaceAll('"', "").trim());
}

/** The header is the first line that names a known column. Only `sep=`, comments and titles may stand above it. */
function findHeader(
  lines: readonly string[],
  isKnownHeading: IsHeading,
): { index: number; delimiter: string } | undefined {
  let delimiters = DELIMITERS;
  for (const [index, line] of lines.entries()) {
    const declared = /^"?sep=(.)"?[,;\t ]*$/i.exec(line)?.[1];
    if (declared) delimiters = [declared];
    if (declared || line.startsWith("#")) continue;
    const fitting = delimiters.filter((candidate) => splitHeadings(line, candidate).some(isKnownHeading));
    const [delimiter = fitting[0], rival] = fitting.filter((candidate) => line.includes(candidate));
    if (rival)
      throw lineError(index + 1, "the header has two kinds of separator", "Use one, or put sep=; on a line above.");
    if (delimiter) return { index, delimiter };
    if (delimiters.some((candidate) => splitHeadings(line, candidate).filter(Boolean).length > 1)) return undefined;
  }
  return undefined;
}

export function parseRows(text: string, delimiter: string, firstLine: number): Row[] {
  const rows: Row[] = [];
  let line = firstLine;
  try {
    parse(text, {
      delimiter,
      record_delimiter: "\n",
      relax_column_count: true,
      trim: true,
      on_record(cells: string[], { lines }) {
        rows.push({ line, cells: cells.map((cell) => cell.trim()) });
        line = firstLine + lines;
        return null;
      },
    });
  } catch (error) {
    const what = codeOf(error) === "CSV_QUOTE_NOT_CLOSED" ? "a quote is never closed" : "a quote stands inside a cell";
    throw lineError(line, what, 'Put the whole cell in double quotes, and double each quote inside it: "say ""hi""".');
  }
  return rows.filter(({ cells }) => cells.some(Boolean));
}

/** Nothing if the text has no header, which is a line with a known heading. */
export function readTable(text: string, isKnownHeading: IsHeading): Table | undefined {
  const top = text.split("\n", MAX_LINES_ABOVE_HEADER + 1);
  const found = findHeader(top, isKnownHeading);
  if (!found) return undefined;
  const offset = top.slice(0, found.index).reduce((length, line) => length + line.length + 1, 0);
  const [header, ...rest] = parseRows(text.slice(offset), found.delimiter, found.index + 1);
  if (!header) return undefined;
  // Files that were joined repeat their header.
  const rows = rest.filter(({ cells }) => cells.some((cell, position) => cell !== header.cells[position]));
  const width = header.cells.findLastIndex(Boolean) + 1;
  const short = rows.find(({ cells }) => cells.length < width);
  if (!short) return { header, rows };
  const hint = "Give every column a cell, even an empty one, and remove notes and totals.";
  throw lineError(short.line, `the row has ${short.cells.length} of the header's ${width} cells`, hint);
}
