// Checking a notification's `data` with any Standard Schema (https://standardschema.dev).
import { PgbellError } from "../shared/errors.ts";
import { isJsonObject } from "../shared/json.ts";

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Result = { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** The part of the Standard Schema interface that pgbell uses. */
export interface Schema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Result | Promise<Result>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export type Actor = string | { id?: string | number; name?: string; avatar?: string | null; [key: string]: unknown };

export interface Button {
  id?: string;
  label: string;
  style?: "primary" | "danger";
  url?: string;
}

/** The keys of `data` that pgbell writes or reads itself. `Item` is the data of one call of a group. */
export interface OwnData<Item = unknown> {
  actor?: Actor;
  actors?: Actor[];
  actor_count?: number;
  count?: number;
  counted_since?: string;
  counted_until?: string;
  items?: Item[];
  thread?: { topic: string; label: string };
  actions?: Button[];
  action_taken?: string;
}

const OWN_KEYS: readonly string[] = [
  "actor",
  "actors",
  "actor_count",
  "count",
  "counted_since",
  "counted_until",
  "items",
  "thread",
  "actions",
  "action_taken",
] satisfies (keyof OwnData)[];
/** A key that no schema names. */
const STRANGER = "pgbell_stranger";
const MAX_ISSUES_SHOWN = 5;

function describe({ issues = [] }: Result): string[] {
  return issues.map(({ message, path = [] }) => {
    const keys = Array.from(path, (part) => String(typeof part === "object" ? part.key : part));
    return `${["data", ...keys].join(".")}: ${message}`;
  });
}

/** A Standard Schema does not list its keys. It names one if it treats that otherwise than a stranger with the same value. */
async function names(schema: Schema, rest: object, [key, value]: [string, unknown]): Promise<boolean> {
  const verdictAs = async (name: string): Promise<string> => {
    const issues = describe(await schema["~standard"].validate({ ...rest, [name]: value }));
    return String(issues.map((issue) => issue.replaceAll(STRANGER, key)).sort());
  };
  return (await verdictAs(key)) !== (await verdictAs(STRANGER));
}

export function invalidData(type: string, fault: string, hint: string, cause?: unknown): PgbellError {
  return new PgbellError("data_invalid", `The data of "${type}" ${fault}.`, { hint, cause });
}

/** The schema's output, with those of pgbell's own keys that the schema does not name. Throws `data_invalid`. */
export async function parseData(type: string, schema: Schema | undefined, data: unknown): Promise<unknown> {
  if (!schema) return data;
  const entries = isJsonObject(data) ? Object.entries(data) : [];
  const own = entries.filter(([key]) => OWN_KEYS.includes(key));
  let result = await schema["~standard"].validate(data);
  if (result.issues && own.length > 0) {
    const rest = Object.fromEntries(entries.filter((entry) => !own.includes(entry)));
    const named: typeof own = [];
    for (const entry of own) if (await names(schema, rest, entry)) named.push(entry);
    result = await schema["~standard"].validate({ ...rest, ...Object.fromEntries(named) });
  }
  if (!result.issues) {
    return own.length > 0 && isJsonObject(result.value)
      ? { ...Object.fromEntries(own), ...result.value }
      : result.value;
  }
  const issues = describe(result).slice(0, MAX_ISSUES_SHOWN).join("; ");
  throw invalidData(
    type,
    `does not pass its schema (${issues})`,
    "Correct the data, or the definition.",
    result.issues,
  );
}
