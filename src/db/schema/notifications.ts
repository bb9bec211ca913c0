import { sql } from "drizzle-orm";
import { bigint, jsonb, pgTable, text, timestamp, uuid } from "drizzle-orm/pg-core";

const time = (name: string) => timestamp(name, { withTimezone: true });

/** The columns of sql/notifications.sql. Spread them into a table of your own to add columns or change the id's type. */
export function notificationColumns() {
  return {
    id: uuid("id")
      .primaryKey()
      .default(
        sql`(overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') placing '7' from 13 for 0) || right(gen_random_uuid()::text, 17))::uuid`,
      ),
    notifiableType: text("notifiable_type").notNull().default("user"),
    notifiableId: text("notifiable_id").notNull(),
    type: text("type").notNull(),
    data: jsonb("data").notNull().default({}),
    readAt: time("read_at"),
    seenAt: time("seen_at"),
    clickedAt: time("clicked_at"),
    archivedAt: time("archived_at"),
    deliverAt: time("deliver_at"),
    surfacedAt: time("surfaced_at"),
    expiresAt: time("expires_at"),
    dedupeKey: text("dedupe_key"),
    batchId: bigint("batch_id", { mode: "number" }),
    via: text("via").array(),
    createdAt: time("created_at").notNull().defaultNow(),
    updatedAt: time("updated_at").notNull().defaultNow(),
  };
}

export const notifications = pgTable("notifications", notificationColumns());
