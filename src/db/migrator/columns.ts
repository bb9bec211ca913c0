import { ID_TYPES } from "./sources.ts";

export const ZONELESS = "timestamp without time zone";
export const ZONED = "timestamp with time zone";
const TIMES = [ZONED, ZONELESS];
export const TEXTS = ["text", "character varying"];

export interface ColumnRule {
  /** The types that it has in a table that pgbell made; the first is that of a new column. */
  own: readonly [string, ...string[]];
  /** The types that an adopted table may have. */
  adoptable: readonly string[];
  /** Adoption cannot add it. */
  required?: boolean;
  /** As SQL. */
  default?: string;
  /** Null has a meaning. */
  nullable?: boolean;
  /** What pgbell does with its values. Adoption asks before it gives an app's column of this name that meaning. */
  effect?: string;
}

const time = (rule: Partial<ColumnRule>): ColumnRule => ({ own: [ZONED], adoptable: TIMES, ...rule });

/** It has no cast and no quoted text, which drizzle-kit would cut off, and stands as Postgres prints it, so ORMs see no change. */
const TIME_ORDERED_UUID =
  "uuid_in(textout((OVERLAY(lpad(to_hex(int8((EXTRACT(epoch FROM clock_timestamp()) * 4096000.0))), 15, chr(48))" +
  " PLACING chr(55) FROM 13 FOR 0) || substr(textin(uuid_out(gen_random_uuid())), 20))))";

/** The columns of the table, in their order. */
export const COLUMNS: Readonly<Record<string, ColumnRule>> = {
  id: { own: ["uuid"], adoptable: ["uuid"], required: true, default: TIME_ORDERED_UUID },
  notifiable_type: { own: ["text"], adoptable: TEXTS, default: "'user'" },
  notifiable_id: {
    own: [...ID_TYPES, "integer"],
    adoptable: ["bigint", "integer", "smallint", "uuid", ...TEXTS, "character"],
    required: true,
  },
  type: { own: ["text"], adoptable: TEXTS, required: true },
  data: { own: ["jsonb"], adoptable: ["jsonb", "json", ...TEXTS], default: "'{}'" },
  read_at: time({ nullable: true }),
  seen_at: time({ nullable: true }),
  clicked_at: time({ nullable: true }),
  archived_at: time({ nullable: true }),
  deliver_at: time({ nullable: true, effect: "hides a row until that time, and then clears the value" }),
  surfaced_at: time({ nullable: true, adoptable: [ZONED] }),
  expires_at: time({ nullable: true, effect: "deletes a row at that time" }),
  dedupe_key: { own: ["text"], adoptable: TEXTS, nullable: true, effect: "makes it unique in each recipient's rows" },
  batch_id: { own: ["bigint"], adoptable: ["bigint"], nullable: true },
  via: {
    own: ["text[]"],
    adoptable: ["text[]"],
    nullable: true,
    effect: "sends new rows to the channels that it names",
  },
  created_at: time({ default: "now()" }),
  updated_at: time({ default: "now()" }),
};

export const isOwnColumn = (name: string): boolean => Object.hasOwn(COLUMNS, name);

/** By the conventions of Laravel, Rails, Django, Prisma, Sequelize and TypeORM. */
export const marksSoftDeletion = (name: string): boolean => /^(deleted|discarded)_?at$/i.test(name);

export const defaultOf = (column: string): string | undefined => COLUMNS[column]?.default;
