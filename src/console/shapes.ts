// What the console's routes answer. The page imports these types too. Times are ISO 8601 unless they are numbers.

export interface Page<Item> {
  items: Item[];
  /** Pass it as `after` for the next page. Null on the last. */
  next: string | null;
}

export interface NodeState {
  node_id: string;
  name: string;
  version: string;
  started_at: string;
  taken_at: string;
  silent: boolean;
  problem: string | null;
  wakeup_mode: string;
  sockets: number;
  max_sockets: number;
  memory_bytes: number;
  frames_per_second: number;
}

/** All nodes together, in one interval. Rates are per second and lags in milliseconds. */
export interface HealthPoint {
  at: string;
  nodes: number;
  sockets: number;
  frames: number;
  inserts: number | null;
  mean_lag: number | null;
  worst_lag: number | null;
}

export interface Health {
  now: string;
  nodes: NodeState[];
  points: HealthPoint[];
}

export interface ChannelQueue {
  channel: string;
  queued: number;
  due: number;
  oldest_due_seconds: number | null;
  dead_letters: number;
}

/** A channel's paused account, or all its paused addresses, of which it describes the oldest. */
export interface Pause {
  channel: string;
  scope: "account" | "address";
  count: number;
  address: string | null;
  detail: string | null;
  since: string;
  until: string;
}

export interface Attention {
  queues: ChannelQueue[];
  pauses: Pause[];
  /** Those that fail, or are over a minute behind. */
  watches: { type: string; view: string; error: string | null; lag_seconds: number | null }[];
}

export interface NotificationEntry {
  source: "notifications";
  key: string;
  at: number;
  what: string;
  notifiable_type: string;
  notifiable_id: string;
  id: string;
  /** JSON text, so that no number is rounded. Null once the row is deleted. */
  row: string | null;
}

export interface ChannelEntry {
  source: "channels";
  key: string;
  at: number;
  what: string;
  channels: string[];
  event: string;
  data: string;
}

export type TailEntry = NotificationEntry | ChannelEntry;

export interface Tail {
  entries: TailEntry[];
  /** More happened than `entries` lists. */
  skipped: boolean;
  cursor: string;
}

export interface OccupiedChannel {
  channel: string;
  subscription_count: number;
  user_count: number | null;
}

export interface ChannelMember {
  user_id: string;
  user_info: string | null;
  joined_at: string;
  sockets: number;
}

export interface Attempt {
  attempt: number;
  at: string;
  outcome: string;
  error?: string;
  ms?: number;
}

export interface Delivery {
  id: string;
  notifiable_type: string | null;
  notifiable_id: string | null;
  type: string;
  channel: string;
  address: string | null;
  tenant: string | null;
  state: string;
  reason: string | null;
  detail: string | null;
  attempts: number;
  history: Attempt[];
  created_at: string;
  run_at: string | null;
  finished_at: string | null;
  is_fallback: boolean;
  is_digest: boolean;
  /** The digest that it went into, once for each address. */
  digests: Delivery[];
}

export interface InboxItem {
  at: string;
  /** JSON text. */
  row: string;
  deliveries: Delivery[];
}

export interface Route {
  notifiable_id: string;
  channel: string;
  address: string;
  /** `*`, or absent, for all. */
  tenant?: string;
  /** Of one that is disabled and masked. */
  address_sha256?: string;
  options: Readonly<Record<string, unknown>>;
  disabled_at: string | null;
  disabled_reason: string | null;
}

export interface RecipientProfile {
  /** The other values of `notifiable_type` under which this id has notifications. */
  other_types: string[];
  unread: number;
  settings: {
    preferences: { type: string; channel: string; enabled: boolean; locked?: boolean; digest?: string }[];
    timezone: string | null;
    locale: string | null;
    quiet_hours: { from: string; to: string } | null;
  };
  /** The tenants for which the recipient has made choices. */
  tenants: { id: string; preferences: RecipientProfile["settings"]["preferences"] }[];
  routes: Route[];
  topics: string[];
  present_in: string[];
}

export interface LookUp {
  /** Something is stored about a recipient with the text as its id. */
  is_id: boolean;
  /** Who has it as an address, or got a message there. */
  owners: { type: string; id: string; channels: string[] }[];
  /** The latest that went to it as a bare address. */
  deliveries: Delivery[];
}

/** One for each running node. `sockets` is null where the node did not answer in time. */
export type Connections = { node: string; sockets: number | null }[];

export interface Batch {
  id: string;
  name: string | null;
  created_at: string;
}

export type Funnel = Record<"sent" | "seen" | "read" | "clicked", number>;

export interface OutcomeCount {
  channel: string;
  outcome: "sent" | "waiting" | "skipped" | "failed";
  reason: string | null;
  count: number;
}

/** Who a campaign would reach. */
export interface Audience {
  recipients: number;
  first: { type: string; id: string }[];
  /** Of a list: those of whom nothing is stored. */
  unknown: number;
  /** Those who would get no row in their inbox. */
  muted: number;
  channels: { channel: string; with_address: number }[];
  /** What was left out of the list, or assumed of it. */
  notes: string[];
}

export interface SentCampaign {
  /** The batch's. */
  id: string;
  stored: number;
}

export type RuleKey = { type: string; channel: string; tenant: string };
/** A row of pgbell.rules. */
export type Rule = RuleKey & Readonly<Record<string, string | number | boolean | null>>;

export interface Template {
  type: string;
  channel: string;
  locale: string;
  subject: string | null;
  body: string | null;
  options: Route["options"];
}

export interface Preview {
  /** The stored template that fits best; null where the default wording applies. */
  template: Pick<Template, "type" | "channel" | "locale"> | null;
  /** The subject, body or options that were sent along differ from that template's, and were used in its place. */
  is_draft: boolean;
  /** A renderer in the app's code made the message, and goes before any template. */
  is_from_code: boolean;
  subject: string;
  text: string;
  html?: string;
  markup?: string;
  url?: string;
  options: Readonly<Record<string, unknown>>;
}
