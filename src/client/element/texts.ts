import type { PANE_TEXTS, PaneTexts } from "./preferences/texts.ts";

export const DEFAULT_TEXTS = {
  title: "Notifications",
  bell: "Notifications",
  bellUnread: "Notifications, {count} unread",
  all: "All",
  unread: "Unread",
  snoozed: "Snoozed",
  archived: "Archived",
  markAllRead: "Mark all as read",
  markRead: "Mark as read",
  markUnread: "Mark as unread",
  archive: "Archive",
  unarchive: "Unarchive",
  rowArchived: "Moved to the archive.",
  undo: "Undo",
  unfollow: "Unfollow {label}",
  unfollowed: "You no longer follow {label}.",
  snooze: "Snooze",
  unsnooze: "Unsnooze",
  snoozedUntil: "Returns {time}",
  snoozeHour: "In an hour",
  snoozeTomorrow: "Tomorrow",
  snoozeWeek: "Next week",
  showMore: "Show more",
  showLess: "Show less",
  twoActors: "{name} and {other}",
  actorAndOthers: "{name} and {count} others",
  actionTaken: "Chosen:",
  close: "Close",
  dismiss: "Dismiss",
  loading: "Loading…",
  loadMore: "Show older",
  emptyAll: "No notifications yet",
  emptyUnread: "You’re all caught up",
  emptySnoozed: "Nothing snoozed",
  emptyArchived: "Nothing archived",
  emptyHint: "New notifications will show up here.",
  offline: "You’re offline. Reconnecting…",
  signedOut: "Sign in to see your notifications.",
  loadFailed: "This could not be loaded.",
  actionFailed: "That change could not be saved.",
  retry: "Try again",
  newNotification: "New notification: {title}",
  progress: "Progress",
  preferences: "Preferences",
  back: "Back",
};

export type BellTexts = typeof DEFAULT_TEXTS;

/** Every word of the element. */
export type Texts = BellTexts & PaneTexts;

/** Every word but those that are the same in all languages. */
export type Translation = Omit<BellTexts & typeof PANE_TEXTS, "channel.sms" | "channel.whatsapp">;

/** Takes an object or its JSON. A mistake leaves the stock words, since an inbox is better than none. */
export function readTexts(texts: Partial<Texts> | string | null | undefined): Partial<Texts> {
  try {
    const given: object = (typeof texts === "string" ? JSON.parse(texts) : texts) ?? {};
    return Object.fromEntries(Object.entries(given).filter(([, text]) => typeof text === "string"));
  } catch {
    console.error('pgbell: the attribute "texts" is not JSON. Write it like {"title": "Inbox"}.');
    return {};
  }
}

/** A placeholder of another name takes the first value. */
export function fill(text: string, values: Record<string, string | number>): string {
  return text.replace(/\{(\w+)\}/g, (_, name) => String(values[name] ?? Object.values(values)[0]));
}

export function badgeText(count: number): string {
  return count > 99 ? "99+" : String(count);
}
