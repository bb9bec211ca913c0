import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { runCli, temporaryFolder } from "../support/process.ts";

const db = await createDatabase();
const { sql } = db;
await sql`alter table notifications add team_id bigint check (team_id > 0)`;
beforeEach(async () => {
  await sql`delete from notifications`;
});

const send = (args, input?) => runCli(["send", ...args], { env: { DATABASE_URL: db.url }, input });
const stored = () => sql`select *, data::text from notifications order by notifiable_id`;

test("one notification comes from the arguments, and its id is printed", async () => {
  const { code, stdout } = await send([
    ...["42", "invoice.paid", '{"n": 9007199254740993}', "--notifiable-type", "team", "--via", "mail,slack"],
    ...["--column", "team_id=7", "--deliver-at", "2999-01-01T01:00:00+01:00"],
  ]);
  expect(code).toBe(0);
  expect(await stored()).toMatchObject([
    {
      ...{ id: stdout.trim(), notifiable_id: "42", notifiable_type: "team", data: '{"n": 9007199254740993}' },
      ...{ via: ["mail", "slack"], team_id: "7", deliver_at: new Date("2999-01-01T00:00:00Z") },
    },
  ]);
});

test("a spreadsheet's file is stored, and options fill its empty cells", async () => {
  const path = join(temporaryFolder(), "rows.csv");
  writeFileSync(path, "\ufeffNotifiable ID;Type;Title;Team ID\r\n1;own;Hallå;7\r\n;;;\r\n2;;;\r\n", "utf16le");
  expect(await send([path, "--type", "launch"])).toMatchObject({ code: 0, stdout: "Sent 2 notifications.\n" });
  expect(await stored()).toMatchObject([
    { notifiable_id: "1", type: "own", data: '{"title": "Hallå"}', team_id: "7" },
    { notifiable_id: "2", type: "launch", data: "{}", team_id: null },
  ]);
});

test("a dry run counts a repeated id once, and stores nothing", async () => {
  const line = '{"id": "0199c000-0000-7000-8000-000000000001", "notifiable_id": 1, "type": "a"}\n';
  const { stdout } = await send(["--dry-run"], line + line);
  expect(stdout).toBe("Would have sent 1 notification, and left 1 that had been sent before.\n");
  expect(await stored()).toEqual([]);
});

test.each([
  ["an unknown column", [], "notifiable_id,type,colour\n\n1,a,red\n", /Line 3: The table has no column "colour"/],
  [
    "a row that the database refuses, in a later statement",
    ["-"],
    `notifiable_id,type,team_id\n${"1,a,1\n".repeat(5002)}1,a,-1\n1,a,x\n`,
    /Line 5004: .*check constraint.*Nothing was sent/,
  ],
  ["data that is not JSON", ["42", "a", "{title: 1}"], "", /not JSON.*single quotes/],
  ["an id without a type", ["42"], "", /Cannot read the file "42".*give a type/],
])("%s is named, and nothing is stored", async (_name, args, input, message) => {
  expect(await send(args, input)).toMatchObject({ code: 1, stdout: "", stderr: expect.stringMatching(message) });
  expect(await stored()).toEqual([]);
});
