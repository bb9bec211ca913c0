// Loads the app's definitions, and stores their rules.
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { type Env, invalidSetting } from "../config/env.ts";
import { NODE_SETTINGS } from "../config/node.ts";
import { readSetting } from "../config/setting.ts";
import type { Sql } from "../db/connect.ts";
import { invalidDefinition, RULE_SETTINGS } from "../define/check.ts";
import type { AnyDefinition, AnyNotifications, ChannelRule } from "../define/types.ts";
import { dig, isObject, textOf } from "../messages/json.ts";
import { codeOf, messageOf } from "../shared/errors.ts";

const isNotifications = (value: unknown): value is AnyNotifications => isObject(dig(value, "definitions"));

/** Node cannot run JSX, and before version 22 no TypeScript, so the app's own `tsx` is loaded first if it has one. */
async function importModule(path: string): Promise<unknown> {
  const url = pathToFileURL(resolve(path)).href;
  if (/\.([cm]?ts|[jt]sx)$/.test(path)) {
    await (async () => import(/* webpackIgnore: true */ pathToFileURL(createRequire(url).resolve("tsx")).href))().catch(
      () => undefined,
    );
  }
  return import(/* webpackIgnore: true */ url);
}

/** The option `notifications`, or else the module that the settings name, if any. */
export async function loadNotifications(env: Env, given?: unknown): Promise<AnyNotifications | undefined> {
  if (isNotifications(given)) return given;
  if (given) throw invalidDefinition("The option notifications is not the result of defineNotifications.");
  const path = readSetting(env, NODE_SETTINGS.notificationsModule);
  if (!path) return undefined;
  const exported = await importModule(path).catch((error: unknown) => {
    const cause = `PGBELL_NOTIFICATIONS_MODULE (${path}) cannot be loaded: ${messageOf(error)}`;
    const remedy = "Give a path from the working directory. For TypeScript, install tsx in the app.";
    throw invalidSetting(cause, codeOf(error) === "definition_invalid" ? textOf(dig(error, "hint")) : remedy);
  });
  // A CommonJS module's exports are the default export.
  const found = [exported, dig(exported, "default")]
    .flatMap((module) => [dig(module, "notifications"), dig(module, "default")])
    .find(isNotifications);
  if (found) return found;
  throw invalidSetting(
    `PGBELL_NOTIFICATIONS_MODULE (${path}) exports no definitions.`,
    "Export the result of defineNotifications as `notifications`, or by default.",
  );
}

function ruleRow(type: string, channel: string, rule: ChannelRule): object {
  const settings = Object.entries(rule).filter(([name]) => RULE_SETTINGS.includes(name));
  const columns = settings.map(([name, value]) => [name.replace(/[A-Z]/g, "_$&").toLowerCase(), value]);
  const isSideChannel = channel !== "*" && channel !== "inbox";
  return { ...Object.fromEntries(columns), type, channel, by_default: rule.byDefault ?? (isSideChannel || undefined) };
}

export async function storeDefinitions(sql: Sql, notifications: AnyNotifications, onlyMissing = false): Promise<void> {
  const entries: [string, AnyDefinition][] = Object.entries(notifications.definitions);
  const types = entries.map(([type, { actions = {} }]) => ({ type, actions: Object.keys(actions) }));
  const rules = entries.flatMap(([type, definition]) =>
    Object.entries({ "*": definition, ...definition.channels }).map(([channel, rule]) => ruleRow(type, channel, rule)),
  );
  try {
    await sql`select pgbell.store_definitions(${JSON.stringify(types)}::text::jsonb, ${JSON.stringify(rules)}::text::jsonb, ${onlyMissing})`;
  } catch (error) {
    throw codeOf(error) === "PB400" ? invalidDefinition(messageOf(error), textOf(dig(error, "hint"))) : error;
  }
}
