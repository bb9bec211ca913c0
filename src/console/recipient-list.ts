import { checkKey } from "../records/csv-columns.ts";
import { decode } from "../records/decode.ts";
import { lineError, quote } from "../records/record.ts";
import { parseRows, type Row, readTable, type Table } from "../records/table.ts";
import { PgbellError } from "../shared/errors.ts";
import { MAX_ID_LENGTH, recipientKey } from "../shared/recipient.ts";

const MAX_MIB = 8;
const MAX_RECIPIENTS = 50_000;
/** Without case, spaces and dashes. Of several columns the first in this order holds the ids. */
const ID_HEADINGS = [/^notifiableids?$/, /^(recipient|user)ids?$/, /^ids?$/];
const KIND_HEADING = /^notifiabletype$/;
const NUMBER_OR_UUID = /^(\d+|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12})$/i;
const USUAL_HEADING =
  /^(e?mail(address)?|address|customer|client|contact|member|account|name|user(name)?|recipient)(id)?s?$/;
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
const isIdHeading = (heading: string): boolean => ID_HEADINGS.some((pattern) => pattern.test(bare(heading)));

function entriesOfTable({ header, rows }: Table, notes: string[]): Entry[] {
  const headings = header.cells.map(bare);
  const columnOf = (pattern: RegExp): number => headings.findIndex((heading) => pattern.test(heading));
  const idColumn = ID_HEADINGS.map(columnOf).find((column) => column >= 0) ?? 0;
  const kindColumn = columnOf(KIND_HEADING);
  const width = headings.findLastIndex(Boolean) + 1;
  if (header.line > 1) notes.push(`What stands above the header in line ${header.line} is left out.`);
  if (width > 1) notes.push(`The ids are those of the column ${quote(header.cells[idColumn] ?? "")}.`);
  return rows.map(({ line, cells }) => {
    // A separator inside a cell without quotes would shift another column into the place of the ids.
    if (cells.slice(width).some(Boolean)) {
      const hint = "Put quotes around a cell that holds the separator.";
      throw lineError(line, `the row has ${cells.length} cells, and the header ${width}`, hint);
    }
    return { line, id: cells[idColumn] ?? "", kind: cells[kindColumn] };
  });
}

/** A usual word for a column, or a word above ids that are all numbers, or all mail addresses. */
function isHeading(first: string, rest: readonly Entry[]): boolean {
  if (USUAL_HEADING.test(bare(first))) return true;
  const alike = [NUMBER_OR_UUID, /@/].some((pattern) => rest.every(({ id }) => pattern.test(id)));
  return rest.length > 0 && alike && !/[\p{N}@]/u.test(first);
}

function entriesOfColumn(rows: readonly Row[], notes: string[]): Entry[] {
  const entries = rows.map(({ line, cells }) => ({ line, id: cells.join().replace(/[,;]+$/, "") }));
  const [first, ...rest] = entries;
  if (!first) return [];
  checkId(first.id, first.line);
  const hasHeading = isHeading(first.id, rest);
  if (hasHeading) notes.push(`The first line, ${quote(first.id)}, is taken for a heading.`);
  else if (!/[\p{N}@]/u.test(first.id)) {
    notes.push(`The first line, ${quote(first.id)}, is taken for an id. If it is a heading, change it to "id".`);
  }
  const listed = hasHeading ? rest : entries;
  const several = listed.find(({ id }) => /[\s,;"`[\]{}]/.test(id));
  if (several) throw lineError(several.line, `${quote(several.id)} is not one id`, ADD_HEADER);
  return listed;
}

/** `checkKey` suggests JSON or an empty cell as a way out. A list allows neither, so it gets another hint. */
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
  const text = decode(bytes);
  const notes: string[] = [];
  const table = readTable(text, isIdHeading);
  const entries = table ? entriesOfTable(table, notes) : entriesOfColumn(parseRows(text, ",", 1), notes);
  const recipients = new Map<string, [kind: string, id: string]>();
  for (const { line, id, kind } of entries) {
    if (id === "") throw lineError(line, "the row has no id", "Fill it in, or remove the row.");
    if (id.startsWith("```")) throw lineError(line, `${quote(id)} is not an id`, "Remove the line.");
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
