import { sql } from "drizzle-orm";
import { boolean, check, integer, interval, jsonb, primaryKey, text, time } from "drizzle-orm/pg-core";
import { pgbell } from "./namespace.ts";

/** What a recipient has chosen. `*` stands for any type or channel; the most specific row that has a setting wins. */
export const preferences = pgbell.table(
  "preferences",
  {
    notifiableType: text("notifiable_type").notNull().default("user"),
    notifiableId: text("notifiable_id").notNull(),
    type: text("type").notNull().default("*"),
    channel: text("channel").notNull().default("*"),
    enabled: boolean("enabled"),
    digest: text("digest", { enum: ["daily", "weekly", "never"] }),
    /** The tenant that it is for, or `*` for all. */
    tenant: text("tenant").notNull().default("*"),
  },
  (table) => [
    primaryKey({
      name: "preferences_pkey",
      columns: [table.notifiableId, table.notifiableType, table.type, table.channel, table.tenant],
    }),
    check("digest_is_daily_weekly_or_never", sql`digest in ('daily', 'weekly', 'never')`),
  ],
);

/** A recipient's time zone, language, quiet hours and time for digests. Nobody needs a row here. */
export const recipients = pgbell.table(
  "recipients",
  {
    notifiableType: text("notifiable_type").notNull().default("user"),
    notifiableId: text("notifiable_id").notNull(),
    timezone: text("timezone"),
    locale: text("locale"),
    quietFrom: time("quiet_from"),
    quietTo: time("quiet_to"),
    /** These two are for templates. */
    name: text("name"),
    data: jsonb("data").notNull().default({}),
    digestAt: time("digest_at").notNull().default("08:00"),
    digestDay: integer("digest_day").notNull().default(1),
  },
  (table) => [
    primaryKey({ name: "recipients_pkey", columns: [table.notifiableId, table.notifiableType] }),
    // An unknown zone raises its error here, and not later in a worker.
    check("timezone_is_known", sql`timezone is null or timezone(timezone, timestamp '2000-01-01') is not null`),
    check("name_has_up_to_255_characters", sql`length(name) <= 255`),
    check(
      "data_is_an_object_of_up_to_16_kib",
      sql`jsonb_typeof(data) = 'object' and octet_length(data::text) <= 16384`,
    ),
    check("quiet_hours_have_two_ends", sql`(quiet_from is null) = (quiet_to is null) and quiet_from <> quiet_to`),
    check("digest_day_is_1_to_7", sql`digest_day between 1 and 7`),
  ],
);

/** How a type is sent on a channel. A null setting is taken from the next more general rule: see pgbell.rule_for. */
export const rules = pgbell.table(
  "rules",
  {
    type: text("type").notNull().default("*"),
    channel: text("channel").notNull().default("*"),
    label: text("label"),
    byDefault: boolean("by_default"),
    enabled: boolean("enabled"),
    locked: boolean("locked"),
    delay: interval("delay"),
    skipIf: text("skip_if", { enum: ["seen", "read", "never"] }),
    fallback: text("fallback"),
    digest: interval("digest"),
    cap: integer("cap"),
    capWindow: interval("cap_window"),
    quietHours: boolean("quiet_hours"),
    priority: integer("priority"),
    /** The app's definitions wrote it, and will overwrite or delete it. */
    fromCode: boolean("from_code").notNull().default(false),
    /** The tenant that it is for, or `*` for all. */
    tenant: text("tenant").notNull().default("*"),
  },
  (table) => [
    primaryKey({ name: "rules_pkey", columns: [table.type, table.channel, table.tenant] }),
    check("type_and_channel_are_not_empty", sql`type <> '' and channel <> ''`),
    check("by_default_needs_a_side_channel", sql`not (by_default and channel in ('*', 'inbox'))`),
    check("locked_cannot_be_disabled", sql`not (locked and not enabled)`),
    check("delay_is_0_to_1_year", sql`delay between interval '0' and interval '366 days'`),
    check("skip_if_is_seen_read_or_never", sql`skip_if in ('seen', 'read', 'never')`),
    check("fallback_is_another_side_channel", sql`fallback not in (channel, '', '*', 'inbox')`),
    check("digest_is_0_to_1_year", sql`digest between interval '0' and interval '366 days'`),
    check("cap_is_positive", sql`cap > 0`),
    check("cap_window_is_positive_up_to_1_year", sql`cap_window > interval '0' and cap_window <= interval '366 days'`),
    check(
      "inbox_takes_no_delivery_settings",
      sql`channel <> 'inbox' or num_nonnulls(delay, skip_if, fallback, digest, cap, cap_window, quiet_hours) = 0`,
    ),
  ],
);
