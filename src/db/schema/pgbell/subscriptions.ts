import { boolean, index, primaryKey, text } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/** Who follows which topic. pgbell.publish sends to them. */
export const subscriptions = pgbell.table(
  "subscriptions",
  {
    topic: text("topic").notNull(),
    notifiableType: text("notifiable_type").notNull().default("user"),
    notifiableId: text("notifiable_id").notNull(),
    createdAt: instant("created_at").notNull().defaultNow(),
    /** The follower has unfollowed. */
    muted: boolean("muted").notNull().default(false),
  },
  (table) => [
    primaryKey({ name: "subscriptions_pkey", columns: [table.topic, table.notifiableId, table.notifiableType] }),
    index("subscriptions_recipient_idx").on(table.notifiableId, table.notifiableType),
  ],
);
