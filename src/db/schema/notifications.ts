import { bigint, jsonb, pgTable, text } from "drizzle-orm/pg-core";
import { instant, timeOrderedId } from "./columns.ts";

/** The columns of sql/notifications.sql. Spread them into a table of your own to add columns or change the id's type. */
export function notificationColumns() {
  return {
    id: timeOrderedId(),
    notifiableType: text("notifiable_type").notNull().default("user"),
    notifiableId: text("notifiable_id").notNull(),
    type: text("type").notNull(),
    data: jsonb("data").notNull().default({}),
    readAt: instant("read_at"),
    seenAt: instant("seen_at"),
    clickedAt: instant("clicked_at"),
    archivedAt: instant("archived_at"),
    deliverAt: instant("deliver_at"),
    surfacedAt: instant("surfaced_at"),
    expiresAt: instant("expires_at"),
    dedupeKey: text("dedupe_key"),
    batchId: bigint("batch_id", { mode: "number" }),
    via: text("via").array(),
    createdAt: instant("created_at").notNull().defaultNow(),
    updatedAt: instant("updated_at").notNull().defaultNow(),
  };
}

export const notifications = pgTable("notifications", notificationColumns());
