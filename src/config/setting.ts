import { type Env, invalidSetting, readText } from "./env.ts";

/** Turns a setting's text, which is never blank, into its value, or throws `invalidSetting`. */
export type Reader<Value, Option = string> = ((text: string, name: string, env: Env) => Value) & {
  /** Never set. It carries the type of the plugin's option. */
  option?: Option;
};

interface Details {
  /** As a user would write it. */
  default?: string;
  /** Counts where the setting's own name is unset. */
  alias?: string;
  /** Its feature is off until all that are required are set. See `readIfSet`. */
  required?: boolean;
}

export interface Setting<Name extends string = string, Value = unknown, Option = unknown> extends Details {
  name: Name;
  read: Reader<Value, Option>;
  /** One line of Markdown, for docs/reference/settings.md. */
  meaning: string;
}

/** A feature's settings, under the names that its code uses. */
export type Settings = Readonly<Record<string, Setting>>;

export type ValuesOf<Declared extends Settings> = {
  [Key in keyof Declared]:
    | ReturnType<Declared[Key]["read"]>
    | (Declared[Key] extends { default: string } | { required: true } ? never : undefined);
};

/** The one declaration of a setting. The known names, the plugin's option and the manual's row follow from it. */
export function setting<Name extends string, Value, Option = string, const Given extends Details = object>(
  name: Name,
  read: Reader<Value, Option>,
  meaning: string,
  details?: Given,
): Setting<Name, Value, Option> & NoInfer<Given> {
  return { name, read, meaning, ...(details as Given) };
}

/** Which of the setting's names is set, if any is. */
export function nameInUse(env: Env, { name, alias }: Setting): string | undefined {
  return [name, alias].find((candidate) => candidate !== undefined && readText(env, candidate) !== undefined);
}

export function readSetting<One extends Setting>(env: Env, declared: One): ValuesOf<{ one: One }>["one"] {
  const name = nameInUse(env, declared) ?? declared.name;
  const text = readText(env, name) ?? declared.default;
  return (text === undefined ? undefined : declared.read(text, name, env)) as ValuesOf<{ one: One }>["one"];
}

export function readSettings<Declared extends Settings>(env: Env, settings: Declared): ValuesOf<Declared> {
  const entries = Object.entries(settings).map(([key, declared]) => [key, readSetting(env, declared)]);
  return Object.fromEntries(entries) as ValuesOf<Declared>;
}

export function requiredOf(settings: Settings): Setting[] {
  return Object.values(settings).filter(({ required }) => required);
}

/** Undefined while none of the required settings is set. Some without the others are refused. */
export function readIfSet<Declared extends Settings>(env: Env, settings: Declared): ValuesOf<Declared> | undefined {
  const missing = requiredOf(settings).find((declared) => !nameInUse(env, declared))?.name;
  if (missing === undefined) return readSettings(env, settings);
  const given = requiredOf(settings).find((declared) => nameInUse(env, declared))?.name;
  if (given === undefined) return undefined;
  throw invalidSetting(`${given} is set, but ${missing} is not.`, `Set ${missing} too, or unset ${given}.`);
}
