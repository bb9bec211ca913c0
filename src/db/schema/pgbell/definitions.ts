import { text, uuid } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/** The types that the app defines in code. A node without that code leaves their deliveries and these actions alone. */
export const definitions = pgbell.table("definitions", {
  type: text("type").primaryKey(),
  actions: text("actions").array().notNull(),
});

/** The notifications for which a node is running an action's function. That node renews `until` while it does. */
export const runningActions = pgbell.table("running_actions", {
  notificationId: uuid("notification_id").primaryKey(),
  holder: uuid("holder").notNull(),
  until: instant("until").notNull(),
});
