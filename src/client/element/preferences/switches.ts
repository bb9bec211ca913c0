import type { Preference, Preferences, PreferencesUpdate } from "../../types.ts";

export type Choice = NonNullable<PreferencesUpdate["preferences"]>[number];

/** A switch that lacks only an address is offered, with a note, since it counts as soon as there is one. */
export function isOffered({ missing }: Preference): boolean {
  return missing === undefined || missing === "address";
}

function covers(wide: Choice, { type, channel }: Preference): boolean {
  return [type, "*"].includes(wide.type) && [channel, "*"].includes(wide.channel);
}

/** The switches, each of one type and one channel, that a choice is about and can change. */
export function switchesUnder(choice: Choice, entries: Preference[]): Preference[] {
  const isSingle = ({ type, channel }: Preference): boolean => channel !== "*" && (type !== "*" || choice.type === "*");
  return entries.filter((entry) => isSingle(entry) && isOffered(entry) && !entry.locked && covers(choice, entry));
}

/** On the server, a narrower stored choice outranks a wider one. These are the further changes that make `choice` take effect. */
export function overridesFor(choice: Choice, saved: Preference[]): Choice[] {
  const { enabled, digest } = choice;
  const own = saved.find(({ type, channel }) => type === choice.type && channel === choice.channel);
  if (digest === null && own?.digest) return [{ ...choice, digest: "never" }];
  if (enabled === undefined) return [];
  const under = switchesUnder(choice, saved);
  // Turning a whole line on restores its earlier single choices, unless all of those were off.
  if (enabled && under.some((entry) => entry.enabled)) return [];
  return under.filter((entry) => entry.enabled !== enabled).map(({ type, channel }) => ({ type, channel, enabled }));
}

/** What to show while `update` is being saved. */
export function withUpdate(saved: Preferences, { preferences = [], ...settings }: PreferencesUpdate): Preferences {
  const updated = (entry: Preference): Preference =>
    preferences.reduce<Preference>(
      (now, { type, channel, ...change }) =>
        !now.locked && covers({ type, channel }, now) ? Object.assign(now, change) : now,
      { ...entry },
    );
  return { ...saved, ...settings, preferences: saved.preferences.map(updated) };
}

/** Keeps what was found missing when the pane opened, so that no switch comes or goes while it is in use. */
export function withMissingOf(earlier: Preferences | undefined, saved: Preferences): Preferences {
  const keyOf = ({ type, channel }: Preference): string => JSON.stringify([type, channel]);
  const missing = new Map(earlier?.preferences.map((entry) => [keyOf(entry), entry.missing]));
  return {
    ...saved,
    preferences: saved.preferences.map((entry) => ({ ...entry, missing: missing.get(keyOf(entry)) })),
  };
}
