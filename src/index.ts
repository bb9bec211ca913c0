export type { IdentifiedRecipient, Identify } from "./auth/authenticator.ts";
export type { Channel, Message, NotificationRow, Outcome, SendContext } from "./delivery/channel.ts";
export type { DeliveryEvent } from "./delivery/events.ts";
export { PgbellError } from "./errors.ts";
export type { FeedEvent } from "./feed/forward.ts";
export { type Pgbell, type PgbellOptions, pgbell, pgbell as default } from "./plugin.ts";
export type { PresenceEvent } from "./pusher/plugin.ts";
export type { Recipient } from "./recipient.ts";
export type { PgbellEvents } from "./routes.ts";
