// An action runs the very text that it shows, so its values are written out, and not sent as parameters.

import { PgbellError } from "../shared/errors.ts";
import { isStorableText } from "../shared/json.ts";

type Value = string | number | boolean | null | undefined | readonly string[] | SqlText;

/** What a terminal would act on when it is pasted, and what would make the statement look like another. */
const NEEDS_ESCAPE = /(?!\n)[\\\p{Control}\p{Bidi_Control}\u2028\u2029]/gu;

export class SqlText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** It means the same whatever `standard_conforming_strings` says. */
function quote(text: string): string {
  if (!isStorableText(text)) {
    throw new PgbellError("value_invalid", "A value holds NUL, or half of a character.", { hint: "Leave it out." });
  }
  const escaped = text.replace(NEEDS_ESCAPE, (character) =>
    character === "\\" ? "\\\\" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  return `${escaped === text ? "" : "E"}'${escaped.replaceAll("'", "''")}'`;
}

function literal(value: Value): string {
  if (value instanceof SqlText) return value.text;
  if (typeof value === "string") return quote(value);
  if (typeof value !== "object" || value === null) return String(value ?? null);
  return value.length > 0 ? `array[${value.map(quote).join(", ")}]` : "'{}'";
}

export function sqlText(parts: TemplateStringsArray, ...values: Value[]): SqlText {
  return new SqlText(parts.map((part, index) => (index === 0 ? "" : literal(values[index - 1])) + part).join(""));
}

/** `, name => value` for each value that is given. The names are the code's own. */
export function namedArguments(values: Readonly<Record<string, Value>>): SqlText {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return new SqlText(given.map(([name, value]) => `, ${name} => ${literal(value)}`).join(""));
}

/** Inserts a row of a table in the schema pgbell, or changes these columns of the one with that key. */
export function upsert(
  table: string,
  key: Readonly<Record<string, Value>>,
  columns: Readonly<Record<string, Value>>,
): SqlText {
  const row = { ...key, ...columns };
  const assignments = Object.keys(columns).map((name) => `${name} = excluded.${name}`);
  return new SqlText(`insert into pgbell.${table} (${Object.keys(row).join(", ")})
values (${Object.values(row).map(literal).join(", ")})
on conflict (${Object.keys(key).join(", ")}) do update set ${assignments.join(", ")}`);
}
