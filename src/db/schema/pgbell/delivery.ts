import { sql } from "drizzle-orm";
import { bigint, boolean, check, index, integer, jsonb, primaryKey, text, uuid } from "drizzle-orm/pg-core";
import { instant, timeOrderedId } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/** A recipient's addresses. There may be several on one channel, and each gets a delivery of its own. */
export const routes = pgbell.table(
  "routes",
  {
    notifiableType: text("notifiable_type").notNull().default("user"),
    notifiableId: text("notifiable_id").notNull(),
    channel: text("channel").notNull(),
    address: text("address").notNull(),
    options: jsonb("options").notNull().default({}),
    /** Set when the provider says that the address is gone. */
    disabledAt: instant("disabled_at"),
    disabledReason: text("disabled_reason"),
    createdAt: instant("created_at").notNull().defaultNow(),
    /** When a device last registered itself. Null for a route that the app made. */
    registeredAt: instant("registered_at"),
    /** The wall of the token that registered the device. It gets no row from outside it. */
    scope: jsonb("scope"),
    /** The only tenant whose rows go here, or `*` for all. `set_tenant_column` adds it to the primary key. */
    tenant: text("tenant").notNull().default("*"),
  },
  (table) => [
    // A bounce names only the mailbox, and a device that changes hands only itself.
    index("routes_by_mailbox")
      .using("hash", sql`lower(btrim(coalesce(substring(address, '<([^<>]*)>'), address)))`)
      .where(sql`channel = 'mail'`),
    index("routes_by_device").using("hash", table.address).where(sql`channel in ('webpush', 'fcm')`),
    primaryKey({
      name: "routes_pkey",
      columns: [table.notifiableId, table.notifiableType, table.channel, table.address],
    }),
    check("routes_address_has_1_to_2048_bytes", sql`octet_length(address) between 1 and 2048`),
    check("routes_options_are_an_object", sql`jsonb_typeof(options) = 'object'`),
  ],
);

export const templates = pgbell.table(
  "templates",
  {
    type: text("type").notNull().default("*"),
    channel: text("channel").notNull().default("*"),
    locale: text("locale").notNull().default(""),
    subject: text("subject"),
    body: text("body"),
    options: jsonb("options").notNull().default({}),
  },
  (table) => [
    primaryKey({ name: "templates_pkey", columns: [table.type, table.channel, table.locale] }),
    check("templates_options_are_an_object", sql`jsonb_typeof(options) = 'object'`),
  ],
);

/** Addresses that get no messages, however they are found. */
export const blocks = pgbell.table(
  "blocks",
  {
    channel: text("channel").notNull().default("mail"),
    /** For mail, the bare mailbox in lower case. */
    address: text("address").notNull(),
    /** For a mailbox whose domain is in punycode, the same in Unicode, which SQL cannot work out. */
    alias: text("alias"),
    reason: text("reason"),
    createdAt: instant("created_at").notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ name: "blocks_pkey", columns: [table.channel, table.address] }),
    index("blocks_by_alias").on(table.channel, table.alias).where(sql`alias is not null`),
  ],
);

/** The queue and its record: one message to one address. It has no foreign key, which would make writers wait. */
export const deliveries = pgbell.table(
  "deliveries",
  {
    /** Ordered by time, so it pages. Receivers deduplicate on it. */
    id: timeOrderedId(),
    /** Null for a digest. */
    notificationId: uuid("notification_id"),
    /** Both are null for a bare address. */
    notifiableType: text("notifiable_type"),
    notifiableId: text("notifiable_id"),
    type: text("type").notNull(),
    channel: text("channel").notNull(),
    /** Null until the first attempt. It may be a credential: mask it before showing it. */
    address: text("address"),
    /** `failed` is a dead letter. `digested` has the fate of the delivery `digest_id`. */
    state: text("state", {
      enum: ["scheduled", "queued", "sending", "sent", "failed", "skipped", "cancelled", "digested"],
    })
      .notNull()
      .default("queued"),
    /** Why it waits or was not sent: a code, and a sentence. */
    reason: text("reason"),
    detail: text("detail"),
    attempts: integer("attempts").notNull().default(0),
    /** Those since it was last retried by hand. They set the backoff. */
    failures: integer("failures").notNull().default(0),
    /** The last 50 attempts, oldest first: {attempt, at, outcome, error, ms}. */
    history: jsonb("history").notNull().default([]),
    providerId: text("provider_id"),
    /** The row of `deliver()`, which is not in `notifications`. It may hold secrets, in its hidden columns. */
    payload: jsonb("payload"),
    /** The first delivery of the same message, which went to another of the recipient's addresses. */
    siblingOf: uuid("sibling_of"),
    fallbackOf: uuid("fallback_of"),
    digestId: uuid("digest_id"),
    /** On a digest: the type of the rule that collects it. */
    digestKey: text("digest_key"),
    /** The type of the rule against whose cap it counts. */
    capKey: text("cap_key"),
    /** Siblings and fallbacks keep the time of the delivery that they come from. */
    createdAt: instant("created_at").notNull().defaultNow(),
    /** What a rule's delay and digest window count from. */
    dueAt: instant("due_at").notNull().defaultNow(),
    /** When a worker next looks at it; while `sending`, the end of the lease. */
    runAt: instant("run_at").default(sql`clock_timestamp()`),
    /** When it passed the rules and got its address. */
    routedAt: instant("routed_at"),
    finishedAt: instant("finished_at"),
    /** How often the provider's account refused it, which costs no attempt. */
    handedBack: integer("handed_back").notNull().default(0),
    /** Since when it has waited behind an address that does not answer. */
    silentSince: instant("silent_since"),
    /** It is large, or slow to load, so a node takes it up by itself. */
    large: boolean("large").notNull().default(false),
    /** A copy of its rule's, for the order of the queue. */
    priority: integer("priority").notNull().default(0),
    /** Raised each time that it changes hands, so that a late outcome changes nothing. */
    lease: integer("lease").notNull().default(0),
    /** The `pgbell.pause_key` of the pause that it waits behind. */
    pausedBy: text("paused_by"),
    /** A setting has changed since a node last decided on it. */
    recheck: boolean("recheck").notNull().default(false),
    /** That of its row. */
    tenant: text("tenant"),
  },
  (table) => [
    // Naming run_at in these two keeps the planner from using them for other queries, whatever the statistics say.
    index("deliveries_queue")
      .on(table.channel, table.large, table.priority, table.runAt)
      .where(sql`state = 'queued' and run_at is not null`),
    index("deliveries_held").on(table.runAt).where(sql`state in ('scheduled', 'sending') and run_at is not null`),
    index("deliveries_paused")
      .on(table.pausedBy, table.handedBack, table.id.desc().nullsFirst())
      .where(sql`paused_by is not null and state = 'queued'`),
    index("deliveries_by_notification").on(table.notificationId).where(sql`notification_id is not null`),
    index("deliveries_by_recipient").on(table.notifiableId, table.id),
    index("deliveries_by_channel").on(table.channel, table.id),
    index("deliveries_by_state").on(table.state, table.id),
    index("deliveries_finished").on(table.finishedAt).where(sql`finished_at is not null`),
    // For a campaign's funnel: these have no row in `notifications` to lead to them. Adoption may rename the column.
    index("deliveries_unstored_by_batch")
      .on(sql`coalesce(payload ->> 'pgbell_batch_id', payload ->> 'batch_id')`)
      .where(sql`payload is not null`),
    // For bounces. SMTP reports none, and its ids, which are in angle brackets, are left out.
    index("deliveries_by_provider_id").on(table.providerId).where(sql`channel = 'mail' and provider_id not like '<%'`),
    index("deliveries_siblings").on(table.siblingOf).where(sql`sibling_of is not null`),
    index("deliveries_digested").on(table.digestId).where(sql`digest_id is not null`),
    index("deliveries_open_digests")
      .on(table.notifiableId)
      .where(sql`digest_key is not null and routed_at is null and finished_at is null`),
    index("deliveries_capped").on(table.notifiableId, table.routedAt).where(sql`cap_key is not null`),
  ],
);

/** What writers and workers leave for later, so that they need neither read nor lock the queue. */
export const deliverySignals = pgbell.table(
  "delivery_signals",
  {
    seq: bigint("seq", { mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    kind: text("kind", { enum: ["inserted", "due", "surfaced", "deleted", "ended", "review", "resumed"] }).notNull(),
    /** A delivery for `ended`, the last one that was dealt with for `review`, else a notification. */
    id: uuid("id"),
    /** For `review`: whose waiting deliveries to look at again. Null stands for everybody. */
    notifiableType: text("notifiable_type"),
    notifiableId: text("notifiable_id"),
    at: instant("at").notNull().defaultNow(),
    /** A signal that could not be acted on waits until `retry_at`, and `error` says why. */
    failures: integer("failures").notNull().default(0),
    retryAt: instant("retry_at"),
    error: text("error"),
    /** For `review`, the type whose rule has changed; for `resumed`, the pause. */
    subject: text("subject"),
    /** For `review`: the tenant whose setting has changed. */
    tenant: text("tenant"),
    /** Higher ones are acted on first. */
    rank: integer("rank").notNull().default(0),
  },
  (table) => [
    index("delivery_signals_by_rank").on(table.rank.desc().nullsFirst(), table.seq),
    index("delivery_signals_by_id").on(table.id).where(sql`kind <> 'deleted'`),
  ],
);

/** When some node last had each channel turned on. */
export const deliveryChannels = pgbell.table("delivery_channels", {
  channel: text("channel").primaryKey(),
  offeredAt: instant("offered_at").notNull().defaultNow(),
  /** Since when some node has had it, without a gap as long as the maximum age. */
  servedSince: instant("served_since").notNull().defaultNow(),
});

/** Do not send to this account or address before `until`. All nodes honour it. */
export const pauses = pgbell.table(
  "pauses",
  {
    channel: text("channel").notNull(),
    scope: text("scope", { enum: ["account", "address", "rate"] }).notNull(),
    /** An address can be longer than an index holds. Empty in the other scopes. */
    addressHash: text("address_hash").notNull().default(""),
    /** It may be a credential: mask it before showing it. */
    address: text("address"),
    reason: text("reason").notNull(),
    detail: text("detail"),
    since: instant("since").notNull().defaultNow(),
    until: instant("until").notNull(),
    /** When a delivery that the account has never refused may probe it. */
    untriedUntil: instant("untried_until"),
    /** The provider named the time, so a node that starts does not cut it short. */
    waitWasAsked: boolean("wait_was_asked").notNull().default(false),
    /** The first, and each probe's since. */
    failures: integer("failures").notNull().default(0),
    /** The one delivery that was let through after `until`. */
    probeId: uuid("probe_id"),
    /** For a rate: how many were sent lately, by the second at which they stop counting. */
    sent: jsonb("sent").notNull().default({}),
  },
  (table) => [primaryKey({ name: "pauses_pkey", columns: [table.channel, table.scope, table.addressHash] })],
);

/** The one key that signs unsubscribe links, so that all nodes agree on it without a setting. */
export const unsubscribeKeys = pgbell.table("unsubscribe_keys", {
  single: boolean("single").primaryKey().default(true),
  secret: text("secret").notNull().default(sql`gen_random_uuid()::text || gen_random_uuid()::text`),
});
