import type { Env } from "../config/env.ts";
import type { Setting } from "../config/setting.ts";
import { COMMAND_SETTINGS, OPTION_SETTINGS } from "./settings.ts";
import { bareName, guessName, SETTING_PREFIX, type Unknown } from "./unknown-settings.ts";

/** The plugin's own options, and those that Fastify lets every plugin have. */
const NOT_SETTINGS = ["prefix", "identify", "channels", "notifications", "logLevel", "logSerializers"];

function settingOf(option: string): string | undefined {
  return OPTION_SETTINGS.find((setting) => optionOf(setting) === option)?.name;
}

function optionOf({ name }: Setting): string {
  const words = name.replace(SETTING_PREFIX, "").toLowerCase();
  return words.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** The value as the environment would hold it, if it can. */
function textOf(value: unknown): string | undefined {
  const parts: unknown[] = Array.isArray(value) ? value : [value];
  return parts.every((part) => ["string", "number", "boolean"].includes(typeof part)) ? parts.join(",") : undefined;
}

/** Plugin options are the settings in camel case (`jwtSecret` is PGBELL_JWT_SECRET), so one reader checks both. */
export function withOptions(env: Env, options: object): Env {
  const merged = { ...env };
  for (const [option, value] of Object.entries(options)) {
    const [setting, text] = [settingOf(option), textOf(value)];
    if (setting !== undefined && text !== undefined) merged[setting] = text;
  }
  return merged;
}

function describeUnknown(option: string, options: object): Unknown {
  const message = `${option} is not an option of pgbell.`;
  if (COMMAND_SETTINGS.some(({ name }) => bareName(name) === bareName(option))) {
    const hint = "Only pgbell's commands have that setting; the server and its proxies are your app's.";
    return { message, hint, isMistake: false };
  }
  const names = [...NOT_SETTINGS, ...OPTION_SETTINGS.map(optionOf)];
  const { nearest, isMistake } = guessName(option, names, (name) => name in options);
  return { message, hint: `The nearest is ${nearest}; the type PgbellOptions lists them all.`, isMistake };
}

export function findUnknownOptions(options: object): Unknown[] {
  return Object.entries(options).flatMap(([option, value]) => {
    if (NOT_SETTINGS.includes(option)) return [];
    if (settingOf(option) === undefined) return describeUnknown(option, options);
    if (value === undefined || value === null || textOf(value) !== undefined) return [];
    return {
      message: `The option ${option} has a value of the wrong kind.`,
      hint: "Give a text, a number, a boolean or an array of those.",
      isMistake: true,
    };
  });
}
