// The table that pgbell makes. The migrator and the models for ORMs are built from this, and so is sql/notifications.sql.
import { COLUMNS, ZONED } from "./columns.ts";
import { tableName } from "./sources.ts";

export const LISTED_AT = "coalesce(surfaced_at, created_at)";

export interface Index {
  name: string;
  unique?: boolean;
  /** Column names, and expressions. */
  keys: string[];
  where?: string;
}

const INBOX_KEYS = ["notifiable_id", "notifiable_type", LISTED_AT, "id"];

export const INDEXES: readonly Index[] = [
  { name: "notifications_inbox_idx", keys: INBOX_KEYS },
  {
    name: "notifications_unread_idx",
    keys: INBOX_KEYS,
    where: "read_at is null and archived_at is null and deliver_at is null",
  },
  // Not partial, so that a plain `on conflict (notifiable_type, notifiable_id, dedupe_key)` finds it.
  { name: "notifications_dedupe_idx", unique: true, keys: ["dedupe_key", "notifiable_id", "notifiable_type"] },
  { name: "notifications_deliver_at_idx", keys: ["deliver_at"], where: "deliver_at is not null" },
  { name: "notifications_expires_at_idx", keys: ["expires_at"], where: "expires_at is not null" },
  { name: "notifications_batch_idx", keys: ["batch_id"], where: "batch_id is not null" },
];

export interface Column {
  name: string;
  type: string;
  isKey: boolean;
  notNull: boolean;
  /** As SQL. */
  default: string | undefined;
}

export const isExpression = (key: string): boolean => key.includes("(");

export function columnsOf(idType: string): Column[] {
  return Object.entries(COLUMNS).map(([name, { own, nullable, default: value }]) => ({
    name,
    type: name === "notifiable_id" ? idType : own[0] === ZONED ? "timestamptz" : own[0],
    isKey: name === "id",
    notNull: !nullable,
    default: value,
  }));
}

/** What follows the table's name in CREATE INDEX. */
export function indexDefinition({ keys, where }: Index): string {
  return `(${keys.map((key) => (isExpression(key) ? `(${key})` : key)).join(", ")})${where ? ` where ${where}` : ""}`;
}

function columnSql({ name, type, isKey, notNull, default: value }: Column): string {
  const comment = isKey
    ? "  -- A version 7 UUID, ordered by time. It is spelled out so that it needs nothing of pgbell.\n"
    : "";
  const constraint = isKey ? " primary key" : notNull ? " not null" : "";
  return `${comment}  ${name} ${type}${constraint}${value ? ` default ${value}` : ""}`;
}

/** The table with its indexes, for this type of `notifiable_id` and, if one is named, in this schema. */
export function tableSql(idType: string, schema?: string): string {
  const table = schema === undefined ? "notifications" : tableName(schema);
  const indexes = INDEXES.map(
    (index) =>
      `create ${index.unique ? "unique " : ""}index if not exists ${index.name}\n  on ${table} ${indexDefinition(index)};\n`,
  );
  return `-- Your table, as \`pgbell migrate\` makes it before it adds the triggers.
-- This runs by itself in psql, any number of times. Add columns, constraints and foreign keys as you like.

create table if not exists ${table} (
${columnsOf(idType).map(columnSql).join(",\n")}
);

${indexes.join("\n")}`;
}
