// The page never has the values that `maskOptions` hides. It sends the mask back for each that is to stay.
import { isDeepStrictEqual } from "node:util";
import type { Options } from "../messages/channel.ts";
import { PgbellError } from "../shared/errors.ts";
import { memberTexts, objectText } from "../shared/json-text.ts";
import { HIDDEN, maskOptions } from "./masks.ts";

interface EditedOptions {
  /** Those with a new value, as JSON in which no number is rounded. */
  written: string;
  /** The names of those that keep their stored value. */
  kept: string[];
}

function refuse(message: string, hint: string): never {
  throw new PgbellError("options_invalid", message, { hint });
}

function isObjectText(text: string): boolean {
  try {
    JSON.parse(text);
    return text.trimStart().startsWith("{");
  } catch {
    return false;
  }
}

export function readEditedOptions(text: string): EditedOptions {
  if (!isObjectText(text)) refuse("The options are not a JSON object.", 'Write them as {"action": "Pay now"}.');
  const members = memberTexts(text.trim());
  const kept = [...members].flatMap(([name, json]) => (JSON.parse(json) === HIDDEN ? [name] : []));
  for (const name of kept) members.delete(name);
  return { written: objectText(members), kept };
}

export function applyEditedOptions(text: string, stored: Options): Options {
  const { written, kept } = readEditedOptions(text);
  const missing = kept.find((name) => !Object.hasOwn(stored, name));
  if (missing !== undefined) {
    refuse(
      `The option ${JSON.stringify(missing)} has no stored value under this type, channel and locale.`,
      `Write its value in place of ${HIDDEN}, or remove it.`,
    );
  }
  return { ...JSON.parse(written), ...Object.fromEntries(kept.map((name) => [name, stored[name]])) };
}

/** It compares with the masked options, so its answer never tells whether a guess at a hidden value was right. */
export function isUnchanged(text: string, stored: Options): boolean {
  return isDeepStrictEqual(JSON.parse(text), maskOptions(stored));
}
