import { bigint, boolean, index, integer, jsonb, primaryKey, text, uuid } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

/** The one app whose nodes may hold leases. Another takes its place only when no lease is left. */
export const pusherApp = pgbell.table("pusher_app", {
  single: boolean("single").primaryKey().default(true),
  appId: text("app_id").notNull(),
});

/** A node's claim to its memberships. Once it has run out it is never renewed: the node takes a new one. */
export const channelLeases = pgbell.table("channel_leases", {
  id: uuid("id").primaryKey(),
  /** Of the node's latest report, so that a delayed one cannot undo it. */
  version: bigint("version", { mode: "number" }).notNull(),
  expiresAt: instant("expires_at").notNull(),
  /** How many of the node's sockets are in a channel. */
  connections: integer("connections").notNull().default(0),
});

/** Memberships: how many sockets a user has in a channel on one node. Outside presence channels `user_id` is empty. */
export const channelMemberships = pgbell.table(
  "channel_seats",
  {
    channel: text("channel").notNull(),
    userId: text("user_id").notNull(),
    leaseId: uuid("lease_id").notNull(),
    sockets: integer("sockets").notNull(),
  },
  (table) => [
    primaryKey({ name: "channel_seats_pkey", columns: [table.channel, table.userId, table.leaseId] }),
    index("channel_seats_by_lease").on(table.leaseId, table.channel, table.userId),
  ],
);

/** Lives from a user's first membership in a presence channel to the last. */
export const channelMembers = pgbell.table(
  "channel_members",
  {
    channel: text("channel").notNull(),
    userId: text("user_id").notNull(),
    userInfo: jsonb("user_info"),
    joinedAt: instant("joined_at").notNull().defaultNow(),
  },
  (table) => [primaryKey({ name: "channel_members_pkey", columns: [table.channel, table.userId] })],
);

/** Joins and leaves that the hook `on_presence` has yet to be told. */
export const presenceChanges = pgbell.table("presence_changes", {
  id: bigint("id", { mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
  event: text("event").notNull(),
  channel: text("channel").notNull(),
  userId: text("user_id").notNull(),
  userInfo: jsonb("user_info"),
});

/** Events of cache channels. Writers insert and never update, so they never wait for each other; the highest id counts. */
export const channelCache = pgbell.table(
  "channel_cache",
  {
    channel: text("channel").notNull(),
    id: bigint("id", { mode: "number" }).generatedAlwaysAsIdentity(),
    message: text("message").notNull(),
    createdAt: instant("created_at").notNull().defaultNow(),
  },
  (table) => [primaryKey({ name: "channel_cache_pkey", columns: [table.channel, table.id] })],
);

/** Pusher webhook events that have not been acknowledged. */
export const channelWebhooks = pgbell.table(
  "channel_webhooks",
  {
    id: bigint("id", { mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    channel: text("channel").notNull(),
    /** JSON text, which unlike jsonb can hold whatever a client sent. */
    event: text("event").notNull(),
    attempts: integer("attempts").notNull().default(0),
    createdAt: instant("created_at").notNull().defaultNow(),
    /** While a node is sending it, the end of that node's claim. */
    dueAt: instant("due_at").notNull().defaultNow(),
  },
  (table) => [index("channel_webhooks_by_channel").on(table.channel, table.id)],
);
