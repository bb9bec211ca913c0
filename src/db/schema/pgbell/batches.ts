import { bigint, jsonb, text, timestamp } from "drizzle-orm/pg-core";
import { pgbell } from "./namespace.ts";

/** A campaign. Deleting it retracts its notifications. */
export const batches = pgbell.table("batches", {
  id: bigint("id", { mode: "number" }).primaryKey().generatedByDefaultAsIdentity(),
  name: text("name"),
  data: jsonb("data").notNull().default({}),
  createdAt: timestamp("created_at", { withTimezone: true }).notNull().defaultNow(),
});
