import { sql } from "drizzle-orm";
import { bigint, boolean, index, integer, interval, jsonb, primaryKey, text, uuid } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/** What pgbell.watch was told. It holds names and no references, so that the user can drop and restore what they name. */
export const watchDefinitions = pgbell.table("watch_definitions", {
  type: text("type").primaryKey(),
  viewName: text("view_name").notNull(),
  /** One {table, trigger, keys, recipients} for each watched table; the last two list its columns. */
  sources: jsonb("sources").notNull(),
  every: interval("every"),
  keep: boolean("keep").notNull(),
  timeout: interval("timeout").notNull(),
  /** The session's zone at the first call. It never changes, since a key that holds a time must keep its spelling. */
  timeZone: text("time_zone").notNull(),
  createdAt: instant("created_at").notNull().defaultNow(),
  lookedAt: instant("looked_at"),
  /** When `every`, or else a trigger's mark, next asks for a look at the whole view. */
  nextLookAt: instant("next_look_at"),
  /** A trigger's mark causes no look at the whole view before then. */
  throttledUntil: instant("throttled_until"),
  /** After a timeout, the watch rests until then. */
  restsUntil: instant("rests_until"),
});

/** What triggers append: the keys and recipients to look at again. With neither, the whole view. */
export const watchChanges = pgbell.table(
  "watch_changes",
  {
    type: text("type").notNull(),
    /** -1 for a mark: a trigger's request for a look at the whole view, which is throttled. */
    failures: integer("failures").notNull().default(0),
    id: bigint("id", { mode: "number" }).notNull().generatedAlwaysAsIdentity(),
    keys: text("keys").array(),
    recipients: text("recipients").array(),
    createdAt: instant("created_at").notNull().defaultNow(),
    retryAt: instant("retry_at"),
    error: text("error"),
  },
  // The one index, since writers pay for each.
  (table) => [primaryKey({ name: "watch_changes_pkey", columns: [table.type, table.failures, table.id] })],
);

/** The rows of each view as last seen. This decides what is new, so a dismissed notification does not return. */
export const watchRows = pgbell.table(
  "watch_rows",
  {
    type: text("type").notNull(),
    key: text("key").notNull(),
    notifiableId: text("notifiable_id").notNull(),
    notifiableType: text("notifiable_type").notNull(),
    /** `new` until it is `sent`; `preexisting` if it was there before the watch, and is not to be sent. */
    state: text("state").notNull(),
    /** The hash of the row's columns. Null once the row has left the view. */
    hash: bigint("hash", { mode: "bigint" }),
    notificationId: uuid("notification_id"),
    /** The hash of each column as last written, so that an update leaves the others alone. */
    writtenHashes: jsonb("written_hashes"),
    /** Since when the notification is behind the view; null if it is not. */
    changedAt: instant("changed_at"),
    /** The columns to write, until they are written. */
    draft: jsonb("draft"),
    failures: integer("failures").notNull().default(0),
    retryAt: instant("retry_at"),
    error: text("error"),
    /** What the view gives in the tenant column, or `*`. */
    tenant: text("tenant").notNull().default("*"),
  },
  (table) => [
    primaryKey({
      name: "watch_rows_pkey",
      columns: [table.type, table.key, table.notifiableId, table.notifiableType, table.tenant],
    }),
    index("watch_rows_by_recipient").on(table.notifiableId, table.type),
    index("watch_rows_unwritten").on(table.type, table.failures, table.changedAt).where(sql`changed_at is not null`),
  ],
);
