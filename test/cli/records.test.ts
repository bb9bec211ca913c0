import { expect, test } from "vitest";
import { readRecords } from "../../src/records/index.ts";

const read = (input, name) => readRecords(Buffer.from(input), name);
const rowsOf = (input) => read(input).map(({ json }) => JSON.parse(json));
const utf16 = (text) => Buffer.from(text, "utf16le");

const ROWS = [
  { notifiable_id: "007", type: "hello", data: { title: "Hej, Åsa 🔔" } },
  { notifiable_id: "8", type: "hello" },
];
const CSV = 'notifiable_id,type,title\n007,hello,"Hej, Åsa 🔔"\n8,hello,\n';
const separatedBy = (sign) => CSV.replace(/,(?! )/g, sign);
const JSON_LINES = ROWS.map((row) => JSON.stringify(row)).join("\n");

test.each(
  Object.entries({
    CSV,
    "a byte-order mark and CRLF": `\ufeff${CSV.replaceAll("\n", "\r\n")}`,
    "CR alone": CSV.replaceAll("\n", "\r"),
    "UTF-16 with tabs": utf16(`\ufeff${separatedBy("\t")}`),
    "UTF-16, big-endian": utf16(`\ufeff${CSV}`).swap16(),
    semicolons: separatedBy(";"),
    "a sep= line": `sep=^\n${separatedBy("^")}`,
    "a title, and empty rows": `Spring campaign,,\n\n${CSV.replace("\n8", "\n,,\n \n8")}\n`,
    "header case and spaces": CSV.replace(/.*/, " Notifiable ID ,TYPE, Data.Title"),
    "spaces after commas": separatedBy(", "),
    "an empty last column": CSV.replaceAll("\n", ",\n"),
    "two files joined": CSV.replace("\n8", "\n\ufeffnotifiable_id,type,title\n8"),
    "a JSON array": JSON.stringify(ROWS, null, 2),
    "JSON Lines": `\ufeff${JSON_LINES.replace("\n", "\r\n\r\n")}`,
    "JSON Lines in UTF-16": utf16(`\ufeff${JSON_LINES}`),
    "indented objects in a row": ROWS.map((row) => JSON.stringify(row, null, 2)).join("\n"),
  }),
)("reads %s", (_name, input) => {
  expect(rowsOf(input)).toEqual(ROWS);
});

test("gives the line on which each row starts", () => {
  const lines = (input) => read(input).map(({ line }) => line);
  expect(lines('sep=,\r\ntype,body\r\n\r\na,"one\r\ntwo"\r\nb,\r\n')).toEqual([4, 6]);
  expect(lines('[\n{"type":\n"a"},\n\n{"type": "b"}]')).toEqual([2, 5]);
});

test("rounds no number", () => {
  const json = '{"notifiable_id": 9007199254740993, "data": {"n": 1.10}}';
  expect(read(json)).toEqual([{ line: 1, json }]);
  expect(read('data,title\n"{""n"": 9007199254740993}",Hi')[0].json).toBe(
    '{"data":{"n": 9007199254740993,"title":"Hi"}}',
  );
});

test("maps CSV columns to the table's", () => {
  const csv = "notifiableId;Team ID;data.invoiceNo;via;Deliver At\n1;5;0042;{mail, slack};2026-03-01 09:00+01";
  expect(rowsOf(csv)).toEqual([
    {
      notifiable_id: "1",
      team_id: "5",
      data: { invoiceNo: "0042" },
      via: ["mail", "slack"],
      deliver_at: "2026-03-01 09:00+01",
    },
  ]);
});

test.each([
  [Buffer.from("type,title\na,b\nc,Åsa", "latin1"), "Line 3: the text is not UTF-8"],
  [utf16(CSV), "UTF-16 without a byte-order mark"],
  ["PK\x03\x04", "workbook"],
  ["", "no rows"],
  ["type,title\n", "no rows"],
  ["42,hello\ntype,title", "Line 1: this is neither JSON nor a CSV header"],
  ["type;title,body\n", "Line 1: the header has two kinds"],
  ["Title,data.title\na,b", 'Line 1: two columns are named "data.title"'],
  ["type,title\na,b\nc,Hi, you", 'Line 3: "you" stands in column 3'],
  ["type,title\na,b\nTotal", "Line 3: the row has 1 of"],
  ['type,title\na,"b\nc,d\n', "Line 2: a quote is never closed"],
  ['type,data\na,{"b":1}', "Line 2: a quote stands inside"],
  ["type,data\na,{b}", "Line 2: the JSON is faulty at"],
  ['title,data\na,"{""title"":1}"', 'Line 2: "title" is both'],
  ["type,deliver_at\na,01/02/2026", 'Line 2: deliver_at is "01/02/2026"'],
  ['\n{"deliver_at": "2026-03-01T09:00"}', "Line 2: deliver_at"],
  ["notifiable_id\n1.23457E+11", "Line 2: notifiable_id"],
  ["notifiable_id;type\n1.007;a", "Line 2: notifiable_id"],
  ["notifiable_id,data.amount\n1,5\nTotal,5", 'Line 3: notifiable_id is "Total"'],
  ["type,dedupe_key\na,NULL", "Line 2: dedupe_key"],
  ['[\n{"a": 1},\n]', 'Line 3: the JSON is faulty at "]"'],
  ['{"a": 1}\n[2]', "Line 2: JSON needs an object"],
  ['[{"a": 1}\n{"a": 2}]', "Line 2: the JSON is faulty"],
  ['[{"a": 1}', "Line 1: the JSON ends too soon"],
  ['{"a": 1}\n{"a":\n tru}', 'Line 3: the JSON is faulty at "tru}"'],
  ['{"a": 1,\n"a": 2}', 'Line 2: the key "a" is there twice'],
  ['{"a": "\\u0000"}', "Line 1: a text holds"],
  [`{"a": ${"[".repeat(9_999)}`, "nested over"],
])("fault %# is named, with a remedy", (input, words) => {
  expect(() => read(input)).toThrow(
    expect.objectContaining({ message: expect.stringContaining(words), hint: expect.stringMatching(/\w/) }),
  );
});

test("a file named as JSON is not taken for CSV", () => {
  expect(() => read("// rows\n[]", "rows.json")).toThrow('Line 1: the JSON is faulty at "// rows"');
});
