import { expect, test } from "vitest";
import { readRecipientList } from "../../src/console/recipient-list.ts";

const read = (file) => readRecipientList(Buffer.from(file), "user");

test.each([
  "7\n08\n",
  '\ufeff "7" ,\r\n\r\n08;\r\n7',
  "Kunde\n7\n08",
  'note,id\n#1,7\n"# two\n\n# lines",08',
  'note,id\n# one,7\n"a\n",08',
  "# exported today\nUser ID\n7\n08\nUser ID\n7",
  'Customers of March\n\nid;Name;user_id;\n1;"Lovelace; Ada";7;\n;;;\n2;"Two\nlines";08;',
  "sep=|\nname|notifiable_id\na,b|7\nc|08",
  Buffer.from("\ufeffID\tName\r\n7\tÅsa\r\n08\tBo", "utf16le"),
])("%j holds the ids 7 and 08", (file) => {
  expect(read(file)).toMatchObject({ ids: ["7", "08"], kinds: ["user", "user"] });
});

test("text ids stay as they are, and what is assumed is said", () => {
  expect(read("idp|123\nada@example.com\no'neil").ids).toEqual(["idp|123", "ada@example.com", "o'neil"]);
  expect(read("ada\nid\nbob").notes.join()).toContain("above the header in line 2");
  expect(read("ada\nbob").notes.join()).toContain('"ada", is taken for an id');
  expect(read("Customer\nada\n#bob").ids).toEqual(["ada", "#bob"]);
  for (const heading of ["Email", "Adresse"])
    expect(read(`${heading}\nada@example.com`).ids).toEqual(["ada@example.com"]);
  expect(read("Kunde\n7\n7").notes).toHaveLength(2);
});

test.each([
  ["", "no ids"],
  ["id\n", "no ids"],
  ["7,Ada\n8,Bo", "Line 1"],
  ["name,email\nAda,ada@example.com", "is not one id"],
  ["id\n7\n1.23457E+11", "Line 3"],
  ["7\n8.0", "spreadsheet"],
  ["id,n\n7,1\nTotal,1", "totals"],
  ["name,id\nLovelace, Ada,7", "Line 2"],
  ["```csv\nid\n7\n```", "Line 4"],
  ["name,id\nAda,", "no id"],
  ["PK\x03\x04", "workbook"],
  [Buffer.from("7\nÅsa", "latin1"), "Line 2"],
])("%j is refused", (file, cause) => {
  expect(() => read(file)).toThrow(cause);
});
