export { PgbellError } from "../shared/errors.ts";
export type { BulkFilter, InboxActions } from "./actions.ts";
export { createClient, type PgbellClient } from "./client.ts";
export type { InboxList } from "./list.ts";
export type { LiveQuery, QueryState } from "./live-query.ts";
export type { Subscription } from "./subscription.ts";
export type {
  ClientOptions,
  ClientState,
  Device,
  Devices,
  Filter,
  InboxParams,
  ListState,
  PgbellNotification,
  Preference,
  Preferences,
  PreferencesUpdate,
  Row,
  Scope,
  Selection,
  Timing,
  TokenSource,
  TransportName,
} from "./types.ts";
