/** The English words of the preferences pane. */
export const PANE_TEXTS = {
  allWorkspaces: "All workspaces",
  forThisWorkspace: "These choices are for this workspace only.",
  forAllWorkspaces: "What you chose for a single workspace goes first.",
  allTypes: "All notifications",
  locked: "Required",
  noAddress: "No address or device is set up yet for: {channels}.",
  push: "Push notifications on this device",
  pushBlocked: "Notifications are blocked. Allow them in the browser’s settings for this site.",
  pushUnavailable: "Push notifications are not available here.",
  digest: "Email digest",
  digestOff: "Off",
  digestDaily: "Daily",
  digestWeekly: "Weekly",
  digestDay: "Day",
  digestAt: "Time",
  quietHours: "Quiet hours",
  quietFrom: "From",
  quietTo: "To",
  quietSame: "Not saved: the two times must differ.",
  timezone: "Time zone",
  "channel.inbox": "In-app",
  "channel.mail": "Email",
  "channel.sms": "SMS",
  "channel.fcm": "Push",
  "channel.webpush": "Browser",
  "channel.whatsapp": "WhatsApp",
};

/** `channel.<name>` and `type.<name>` name a channel or a type. */
export type PaneTexts = typeof PANE_TEXTS & { [name: `${"channel" | "type"}.${string}`]: string | undefined };
