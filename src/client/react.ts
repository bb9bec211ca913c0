"use client";

export type { PgbellInboxProps } from "./jsx.ts";
export {
  type Inbox,
  useInbox,
  useOnNotification,
  useSnoozed,
  useSubscription,
  useUnreadCount,
  useUnreadCounts,
} from "./react/hooks.ts";
export { PgbellInbox, type PgbellInboxComponentProps } from "./react/inbox.ts";
export { PgbellProvider, type PgbellProviderProps, usePgbell } from "./react/provider.ts";
