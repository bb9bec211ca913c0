import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { COLUMNS } from "../../src/db/migrator/columns.ts";
import { migrateDb } from "../db/migrate-support.ts";
import { laravelTable } from "../laravel/table.ts";
import { connectSql, createDatabase } from "../support/database.ts";
import { useEveryFeature } from "./every-feature.ts";

const SYSTEM_COLUMNS = ["tableoid", "xmin", "xmax", "cmin", "cmax", "ctid"];
const AWKWARD_NAMES = ["constructor", "toString", "A b", 'a"b', "a'b", "a\\b", "100%s", "$1", "a.b", "ü".repeat(31)];

const sqlFiles = readdirSync("sql", { recursive: true })
  .filter((path) => path.endsWith(".sql") && !path.startsWith("migrations"))
  .map((path) => ({ path, text: readFileSync(`sql/${path}`, "utf8").replace(/^\s*--.*$/gm, "") }));

const functionsOnTheTable = sqlFiles
  .flatMap(({ text }) => text.split(/(?=^create )/m))
  .filter((text) => /^create (or replace )?function/.test(text))
  .filter((text) => /@notifications(_name)?@|\b(old|new)_rows\b|pgbell\.inbox\(/.test(text));

/** Every word of the functions that can see the user's columns: parameters, variables, aliases and keywords alike. */
const identifiers = [...new Set(functionsOnTheTable.join().match(/\b[a-z][a-z\d_]*/g))].filter(
  (name) => !Object.hasOwn(COLUMNS, name) && !SYSTEM_COLUMNS.includes(name) && !name.startsWith("pgbell_"),
);

const quoted = (name) => `"${name.replaceAll('"', '""')}"`;
/** A `cid` has no order or cast, and equals only its own kind, so a query that takes such a column for something else fails. */
const addColumns = (names) => `alter table notifications ${names.map((name) => `add ${quoted(name)} cid`).join()};`;

describe("by construction", () => {
  test("in a function that reads the user's table, a name is never ambiguous between a variable and a column", () => {
    const readsTheTable = /(from|join|update|into) (@notifications@|old_rows|new_rows|pgbell\.inbox\()/;
    // A function in the language SQL has no such directive, so it calls its parameters by number.
    const isGuarded = /#variable_conflict use_|language sql .*\$\d/s;
    const unguarded = functionsOnTheTable
      .filter((text) => readsTheTable.test(text) && !isGuarded.test(text))
      .map((text) => /pgbell\.\w+/.exec(text)[0]);
    expect(functionsOnTheTable.length).toBeGreaterThan(20);
    expect(unguarded).toEqual([]);
  });

  test("the SQL is plain ASCII, which every encoding can hold", () => {
    expect(
      sqlFiles.filter(({ path }) => /\P{ASCII}/u.test(readFileSync(`sql/${path}`, "utf8"))).map(({ path }) => path),
    ).toEqual([]);
  });

  test("a backslash stands only in an E'' string, which means the same in every string style", () => {
    const plainStrings = sqlFiles.flatMap(({ path, text }) =>
      [...text.matchAll(/--.*|\bE'(?:[^'\\]|\\.|'')*'|('(?:[^']|'')*')/g)]
        .filter(([, plain]) => plain?.includes("\\"))
        .map(([plain]) => `${path}: ${plain}`),
    );
    expect(plainStrings).toEqual([]);
  });
});

test("extra columns may have any name, even each word of pgbell's own SQL", async () => {
  const db = await createDatabase();
  const names = [...identifiers, ...AWKWARD_NAMES];
  await db.sql.unsafe(`${addColumns(names)} alter table notifications add _secret text default 'hush'`);
  const { sent } = await useEveryFeature(db, Object.fromEntries(names.map((name) => [name, "1"])));
  expect(sent).not.toContain("hush");
});

test("an adopted table's columns may have any name, and stay hidden", async () => {
  const db = await createDatabase({ migrated: false });
  await db.sql.unsafe(`${laravelTable("bigint", "jsonb")} ${addColumns([...identifiers, ...AWKWARD_NAMES])}`);
  await db.sql`alter table notifications alter created_at type timestamp`;
  await migrateDb(db, { adopt: true });
  const { row } = await useEveryFeature(db);
  expect(Object.keys(row).sort()).toEqual(Object.keys(COLUMNS).sort());
});

test("extra columns may have any type", async () => {
  const db = await createDatabase();
  await db.sql.unsafe(`
    create schema elsewhere;
    create extension citext schema elsewhere;
    create extension hstore schema elsewhere;
    create type elsewhere.mood as enum ('calm', 'glad');
    create type elsewhere.pair as (a integer, b text);
    create domain elsewhere.code as varchar(3) not null default 'std' check (value <> '');
    create domain elsewhere.short_code as elsewhere.code check (length(value) < 4);
    create domain elsewhere.document as jsonb;
    alter table notifications
      add email elsewhere.citext, add labels elsewhere.hstore, add mood elsewhere.mood, add moods elsewhere.mood[],
      add pair elsewhere.pair not null default row(0, ''), add code elsewhere.short_code, add document elsewhere.document,
      add raw json, add markup xml, add bytes bytea, add span interval, add day date, add days daterange,
      add grid integer[][], add words tsvector, add bits bit(3), add address inet, add ratio float8, add padded char(3),
      add ordinal serial, add serial_number bigint generated always as identity,
      add kind_length integer generated always as (length(type)) stored, add _secret json default '"hush \\u0000"'`);
  const { call, sent } = await useEveryFeature(db, {
    email: "Ada@example.com",
    mood: "glad",
    moods: ["calm"],
    pair: { a: 1, b: null },
    code: "abc",
    document: { a: [1] },
    raw: { b: null },
    markup: "<a/>",
    bytes: "\\x00ff",
    span: "1 day",
    day: "2026-03-04",
    days: "[2026-03-04,2026-03-05)",
    grid: [[1], [2]],
    words: "'bell'",
    bits: "101",
    address: "10.0.0.1",
    ratio: "NaN",
    padded: "abc",
  });
  expect(sent).not.toContain("hush");
  for (const filter of ["email=ada@EXAMPLE.com", "mood=glad", "code=abc", "span=24:00", "day=2026-03-04"]) {
    const { items } = await call(`GET /api/notifications?where.${filter}`);
    expect(items.map(({ type }) => type).sort(), filter).toEqual(["once", "posted"]);
  }
});

test("the settings of the database make no difference", async () => {
  const db = await createDatabase({ migrated: false });
  const settings = {
    standard_conforming_strings: "off",
    backslash_quote: "off",
    default_transaction_isolation: "serializable",
    datestyle: "SQL, DMY",
    intervalstyle: "sql_standard",
    timezone: "Asia/Kolkata",
    extra_float_digits: "-15",
    bytea_output: "escape",
    array_nulls: "off",
    transform_null_equals: "on",
    quote_all_identifiers: "on",
    client_encoding: "LATIN1",
    search_path: "elsewhere",
  };
  for (const [name, value] of Object.entries(settings)) {
    await db.admin.unsafe(`alter database ${db.name} set ${name} = '${value}'`);
  }
  await migrateDb(db);
  // The app's own sessions keep the other settings, under which the triggers and functions then run.
  const connection = {
    search_path: "public",
    client_encoding: "UTF8",
    default_transaction_isolation: "read committed",
  };
  const sql = connectSql(db.url, { connection });
  const insert = (recipient, columns) => db.insert(recipient, columns, sql);
  await sql`alter table notifications add _secret text default 'hush'`;
  const { row, sent } = await useEveryFeature({ ...db, sql, insert });
  expect(row.created_at).toMatch(/^\d{4}-\d\d-\d\dT[\d:.]+\+00:00$/);
  expect(sent).not.toContain("hush");
  expect(await migrateDb(db)).toEqual([]);
});

test.each(["SQL_ASCII", "LATIN1"])("a database in %s works", async (encoding) => {
  const db = await createDatabase({ migrated: false, clauses: `encoding '${encoding}' locale 'C'` });
  await migrateDb(db);
  await db.sql`alter table notifications add _secret text default 'hush'`;
  expect((await useEveryFeature(db)).sent).not.toContain("hush");
});
