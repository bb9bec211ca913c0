import { sql } from "drizzle-orm";
import { boolean, check, integer, text } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

export const migrations = pgbell.table("migrations", {
  name: text("name").primaryKey(),
  hash: text("hash").notNull(),
  appliedAt: instant("applied_at").notNull().defaultNow(),
});

/** One row: what the migrator last put in place. */
export const installation = pgbell.table(
  "installation",
  {
    singleton: boolean("singleton").primaryKey().default(true),
    version: integer("version").notNull(),
    /** Always equal to `version`. Nodes of versions 1 and 2 go by it when they refuse a newer schema. */
    oldestCompatibleVersion: integer("oldest_compatible_version").notNull(),
    functionsHash: text("functions_hash").notNull(),
    /** The functions, views and triggers that pgbell defined: an upgrade may drop these, and a start restores them. */
    objects: text("objects").array().notNull(),
    tableSchema: text("table_schema").notNull(),
    idType: text("id_type").notNull(),
  },
  (table) => [check("installation_singleton", sql`${table.singleton}`)],
);
