import { checkKey } from "../records/csv-columns.ts";
import { decode } from "../records/decode.ts";
import { lineError, quote } from "../records/record.ts";
import { parseRows } from "../records/table.ts";
import { PgbellError } from "../shared/errors.ts";
import { MAX_ID_LENGTH, recipientKey } from "../shared/recipient.ts";

const MAX_MIB = 8;
const MAX_RECIPIENTS = 50_000;
const MAX_LINES_ABOVE_HEADER = 20;
const DELIMITERS = [",", ";", "\t", "|"];
/** Without case, spaces and dashes. Of several columns the first in this order holds the ids. */
const ID_HEADINGS = [/^notifiableids?$/, /^(recipient|user)ids?$/, /^ids?$/];
const KIND_HEADING = /^notifiabletype$/;
const NUMBER_OR_UUID = /^(\d+|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/i;
const ADD_HEADER = "Give one id a line, or begin with a header that has a column notifiable_id, user_id or id.";

export interface RecipientList {
  /** Each recipient once, in the file's order. */
  ids: string[];
  kinds: string[];
  /** What was left out or assumed, as sentences. */
  notes: string[];
}

interface Entry {
  line: number;
  id: string;
  kind?: string;
}

const bare = (heading: string): string => heading.toLowerCase().replace(/[\s_"-]/g, "");
const isRemark = (line: string): boolean => /^[\s,;|"]*$|^\s*#(\s|$)|^"?sep=|^```/i.test(line);

function idColumnOf(headings: readonly string[]): number {
  const columns = ID_HEADINGS.map((pattern) => headings.findIndex((heading) => pattern.test(bare(heading))));
  return columns.find((column) => column >= 0) ?? -1;
}

/** The first line with a column of ids, and the separator that cuts it into the most cells. */
function findHeader(lines: readonly string[]): { index: number; delimiter: string } | undefined {
  for (const [index, line] of lines.slice(0, MAX_LINES_ABOVE_HEADER + 1).entries()) {
    if (isRemark(line)) continue;
    const [delimiter] = DELIMITERS.filter((one) => idColumnOf(line.split(one)) >= 0).sort(
      (a, b) => line.split(b).length - line.split(a).length,
    );
    if (delimiter) return { index, delimiter };
    if (NUMBER_OR_UUID.test(line.trim())) return undefined;
  }
  return undefined;
}

function readTable(lines: readonly string[], index: number, delimiter: string, notes: string[]): Entry[] {
  const text = lines.map((line, at) => (at < index || isRemark(line) ? "" : line)).join("\n");
  const [{ cells: headings } = { cells: [] }, ...rows] = parseRows(text, delimiter, 1);
  const [idColumn, kindColumn] = [idColumnOf(headings), headings.findIndex((one) => KIND_HEADING.test(bare(one)))];
  const width = headings.findLastIndex(Boolean) + 1;
  const title = lines.slice(0, index).find((line) => !isRemark(line));
  if (title) notes.push(`What stands above the header is left out, from ${quote(title.trim())} on.`);
  if (width > 1) notes.push(`The ids are those of the column ${quote(headings[idColumn] ?? "")}.`);
  return rows
    .filter(({ cells }) => cells.some((cell, column) => cell !== (headings[column] ?? "")))
    .map(({ line, cells }) => {
      // A separator inside a cell without quotes would shift another column into the place of the ids.
      if (cells.slice(width).some(Boolean) || cells.length < width) {
        const hint = "Put quotes around a cell that holds the separator, and remove notes and totals.";
        throw lineError(line, `the row has ${cells.length} cells, and the header ${width}`, hint);
      }
      return { line, id: cells[idColumn] ?? "", kind: cells[kindColumn] };
    });
}

function readBareIds(lines: readonly string[], notes: string[]): Entry[] {
  const entries = lines.flatMap((text, index) => {
    const id = text.replace(/[\s,;]+$/, "").replace(/^\s*"?(.*?)"?$/, "$1");
    return isRemark(text) ? [] : [{ line: index + 1, id: id.trim() }];
  });
  const [first, ...rest] = entries;
  // Above numbers, a word is a heading in some other language.
  const hasHeading =
    rest.length > 0 && rest.every(({ id }) => NUMBER_OR_UUID.test(id)) && !/\p{N}/u.test(first?.id ?? "");
  if (first) checkId(first.id, first.line);
  if (hasHeading) notes.push(`The first line, ${quote(first?.id ?? "")}, is taken for a heading.`);
  const listed = hasHeading ? rest : entries;
  const several = listed.find(({ id }) => /[\s,;"[\]{}]/.test(id));
  if (several) throw lineError(several.line, `${quote(several.id)} is not one id`, ADD_HEADER);
  return listed;
}

/** The usual hints lead to JSON or an empty cell, and a list takes neither. */
function checkId(id: string, line: number): void {
  try {
    checkKey("notifiable_id", id, line);
  } catch (error) {
    if (!(error instanceof PgbellError) || !error.hint.includes("JSON")) throw error;
    refuse(error.code, error.message, "Correct the row, or remove it.");
  }
}

function refuse(code: string, message: string, hint: string): never {
  throw new PgbellError(code, message, { hint });
}

/** Reads a file of ids: one a line, or a column of a CSV file. It refuses what could reach the wrong people. */
export function readRecipientList(bytes: Uint8Array, usualKind: string): RecipientList {
  const split = "Split it, or give the recipients a topic in pgbell.subscriptions.";
  if (bytes.length > MAX_MIB * 2 ** 20) refuse("input_too_large", `The list is over ${MAX_MIB} MiB.`, split);
  const lines = decode(bytes).split("\n");
  const notes: string[] = [];
  const header = findHeader(lines);
  const entries = header ? readTable(lines, header.index, header.delimiter, notes) : readBareIds(lines, notes);
  const recipients = new Map<string, [kind: string, id: string]>();
  for (const { line, id, kind } of entries) {
    if (id === "") throw lineError(line, "the row has no id", "Fill it in, or remove the row.");
    checkId(id, line);
    if (Math.max(id.length, kind?.length ?? 0) > MAX_ID_LENGTH) {
      throw lineError(line, `the id or its kind has over ${MAX_ID_LENGTH} characters`, ADD_HEADER);
    }
    // Postgres reads a UUID in either case.
    const recipient: [string, string] = [kind || usualKind, id];
    recipients.set(recipientKey(recipient[0], NUMBER_OR_UUID.test(id) ? id.toLowerCase() : id), recipient);
  }
  if (recipients.size === 0) refuse("input_empty", "The list has no ids.", ADD_HEADER);
  if (recipients.size > MAX_RECIPIENTS) refuse("input_too_large", `The list has over ${MAX_RECIPIENTS} ids.`, split);
  if (recipients.size < entries.length)
    notes.push(`Repeated ids count once (${entries.length - recipients.size} left out).`);
  const unique = [...recipients.values()];
  return { kinds: unique.map(([kind]) => kind), ids: unique.map(([, id]) => id), notes };
}
