import { quoteName, quoteText, readSqlFolder, tableName } from "./sources.ts";

/** What was decided when a table was adopted. It is kept on the table, so that it outlives an uninstall. */
export interface Adoption {
  /** The zone of the times that are stored without one. */
  timeZone: string;
  /** `pgbell_batch_id` where `batch_id` is the user's own. */
  batchColumn: string;
}

/** What the SQL files need to know of the user's table. */
export interface TableShape {
  schema: string;
  idType: string;
  adopted?: (Adoption & { zonelessCreatedAt: boolean; dataIsJsonb: boolean }) | undefined;
}

export const batchColumnOf = (shape: TableShape): string => shape.adopted?.batchColumn ?? "batch_id";

/** The timestamptz that lists sort by, in a form that an index can hold. Adopted rows may have no `created_at`. */
export function listedAt({ adopted }: TableShape, prefix = ""): string {
  if (!adopted) return `coalesce(${prefix}surfaced_at, ${prefix}created_at)`;
  const zone = adopted.zonelessCreatedAt ? ` at time zone ${quoteText(adopted.timeZone)}` : "";
  return `coalesce(${prefix}surfaced_at, ${prefix}created_at${zone}, to_timestamp(0))`;
}

/** Fills in the @placeholders@ of an SQL file. sql/README.md lists them, with their reasons. */
export function fillIn(text: string, shape: TableShape): string {
  const { schema, idType, adopted } = shape;
  const triggerNames = readSqlFolder("triggers").map(({ name }) => quoteText(name));
  const values: Record<string, string> = {
    notifications: tableName(schema),
    notifications_name: quoteText(tableName(schema)),
    user_search_path: [...new Set(["pg_catalog", schema, "public", "pg_temp"])].map(quoteName).join(", "),
    trigger_names: `array[${triggerNames.join(", ")}]::name[]`,
    // A bare `character` would mean one character.
    id_type: idType === "character" ? "bpchar" : idType,
    adopted: String(adopted !== undefined),
    time_zone: quoteText(adopted?.timeZone ?? "UTC"),
    listed_at: listedAt(shape, "n."),
    batch_id: batchColumnOf(shape),
    data: adopted?.dataIsJsonb === false ? "pgbell.parse_data(n.data::text)" : "n.data",
  };
  return substitute(text, values);
}

export function substitute(text: string, values: Record<string, string>): string {
  return text.replace(/@([a-z_]+)@/g, (placeholder, name: string) => values[name] ?? placeholder);
}
