// What claim and load tell a node about a delivery. Times are milliseconds since 1970, by the database's clock.
import type { Profile } from "../../define/types.ts";
import type { Options } from "../../messages/channel.ts";
import type { TemplateRow } from "../../messages/templates/choose.ts";
import type { Recipient } from "../../shared/recipient.ts";

/** Why something cannot be handed to a node. */
export type Problem = "too_large" | "unprintable";

/** A change to a delivery counts only under the number of its present lease. */
export interface Lease {
  id: string;
  lease: number;
}

/** A delivery as it waited before its claim. */
export interface Claimed extends Lease {
  runAt: number;
  reason: string | null;
  detail: string | null;
  /** A setting has changed since it began to wait. */
  recheck: boolean;
  /** A hash that tells recipients apart. */
  recipient: number;
}

export interface Route {
  address: string;
  options: Options;
  problem?: Problem;
  isDisabled?: boolean;
  /** For a device behind a wall: the ids of the rows inside it. */
  mayGet?: string[];
}

export interface Cap {
  /** The type of the rule that sets it. */
  key: string;
  limit: number;
  window: string;
}

export interface HookAnswers {
  isDeclined?: boolean;
  routes?: Route[];
  failed?: "should_deliver" | "route_for" | "recipient()";
  error?: string;
  /** The hook failed because its time was up. */
  isLate?: boolean;
}

/** One notification of a message, with its rule. In a digest, the lease is that of the row's own delivery. */
export interface Row extends Lease {
  failures: number;
  /** That of its delivery, by which the rule was chosen. `newType` is set if the row has another by now. */
  type: string;
  newType: string | null;
  tenant: string | null;
  /** Null if it is gone, or has a problem. */
  json: string | null;
  gone: "deleted" | "reassigned" | "expired" | "retracted" | null;
  problem: Problem | null;
  /** Scheduled or snoozed. */
  isHidden: boolean;
  /** Stored only for its side channels, since the recipient has muted the inbox. */
  isMuted: boolean;
  /** It names no channel, so a rule chose this one. */
  isByDefault: boolean | null;
  isRead: boolean;
  isSeen: boolean;
  /** Its own options for this channel, from the column `_delivery`. */
  options: unknown;
  isWanted: boolean;
  /** `isWanted` is the recipient's own choice. */
  isChosen: boolean;
  digestChoice: "daily" | "weekly" | "never" | null;
  /** Null if the hooks were not asked. */
  answers: HookAnswers | null;
  /** The `address` that its renderer gives, if that was asked. */
  address?: string;
  /** Why its data fails the schema of its definition. */
  dataFault?: string;
  /** In a digest: equal for rows to which their renderers give the same readers. */
  audience?: string;

  sentByDefault: boolean;
  isLocked: boolean;
  delayEnd: number;
  skipIf: "seen" | "read" | null;
  /** The type of the rule that sets its digest, and when that would close if this row opened it. */
  digestKey: string | null;
  digestEnd: number | null;
  keepsQuietHours: boolean;
  cap: Cap | null;
  hasFallback: boolean;
}

export interface Delivery {
  claimed: Claimed;
  /** One row, or a digest's, oldest first. */
  rows: Row[];
  /** More than `rows` has, if not all of a digest's fit into one load. */
  rowCount: number;
  /** That of its rows when it was queued. */
  tenant: string | null;
  digestKey: string | null;
  /** With this claim's. */
  attempts: number;
  failures: number;
  lastOutcome: string | null;
  lastAttemptAt: number | null;
  silentSince: number | null;
  /** It has passed its cap and got its address before. */
  isRouted: boolean;
  address: string | null;
  /** It is not the first delivery of its message. */
  isSibling: boolean;
  siblingAddresses: string[] | null;
  /** Null for a bare address. */
  recipient: Recipient | null;
  /** Their name, data and time zone, as JSON. */
  profile: string | null;
  locale: string | null;
  routes: Route[];
  /** Set during the recipient's quiet hours. */
  quietUntil: number | null;
  /** Set if a row has such a choice. */
  nextDigests: Record<"daily" | "weekly", number> | null;
  /** Set if those two were reckoned without a zone, with the time after which the digests were looked for. */
  zoneless: { digestsAfter: number | null } | null;
  /** What the app's `recipient()` gave. */
  found?: Profile;
}

/** A delivery whose facts are missing. With neither `problem` nor `error`, the load had no time for it. */
export interface Unloaded {
  claimed: Claimed;
  problem?: Problem;
  error?: string;
  failures?: number;
}

/** What the deliveries of one load share. */
export interface Shared {
  now: number;
  /** What was due before then is too old. */
  oldestAllowed: number;
  /** The channel has a pause or a block. */
  hasObstacles: boolean;
  /** Those of its types that the app defines in code, which this node may lack. */
  definedTypes: string[];
  /** By id, the batch's rows of pgbell.tenants as JSON. */
  tenants: Record<string, string> | null;
  /** The most specific first. */
  templates: TemplateRow[];
}
