const DEFAULT_TEXTS = {
  title: "Notifications",
  bell: "Notifications",
  bellUnread: "Notifications, {count} unread",
  all: "All",
  unread: "Unread",
  archived: "Archived",
  markAllRead: "Mark all as read",
  markRead: "Mark as read",
  markUnread: "Mark as unread",
  archive: "Archive",
  unarchive: "Unarchive",
  snooze: "Snooze",
  snoozeHour: "In an hour",
  snoozeTomorrow: "Tomorrow",
  snoozeWeek: "Next week",
  close: "Close",
  dismiss: "Dismiss",
  loading: "Loading…",
  loadMore: "Show older",
  emptyAll: "No notifications yet",
  emptyUnread: "You’re all caught up",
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
  allTypes: "All notifications",
  locked: "Required",
  quietHours: "Quiet hours",
  quietFrom: "From",
  quietTo: "To",
  timezone: "Time zone",
  "channel.inbox": "In-app",
  "channel.mail": "Email",
  "channel.sms": "SMS",
  "channel.fcm": "Push",
  "channel.whatsapp": "WhatsApp",
};

/** Every word of the element. `channel.<name>` and `type.<name>` name a channel or a type in the preferences. */
export type Texts = typeof DEFAULT_TEXTS & { [name: `${"channel" | "type"}.${string}`]: string | undefined };

/** Takes an object or its JSON. A mistake leaves the default words, since an inbox is better than none. */
export function withDefaultTexts(texts: Partial<Texts> | string | null | undefined): Texts {
  try {
    const given: object = (typeof texts === "string" ? JSON.parse(texts) : texts) ?? {};
    return { ...DEFAULT_TEXTS, ...Object.fromEntries(Object.entries(given).filter(([, v]) => typeof v === "string")) };
  } catch {
    console.error('pgbell: the attribute "texts" is not JSON. Write it like {"title": "Inbox"}.');
    return DEFAULT_TEXTS;
  }
}

export function fill(text: string, value: string | number): string {
  return text.replace(/\{\w+\}/g, () => String(value));
}

export function badgeText(count: number): string {
  return count > 99 ? "99+" : String(count);
}
