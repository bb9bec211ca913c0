import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { invalidSetting } from "../config/env.ts";
import type { Channel } from "../messages/channel.ts";
import { dig } from "../messages/json.ts";
import { messageOf } from "../shared/errors.ts";

const SHAPE_HINT = "A channel is { name, send(message, context) }; see docs/reference/providers.md.";

export function checkChannel(channel: unknown): asserts channel is Channel {
  const name = dig(channel, "name");
  if (typeof name !== "string" || typeof dig(channel, "send") !== "function") {
    throw invalidSetting("One of your own channels lacks its name or its send function.", SHAPE_HINT);
  }
  if (!/^[a-z\d][\w-]{0,62}$/i.test(name) || name === "inbox") {
    throw invalidSetting(
      `A channel cannot be named "${name}".`,
      'Use up to 63 letters, digits, "-" and "_", and not "inbox".',
    );
  }
}

/** The module's default export is a channel, a list of them, or a function that gives either. */
export async function loadChannels(path: string): Promise<unknown[]> {
  let exported: unknown;
  try {
    exported = dig(await import(/* webpackIgnore: true */ pathToFileURL(resolve(path)).href), "default");
    if (typeof exported === "function") exported = await exported();
  } catch (error) {
    throw invalidSetting(
      `PGBELL_CHANNELS_MODULE (${path}) cannot be loaded: ${messageOf(error)}`,
      "Give the path of a JavaScript module that runs, absolute or from the working directory.",
    );
  }
  if (exported === undefined) {
    throw invalidSetting(`PGBELL_CHANNELS_MODULE (${path}) has no default export.`, SHAPE_HINT);
  }
  return [exported].flat();
}
