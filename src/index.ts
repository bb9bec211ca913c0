export type { IdentifiedRecipient, Identify } from "./auth/authenticator.ts";
export { PgbellError } from "./errors.ts";
export type { FeedEvent } from "./feed/forward.ts";
export { type Pgbell, type PgbellOptions, pgbell, pgbell as default } from "./plugin.ts";
export type { Recipient } from "./recipient.ts";
export type { PgbellEvents } from "./routes.ts";
