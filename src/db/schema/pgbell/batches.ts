import { sql } from "drizzle-orm";
import { bigint, index, jsonb, text } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/** A campaign. Deleting it retracts its notifications. */
export const batches = pgbell.table("batches", {
  id: bigint("id", { mode: "number" }).primaryKey().generatedByDefaultAsIdentity(),
  name: text("name"),
  data: jsonb("data").notNull().default({}),
  createdAt: instant("created_at").notNull().defaultNow(),
  /** A hash of the campaign that the console sent as this batch, so that it is not sent twice. */
  campaignHash: text("campaign_hash").unique(),
  /** Older totals are those of an earlier batch with the same id. */
  countedFrom: instant("counted_from").notNull().default(sql`clock_timestamp()`),
});

/**
 * What deleted notifications had added to their batch's figures. Triggers append here, and nodes merge the rows.
 * It has no foreign key, whose lock would set a writer against whoever deletes the batch.
 */
export const batchTotals = pgbell.table(
  "batch_totals",
  {
    id: bigint("id", { mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    batchId: bigint("batch_id", { mode: "number" }).notNull(),
    sent: bigint("sent", { mode: "number" }).notNull(),
    seen: bigint("seen", { mode: "number" }).notNull(),
    read: bigint("read", { mode: "number" }).notNull(),
    clicked: bigint("clicked", { mode: "number" }).notNull(),
    countedAt: instant("counted_at").notNull().default(sql`clock_timestamp()`),
  },
  (table) => [index("batch_totals_batch_idx").on(table.batchId)],
);

/** Batches that are gone, and may have left rows that their deleter could not see. Upkeep deletes those. */
export const deletedBatches = pgbell.table("deleted_batches", {
  id: bigint("id", { mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
  batchId: bigint("batch_id", { mode: "number" }).notNull(),
});
