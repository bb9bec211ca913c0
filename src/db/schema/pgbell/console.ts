import { bigint, boolean, index, integer, primaryKey, real, text, uuid } from "drizzle-orm/pg-core";
import { instant } from "../columns.ts";
import { pgbell } from "./namespace.ts";

// These tables are unlogged, which Drizzle cannot say: a migration of its own does.

/** Who is signed in to the console. Every node accepts these, and signing out ends one everywhere. */
export const consoleSessions = pgbell.table("console_sessions", {
  /** The cookie's HMAC under the API key: a reader of this table cannot sign in, and a new key ends all sessions. */
  digest: text("digest").primaryKey(),
  expiresAt: instant("expires_at").notNull(),
});

/** What each node has measured in the last minutes. */
export const nodeSamples = pgbell.table(
  "node_samples",
  {
    nodeId: uuid("node_id").notNull(),
    /** The start of its interval by the database's clock, so that the samples of all nodes line up. */
    slot: instant("slot").notNull(),
    takenAt: instant("taken_at").notNull(),
    name: text("name").notNull(),
    version: text("version").notNull(),
    startedAt: instant("started_at").notNull(),
    stopped: boolean("stopped").notNull(),
    /** Why changes do not flow. */
    problem: text("problem"),
    wakeupMode: text("wakeup_mode").notNull(),
    sockets: integer("sockets").notNull(),
    maxSockets: integer("max_sockets").notNull(),
    memoryBytes: bigint("memory_bytes", { mode: "number" }).notNull(),
    framesPerSecond: real("frames_per_second").notNull(),
    lagCount: integer("lag_count").notNull(),
    meanLagMs: real("mean_lag_ms"),
    worstLagMs: real("worst_lag_ms"),
    /** Postgres's running count for the table notifications. */
    inserted: bigint("inserted", { mode: "number" }),
    insertsPerSecond: real("inserts_per_second"),
  },
  (table) => [
    primaryKey({ name: "node_samples_pkey", columns: [table.nodeId, table.slot] }),
    index("node_samples_by_slot").on(table.slot),
  ],
);
