import type { TemplateResult } from "lit/html.js";
import type { Preference, Preferences, PreferencesUpdate } from "../../types.ts";
import type { Controls } from "./controls.ts";
import { isOffered } from "./switches.ts";

const DEFAULT_QUIET_HOURS = { from: "22:00", to: "07:00" };

type Save = (update: PreferencesUpdate) => void;

function weekdays(language: string | undefined): [string, string][] {
  const format = new Intl.DateTimeFormat(language, { weekday: "long" });
  // The year 2024 began on a Monday.
  return [1, 2, 3, 4, 5, 6, 7].map((day) => [String(day), format.format(new Date(2024, 0, day))]);
}

function digestOf({ preferences }: Preferences): "daily" | "weekly" | undefined {
  const digest = preferences.find(({ type, channel }) => type === "*" && channel === "mail")?.digest;
  return digest && digest !== "never" ? digest : undefined;
}

function digestGroup(controls: Controls, shown: Preferences, save: Save): TemplateResult {
  const { texts, context } = controls;
  const { html, nothing } = context.shared;
  const digest = digestOf(shown);
  const choices: [string, string][] = [
    ["", texts.digestOff],
    ["daily", texts.digestDaily],
    ["weekly", texts.digestWeekly],
  ];
  const choose = (value: string): void =>
    save({ preferences: [{ type: "*", channel: "mail", digest: (value || null) as Preference["digest"] }] });
  const day = (): TemplateResult =>
    controls.select(texts.digestDay, weekdays(context.language()), String(shown.digest_day ?? 1), (value) =>
      save({ digest_day: Number(value) }),
    );
  const time = (): TemplateResult =>
    controls.time(texts.digestAt, shown.digest_at ?? "08:00", (value) => save({ digest_at: value }));
  return html`<div class="group" part="digest">${controls.select(texts.digest, choices, digest ?? "", choose)}${digest === "weekly" ? day() : nothing}${digest ? time() : nothing}</div>`;
}

/** The server refuses quiet hours that end when they begin. */
export function isEmptySpan(hours: PreferencesUpdate["quiet_hours"]): boolean {
  return Boolean(hours && hours.from === hours.to);
}

function quietHoursGroup(controls: Controls, { quiet_hours: hours }: Preferences, save: Save): TemplateResult {
  const { texts, context } = controls;
  const { html, nothing } = context.shared;
  const toggle = (on: boolean): void => save({ quiet_hours: on ? DEFAULT_QUIET_HOURS : null });
  const time = (label: string, end: "from" | "to"): unknown =>
    hours && controls.time(label, hours[end], (value) => save({ quiet_hours: { ...hours, [end]: value } }));
  const refusal = isEmptySpan(hours) ? html`<p class="note" part="error" role="alert">${texts.quietSame}</p>` : nothing;
  return html`<div class="group" part="quiet-hours">${controls.switch(texts.quietHours, hours !== null, toggle)}${time(texts.quietFrom, "from")}${time(texts.quietTo, "to")}${refusal}</div>`;
}

/** When messages may go out: the digest, the quiet hours, and the time zone of both. */
export function scheduleSettings(controls: Controls, shown: Preferences, save: Save): TemplateResult {
  const { html, nothing } = controls.context.shared;
  const timezone = shown.timezone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  // Without a zone, the times would be counted in the server's.
  const saveWithZone: Save = (update) => save(shown.timezone ? update : { ...update, timezone });
  const hasDigests = shown.preferences.some((entry) => entry.channel === "mail" && isOffered(entry));
  const zone = (): TemplateResult => {
    const zones = [...new Set([timezone, "UTC", ...Intl.supportedValuesOf("timeZone")])].sort();
    const options = zones.map((name) => [name, name] as const);
    return html`<div class="group">${controls.select(controls.texts.timezone, options, timezone, (value) => save({ timezone: value }))}</div>`;
  };
  return html`${hasDigests ? digestGroup(controls, shown, saveWithZone) : nothing}${quietHoursGroup(controls, shown, saveWithZone)}${shown.quiet_hours || digestOf(shown) ? zone() : nothing}`;
}
