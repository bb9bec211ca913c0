import type { Recipient } from "../shared/recipient.ts";
import type { DefaultData, Row } from "../shared/row.ts";
import type { OwnData, Schema } from "./schema.ts";

type Awaitable<Value> = Value | Promise<Value>;
type Plain<Shape> = { [Key in keyof Shape]: Shape[Key] } & {};
type With<Data, Own> = Data extends object ? Plain<Data & Omit<Own, keyof Data>> : Data;

/** A value once it has been through JSON. */
export type Stored<Value> = Value extends { toJSON(): infer Json }
  ? Json
  : Value extends object
    ? { [Key in keyof Value]: Stored<Value[Key]> }
    : Value;

type OutputOf<Given> = Given extends Schema<unknown, infer Output> ? Output : DefaultData;
type InputOf<Given> = Given extends Schema<infer Input, unknown> ? Input : DefaultData;

/** What renderers and actions get as `data`. */
export type DataOf<Given> = With<OutputOf<Given>, OwnData<Stored<OutputOf<Given>>>>;
/** What `send` takes as `data`. */
export type GivenData<Given> = With<InputOf<Given>, Pick<OwnData, "actor" | "thread" | "actions">>;

export interface Profile {
  name?: string | null;
  locale?: string | null;
  /** Such as `Europe/Lisbon`. */
  timezone?: string | null;
  data?: Record<string, unknown> | null;
}

export interface RecipientDetails extends Profile {
  /** By side channel. */
  addresses?: Record<string, string | readonly string[] | null | undefined>;
}

/** For a message to a bare address, `type` and `id` are empty. */
export type Reader = Recipient & Profile;

/** A row, with the table's own columns beside pgbell's. */
export type Notification<Data> = Omit<Row, "data"> & { data: Data; [column: string]: unknown };

export interface RenderContext<Data = unknown> {
  data: Data;
  notification: Notification<Data>;
  recipient: Reader;
  /** Undefined where neither the reader nor the request has one. */
  locale: string | undefined;
  /** Absent in the inbox, for a locked type, without PGBELL_PUBLIC_URL, and where others read the message too. */
  unsubscribeUrl: string | undefined;
  /** For a row of a thread. It is absent where `unsubscribeUrl` is, but a lock does not remove it. */
  unfollowUrl: string | undefined;
  /** Undefined for a row without a tenant. */
  tenant: Tenant | undefined;
}

/** A row of pgbell.tenants. For a tenant without one, all but the id is empty. */
export interface Tenant {
  id: string;
  name: string | null;
  logo: string | null;
  color: string | null;
  url: string | null;
  mail_from: string | null;
  data: Record<string, unknown>;
}

/** `data` and `notification` are the newest row's. */
export interface DigestContext<Data = unknown> extends RenderContext<Data> {
  /** Oldest first. */
  notifications: Notification<Data>[];
}

export interface InboxWords {
  title: string;
  body?: string;
  url?: string;
}

/** What is left out comes from the inbox's words. */
export interface MessageWords {
  subject?: string;
  /** Plain text, which stays text in every channel's markup. */
  text?: string;
  /** For mail. It is sent as it is. */
  html?: string;
  url?: string;
  /** The channel's options, such as `reply_to` or `blocks`. */
  options?: Record<string, unknown>;
}

export interface TypeRule {
  /** The type's name in the preferences pane. */
  label?: string;
  /** Recipients cannot turn it off. */
  locked?: boolean;
  /** Whether recipients without a preference get it; true by default. */
  enabled?: boolean;
  /** Of a channel's due messages, higher ones go first. */
  priority?: number;
}

/** An interval is written as in Postgres: "10 minutes". */
export interface ChannelRule extends TypeRule {
  /** False sends on this channel only where `via` names it, or as a fallback. */
  byDefault?: boolean;
  delay?: string;
  /** Sends nothing if the row is seen, or read, by then. */
  skipIf?: "seen" | "read" | "never";
  /** The channel to try if this one fails. */
  fallback?: string;
  /** Gathers rows over this interval into one message. */
  digest?: string;
  /** The most messages to one recipient within `capWindow`, which is a day by default. */
  cap?: number;
  capWindow?: string;
  /** False sends during the recipient's quiet hours too. */
  quietHours?: boolean;
}

export interface InboxDefinition<Data> extends TypeRule {
  render?(context: RenderContext<Data>): InboxWords;
}

export interface SideChannelDefinition<Data> extends ChannelRule {
  render?(context: RenderContext<Data>): Awaitable<MessageWords>;
  renderDigest?(context: DigestContext<Data>): Awaitable<MessageWords>;
}

export interface ActionContext<Data = unknown> {
  data: Data;
  /** With its hidden columns. */
  notification: Notification<Data>;
  recipient: Recipient;
  /** The token's claims; empty where `identify` named the user. */
  claims: Record<string, unknown>;
}

export interface ActionDefinition<Data> {
  label: string;
  style?: "primary" | "danger";
  /** To refuse, throw. The user sees the message only of a `PgbellError`. */
  run(context: ActionContext<Data>): unknown;
}

type SideChannel =
  "mail" | "sms" | "slack" | "discord" | "teams" | "telegram" | "whatsapp" | "webhook" | "webpush" | "fcm";

export interface Channels<Data> extends Partial<Record<SideChannel, SideChannelDefinition<Data>>> {
  inbox?: InboxDefinition<Data>;
  /** A side channel of the app's own. */
  [name: string]: SideChannelDefinition<Data> | InboxDefinition<Data> | undefined;
}

export interface Definition<Given = unknown, Data = DataOf<Given>> extends TypeRule {
  data?: Given & Schema;
  channels?: Channels<Data>;
  actions?: Record<string, ActionDefinition<Data>>;
}

export interface DefineOptions {
  /** Looks a recipient up in the app's own tables. What they have stored in `pgbell.recipients` goes first. */
  recipient?(recipient: Recipient): Awaitable<RecipientDetails | null | undefined | false>;
}

/** What a node needs of the result of `defineNotifications`. */
export interface AnyNotifications extends DefineOptions {
  readonly definitions: Readonly<Record<string, object>>;
}

/** A definition as `send` and a node read it, whatever its data. */
export interface AnyDefinition extends Omit<Definition<unknown, unknown>, "channels"> {
  channels?: { inbox?: InboxDefinition<unknown> } & Record<string, SideChannelDefinition<unknown>>;
}
