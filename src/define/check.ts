// Refuses definitions of the wrong shape, since plain JavaScript has no compiler. Postgres checks the rules' values.
import { PgbellError } from "../shared/errors.ts";
import { isJsonObject } from "../shared/json.ts";

type Kind = [expected: string, fits: (value: unknown) => boolean];
type Shape = Readonly<Record<string, Kind>>;

const MAX_TYPE_LENGTH = 255;
const MAX_ACTION_ID_LENGTH = 100;

const oneOf = (...values: unknown[]): Kind => [`one of ${values.join(", ")}`, (value) => values.includes(value)];
const TEXT: Kind = ["a text", (value) => typeof value === "string" && value !== ""];
const BOOLEAN = oneOf(true, false);
const INTEGER: Kind = ["a whole number", Number.isInteger];
const FUNCTION: Kind = ["a function", (value) => typeof value === "function"];
const OBJECT: Kind = ["an object", isJsonObject];
/** Postgres would take a bare number for seconds, where milliseconds may be meant. */
const INTERVAL: Kind = [
  'an interval such as "10 minutes"',
  (value) => typeof value === "string" && (value === "0" || !/^[\d.,\s]*$/.test(value)),
];

const TYPE_RULE = { label: TEXT, locked: BOOLEAN, enabled: BOOLEAN, priority: INTEGER };
const CHANNEL_RULE = {
  ...TYPE_RULE,
  ...{ byDefault: BOOLEAN, delay: INTERVAL, skipIf: oneOf("seen", "read", "never"), fallback: TEXT },
  ...{ digest: INTERVAL, cap: INTEGER, capWindow: INTERVAL, quietHours: BOOLEAN },
};
export const RULE_SETTINGS = Object.keys(CHANNEL_RULE);

const DEFINITION: Shape = {
  ...TYPE_RULE,
  data: ["a Standard Schema", (value) => "~standard" in Object(value)],
  channels: OBJECT,
  actions: OBJECT,
};
const INBOX: Shape = { ...TYPE_RULE, render: FUNCTION };
const SIDE_CHANNEL: Shape = { ...CHANNEL_RULE, render: FUNCTION, renderDigest: FUNCTION };
const ACTION: Shape = { label: TEXT, style: oneOf("primary", "danger"), run: FUNCTION };

export function invalidDefinition(
  message: string,
  hint = "docs/reference/code.md lists what a definition has.",
): PgbellError {
  return new PgbellError("definition_invalid", message, { hint });
}

function check(given: unknown, where: string, shape: Shape, required: string[] = []): Record<string, unknown> {
  if (!isJsonObject(given)) throw invalidDefinition(`${where} is not an object.`);
  for (const key of new Set([...Object.keys(given), ...required])) {
    const [expected, fits] = (Object.hasOwn(shape, key) && shape[key]) || [];
    if (!fits)
      throw invalidDefinition(`${where} has the unknown key "${key}".`, `It takes ${Object.keys(shape).join(", ")}.`);
    const isLeftOut = given[key] === undefined && !required.includes(key);
    if (!isLeftOut && !fits(given[key])) throw invalidDefinition(`${where} needs ${expected} as its ${key}.`);
  }
  return given;
}

function checkDefinition(type: string, given: unknown): object {
  if (["", "*"].includes(type) || type.length > MAX_TYPE_LENGTH) {
    throw invalidDefinition(`A type cannot be named "${type}".`, `Use 1 to ${MAX_TYPE_LENGTH} characters, and not *.`);
  }
  const definition = check(given, `The definition of "${type}"`, DEFINITION);
  const channels = Object.entries(definition.channels ?? {}).filter(([, channel]) => channel !== undefined);
  for (const [name, channel] of channels) {
    check(channel, `The channel "${name}" of "${type}"`, name === "inbox" ? INBOX : SIDE_CHANNEL);
  }
  for (const [id, action] of Object.entries(definition.actions ?? {})) {
    const where = `The action "${id}" of "${type}"`;
    if (id === "" || id.length > MAX_ACTION_ID_LENGTH) {
      throw invalidDefinition(`${where} needs an id of 1 to ${MAX_ACTION_ID_LENGTH} characters.`);
    }
    check(action, where, ACTION, ["label", "run"]);
  }
  return { ...definition, channels: Object.fromEntries(channels) };
}

/** Answers the definitions without the channels that are undefined, as in `slack: isOn ? {} : undefined`. */
export function checkDefinitions(definitions: unknown, options: unknown): object {
  check(options, "The second argument of defineNotifications", { recipient: FUNCTION });
  if (!isJsonObject(definitions))
    throw invalidDefinition("defineNotifications needs an object, with a key for each type.");
  return Object.fromEntries(Object.entries(definitions).map(([type, given]) => [type, checkDefinition(type, given)]));
}
