import type { PgbellError } from "../shared/errors.ts";
import type { DefaultData, Row } from "../shared/row.ts";

export type { DefaultData, Row };

/** An app's own rows: `Types` maps each `type` to its `data`, and `Columns` names the table's extra columns. */
export type PgbellNotification<Types = Record<string, DefaultData>, Columns = unknown> = {
  [Type in keyof Types & string]: Omit<Row, "type" | "data"> & Columns & { type: Type; data: Types[Type] };
}[keyof Types & string];

type Value = string | number | boolean | null;

/** Columns and `data.<key>`, each with the value that it must have, or a list of alternatives. */
export type Scope<N = Record<string, unknown>> = {
  [Key in (keyof N & string) | `data.${string}`]?: Value | readonly Value[];
};

/** Some of an inbox's rows. */
export interface Selection<N extends Row = Row> {
  type?: N["type"];
  where?: Scope<N>;
}

export interface Filter<N extends Row = Row> extends Selection<N> {
  /** Without it: all but the archived. */
  status?: "unread" | "read" | "archived" | "all";
  /** Rows in a page: 20 by default, at most 100. */
  limit?: number;
}

export type TransportName = "websocket" | "sse" | "poll";

export interface ConnectionState {
  /** `offline` keeps trying by itself; so does `unauthorized`, if it has a way to get another token. */
  connection: "idle" | "connecting" | "live" | "offline" | "unauthorized";
  /** The transport in use while `live`. */
  transport?: TransportName;
  error?: PgbellError;
}

export interface ClientState extends ConnectionState {
  /** Unread rows in the client's scope, whatever a list's filter. */
  unread: number;
}

export interface ListState<N extends Row = Row> extends ClientState {
  items: readonly N[];
  /** The first page has neither arrived nor failed. After a change of scope, `items` are still the old scope's. */
  loading: boolean;
  loadingMore: boolean;
  hasMore: boolean;
}

/** A JWT, or a function that gets a fresh one at each call. `null` means that nobody is signed in. */
export type TokenSource = string | null | (() => string | null | Promise<string | null>);

export interface Timing {
  /** How long a transport may take to its first frame before the next one is tried. */
  connectMs: number;
  /** How long a connection may stay silent; the server pings every 25 s. */
  silenceMs: number;
  minBackoffMs: number;
  maxBackoffMs: number;
  /** How long the stream may take to confirm an action before the list is fetched again. */
  confirmMs: number;
}

/** What holds for every list, count and frame of a client. */
export interface InboxParams {
  /** Cuts the inbox down to the rows that pass, such as one tenant's. An object, or its JSON. */
  scope?: Scope | string | null;
  /** `hide` leaves out the types that the user has turned off for the inbox. */
  muted?: "hide" | "show";
  /** The language of `pgbell_text`, in place of the recipient's own. */
  locale?: string;
}

export interface ClientOptions extends InboxParams {
  /** The node's address, with its path prefix if any. In a browser, the page's origin by default. */
  url?: string;
  token?: TokenSource;
  /** In place of `token`: an address of your app that answers the JWT, as text or as `{"token": …}`. */
  tokenUrl?: string;
  /** In place of a token: the page's cookies, for a plugin with an `identify` option that reads them. */
  cookies?: boolean;
  /** The transports to try, in order. */
  transports?: readonly TransportName[];
  timing?: Partial<Timing>;
  fetch?: typeof fetch;
  /** For runtimes without a global one, such as Node 20, which otherwise use server-sent events. */
  WebSocket?: new (
    url: string,
  ) => unknown;
}

export interface Preference {
  /** A notification type, or `*` for all. */
  type: string;
  /** A channel such as `inbox` or `mail`, or `*` for all. */
  channel: string;
  enabled: boolean;
  /** It cannot be muted. */
  locked: boolean;
  label?: string | null;
  /** Gathers the messages into one a day or a week. `never` undoes a wider choice. */
  digest?: "daily" | "weekly" | "never" | null;
  /** Why the switch has no effect at present. Given only if asked for. */
  missing?: "rule" | "address";
}

export interface Preferences {
  preferences: Preference[];
  timezone: string | null;
  locale: string | null;
  quiet_hours: { from: string; to: string } | null;
  /** When digests go out: a time such as `08:00`, and for weekly ones the ISO weekday. */
  digest_at?: string | null;
  digest_day?: number | null;
  /** Whose choices these are; absent for those for all. `walled`: the token reaches no others. */
  tenant?: { id: string; name: string | null; walled: boolean };
}

export interface PreferencesOptions {
  /** A tenant, or `*` for all. By default the one that the wall or the client's scope names. */
  tenant?: string | number;
}

export interface PreferencesUpdate extends Partial<Omit<Preferences, "preferences">> {
  preferences?: (Pick<Preference, "type" | "channel" | "digest"> & { enabled?: boolean })[];
}

/** Somewhere to push to: a browser's `PushSubscription` as JSON, or an app's FCM token. */
export type Device = { channel: "webpush"; subscription: object } | { channel: "fcm"; token: string };

export interface Devices {
  /** `address` is a subscription's endpoint, or a token. */
  items: { channel: string; address: string; registered_at: string | null; disabled: boolean }[];
  /** Null where the node does not send Web Push. */
  vapid_public_key: string | null;
}

export interface Page {
  items: Row[];
  next: string | null;
  unread: number;
  cursor: string;
}

export interface Frame {
  event: string;
  unread: number;
  cursor: string;
  notification?: Row;
  surfaced?: boolean;
  id?: string;
}
