import { type Env, invalidSetting, readText } from "../config/env.ts";
import { SETTING_NAMES } from "./settings.ts";

export const SETTING_PREFIX = "PGBELL_";
const OWN_NAMES = SETTING_NAMES.filter((name) => name.startsWith(SETTING_PREFIX));
const WORDS_FOR_A_WALL = /(?<=jwt_?)(wall|tenant|org|workspace)(_?claims?)?$/i;

/** Something that was given and can have no effect. It never quotes the value, which may be a secret. */
export interface Unknown {
  message: string;
  hint: string;
  /** It was surely meant as a setting, and to run without that setting may be unsafe. */
  isMistake: boolean;
}

const lettersOf = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, "");

/** A name without its prefix, case and separators. */
export const bareName = (name: string): string => lettersOf(name).replace(/^pgbell/, "");

function letterPairs(name: string): Set<string> {
  const letters = ` ${bareName(name)} `;
  return new Set(Array.from(letters.slice(1), (_, index) => letters.slice(index, index + 2)));
}

/** From 0 to 1, by shared pairs of letters. It is high also for a name whose words are swapped or partly left out. */
function likeness(name: string, other: string): number {
  const [given, pairs] = [letterPairs(name), letterPairs(other)];
  return (2 * [...pairs].filter((pair) => given.has(pair)).length) / (pairs.size + given.size);
}

/** Whether so many letters, each added, dropped, changed or swapped with the next, turn one text into the other. */
function isWithinEdits(one: string, other: string, edits: number): boolean {
  if (one === other) return true;
  if (one[0] === other[0]) return isWithinEdits(one.slice(1), other.slice(1), edits);
  const swapped = one.charAt(1) + one.charAt(0) + one.slice(2);
  const edited = [one.slice(1), other.charAt(0) + one, other.charAt(0) + one.slice(1), swapped];
  return edits > 0 && edited.some((text) => isWithinEdits(text, other, edits - 1));
}

function findMistyped(name: string, names: readonly string[]): string | undefined {
  const within = (edits: number) => (other: string) => isWithinEdits(lettersOf(name), lettersOf(other), edits);
  return names.find(within(1)) ?? names.filter((other) => bareName(other).length > 8).find(within(2));
}

/** The known name that is nearest, and whether `name` was meant as that one. */
export function guessName(
  name: string,
  names: readonly string[],
  isSet: (name: string) => boolean,
): { nearest: string; isMistake: boolean } {
  const mistyped = findMistyped(name.replace(WORDS_FOR_A_WALL, "scope_claims"), names);
  if (mistyped) return { nearest: mistyped, isMistake: true };
  const nearest = names.reduce((best, other) => (likeness(name, other) > likeness(name, best) ? other : best));
  // To run without the claim that names the user or the wall would open inboxes.
  const isMeant = likeness(name, nearest) >= (/claim/i.test(nearest) ? 0.5 : 0.62);
  // A name that ends in _OLD, for one, may well stand beside the setting itself.
  return { nearest, isMistake: isMeant && !isSet(nearest) };
}

/** Kubernetes describes each service to every pod, so one that is named pgbell brings variables with the prefix. */
function isServiceLink(name: string, value: string): boolean {
  return (
    /_SERVICE_(HOST|PORT)|_PORT_\d+_(TCP|UDP)/.test(name) || (name.endsWith("_PORT") && value.startsWith("tcp://"))
  );
}

export function findUnknownSettings(env: Env): Unknown[] {
  const isSet = (name: string): boolean => readText(env, name) !== undefined;
  return Object.keys(env)
    .filter((name) => !SETTING_NAMES.includes(name) && isSet(name) && !isServiceLink(name, env[name] ?? ""))
    .filter((name) => name.toUpperCase().startsWith(SETTING_PREFIX) || findMistyped(name, OWN_NAMES))
    .map((name) => {
      const { nearest, isMistake } = guessName(name, SETTING_NAMES, isSet);
      return {
        message: `${name} is not a setting.`,
        hint: `The nearest is ${nearest}; docs/reference/settings.md lists them all. Correct the name, or unset it.`,
        isMistake: isMistake && OWN_NAMES.includes(nearest),
      };
    });
}

/** Throws for the first mistake. Otherwise gives a warning for each, since all are ignored. */
export function refuseMistakes(found: Unknown[]): string[] {
  const mistake = found.find(({ isMistake }) => isMistake);
  if (mistake) throw invalidSetting(mistake.message, mistake.hint);
  return found.map(({ message, hint }) => `${message} It is ignored. ${hint}`);
}
