import { index, uuid } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/**
 * Tells a row that its recipient snoozed from one that its sender scheduled, since both have `deliver_at`. An entry
 * counts only while `until` equals that time, so a sender who schedules the row anew hides it again. It is kept
 * for an hour after that time.
 */
export const snoozes = pgbell.table(
  "snoozes",
  {
    id: uuid("id").primaryKey(),
    until: instant("until").notNull(),
  },
  (table) => [index("snoozes_until_idx").on(table.until)],
);
