// `${NAME}` in settings. dotenv-expand would also rewrite a `$` inside a password, and read an unset name as empty.
import type { Env } from "./env.ts";

/** A line of a settings file. */
export interface Definition {
  name: string;
  value: string;
  file: string;
  /** It was in single quotes. */
  literal: boolean;
  /** Why its references could not all be replaced, as the end of a sentence. */
  fault?: string | undefined;
}

const MAX_LENGTH = 1_000_000;
const MAX_DEPTH = 100;
/** `${NAME}`, or with an operator, as in `${NAME:-text}`. The text may hold references of its own. */
const KNOWN_FORM = /\$\{([\w.]+)(?:(:?[-+?])((?:[^${}]|\$(?!\{)|\$\{[^${}]*\})*))?\}/;
/** Other tools' references, such as `${{NAME}}` and `${NAME:text}`. Left as they are, one could become a secret. */
const OTHER_FORM = /\$\{(?:\{[^${}]*\}|[ \t]*[\w.]+[ \t]*(?::[^${}]*)?)\}/;
/** A backslash keeps a reference as it is. */
const REFERENCE = new RegExp(String.raw`\\\$(?=\{)|${KNOWN_FORM.source}|${OTHER_FORM.source}`, "g");

/**
 * Replaces the references in the definitions that count: the first of each name, unless the environment has it.
 * A definition that refers to its own name gets the next one, as `.env.local` does to build on `.env`.
 */
export function expandDefinitions(definitions: Definition[], environment: Env): Definition[] {
  const byName = new Map<string, Definition[]>();
  for (const definition of definitions)
    byName.set(definition.name, [...(byName.get(definition.name) ?? []), definition]);
  const done = new Map<Definition, Definition>();
  const underWay = new Set<Definition>();
  const fromEnvironment = (name: string): string | undefined =>
    Object.hasOwn(environment, name) ? environment[name] : undefined;

  function lookUp(name: string): Pick<Definition, "value" | "fault"> | undefined {
    const value = fromEnvironment(name);
    if (value !== undefined) return { value };
    const definition = byName.get(name)?.find((candidate) => !underWay.has(candidate));
    return definition && expand(definition);
  }

  /** As in a shell: `-` gives the text if the name is unset, `+` if it is set, and `:` counts an empty one as unset. */
  function resolve(name: string, operator: string, text: string): Pick<Definition, "value" | "fault"> | undefined {
    const found = lookUp(name);
    const own = operator.startsWith(":") && found?.value === "" ? undefined : found;
    if (operator.endsWith("+")) return replace(own ? text : "");
    return own ?? (operator.endsWith("-") ? replace(text) : undefined);
  }

  function replace(text: string): Pick<Definition, "value" | "fault"> {
    let fault: string | undefined;
    let length = text.length;
    const value = text.replace(REFERENCE, (whole, name: string | undefined, operator = "", operand = "") => {
      if (whole === "\\$") return "$";
      if (name === undefined) {
        fault ??= "has a reference in a form that pgbell does not read";
        return whole;
      }
      const found = resolve(name, operator, operand);
      fault ??= found ? found.fault : `refers to ${name}, which is not set`;
      length += found?.value.length ?? 0;
      if (length <= MAX_LENGTH) return found?.value ?? "";
      fault ??= `grows past ${MAX_LENGTH} characters`;
      return "";
    });
    return { value, fault };
  }

  function expand(definition: Definition): Definition {
    const known = definition.literal ? definition : done.get(definition);
    if (known) return known;
    if (underWay.size >= MAX_DEPTH) return { ...definition, value: "", fault: `leads through over ${MAX_DEPTH} names` };
    underWay.add(definition);
    const expanded = { ...definition, ...replace(definition.value) };
    underWay.delete(definition);
    done.set(definition, expanded);
    return expanded;
  }

  return [...byName].flatMap(([name, [first]]) => (first && fromEnvironment(name) === undefined ? expand(first) : []));
}

/** Replaces the references in a value that came from the environment. If one of them fails, the value stays as it is. */
export function expandValue(value: string, environment: Env): string {
  const [expanded] = expandDefinitions([{ name: "", value, file: "", literal: false }], environment);
  return expanded && !expanded.fault ? expanded.value : value;
}
