const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ["year", 31_536_000],
  ["month", 2_592_000],
  ["week", 604_800],
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
];

export type TimeFormatter = (time: string) => { relative: string; exact: string };

export function timeFormatter(language: string | undefined): TimeFormatter {
  let relative: Intl.RelativeTimeFormat;
  try {
    relative = new Intl.RelativeTimeFormat(language?.replace("_", "-") || undefined, { numeric: "auto" });
  } catch {
    return timeFormatter(undefined);
  }
  const exact = new Intl.DateTimeFormat(relative.resolvedOptions().locale, { dateStyle: "long", timeStyle: "short" });
  return (time) => {
    const at = Date.parse(time);
    if (Number.isNaN(at)) return { relative: "", exact: "" };
    // A device whose clock is behind says "now", not "in 2 minutes".
    const age = (Date.now() - at) / 1000;
    const [unit, seconds] = UNITS.find(([, length]) => age >= length) ?? ["second", Infinity];
    return { relative: relative.format(-Math.floor(Math.max(0, age) / seconds), unit), exact: exact.format(at) };
  };
}

function morningAfter(days: number): Date {
  const date = new Date();
  date.setDate(date.getDate() + days);
  date.setHours(9, 0, 0, 0);
  return date;
}

/** In an hour, tomorrow at 9, next Monday at 9; by the key of their text. */
export const SNOOZE_CHOICES = [
  ["snoozeHour", () => new Date(Date.now() + 3_600_000)],
  ["snoozeTomorrow", () => morningAfter(1)],
  ["snoozeWeek", () => morningAfter((8 - new Date().getDay()) % 7 || 7)],
] as const;
