// Reverb's own variables. Each is honoured, or named in a warning. None stops a node, since Reverb started on them too.
import { messageOf } from "../shared/errors.ts";
import { type Env, invalidSetting, readText } from "./env.ts";
import { expandValue } from "./env-references.ts";
import { integer, text } from "./readers.ts";
import { type Reader, setting, type ValuesOf } from "./setting.ts";

const MIB = 2 ** 20;
const seconds = integer(1, 86_400);
/** Where Laravel and the browsers find the server, and its credentials. */
const NOT_THE_SERVERS = /^REVERB_(HOST|PORT|SCHEME|APP_(ID|KEY|SECRET))$/;

/** As Laravel reads it. Taken literally, `null` or a reference to another variable would be a secret that anyone knows. */
export function readAsLaravel(env: Env, name: string): string | undefined {
  const value = expandValue(readText(env, name) ?? "", env);
  return value && !/^(null|\(null\))$/i.test(value) ? value : undefined;
}

const laravelBoolean: Reader<boolean> = (given, name) => {
  if (/^\(?(true|false)\)?$/i.test(given)) return /true/i.test(given);
  throw invalidSetting(`${name} is "${given}".`, "Set it to true or false.");
};

const path: Reader<string> = (given, name) => {
  const parts = given.split("/").filter(Boolean);
  if (parts.every((part) => /^[\w.~@+-]+$/.test(part))) return parts.map((part) => `/${part}`).join("");
  throw invalidSetting(`${name} is "${given}".`, "Use letters, digits and - _ . ~ @ + between the slashes.");
};

export const REVERB_SERVER_SETTINGS = {
  path: setting("REVERB_SERVER_PATH", path, "The protocol is served under this path too."),
  maxRequestBytes: setting(
    "REVERB_MAX_REQUEST_SIZE",
    integer(1, 4 * MIB),
    "Bytes of a body in the HTTP API; up to 4 MiB.",
  ),
  clientEventsFrom: setting(
    "REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM",
    text,
    "Anything but `members` or `all` turns client events off.",
  ),
  activityTimeoutSeconds: setting("REVERB_APP_ACTIVITY_TIMEOUT", seconds, "Seconds of silence before a client pings."),
  pingIntervalSeconds: setting("REVERB_APP_PING_INTERVAL", seconds, "Seconds between the pings of Pusher sockets."),
  maxConnections: setting(
    "REVERB_APP_MAX_CONNECTIONS",
    integer(0, 2 ** 31),
    "A node's Pusher sockets that are in a channel.",
  ),
  maxMessageBytes: setting("REVERB_APP_MAX_MESSAGE_SIZE", integer(1, MIB), "Bytes of a client's message; up to 1 MiB."),
  limitsRate: setting("REVERB_APP_RATE_LIMITING_ENABLED", laravelBoolean, "`true` turns on the next three."),
  messagesPerWindow: setting(
    "REVERB_APP_RATE_LIMIT_MAX_ATTEMPTS",
    integer(0, 2 ** 31),
    "A socket's messages in a window; 60 if unset.",
  ),
  windowSeconds: setting("REVERB_APP_RATE_LIMIT_DECAY_SECONDS", seconds, "That window; 60 if unset."),
  closesOverRate: setting(
    "REVERB_APP_RATE_LIMIT_TERMINATE",
    laravelBoolean,
    "`true` closes a socket that passes the limit.",
  ),
};

export type ReverbSettings = ValuesOf<typeof REVERB_SERVER_SETTINGS>;

/** pgbell's own settings that override one of Reverb's. */
const OVERRIDDEN_BY: Readonly<Record<string, string>> = {
  REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM: "PGBELL_CLIENT_EVENTS_PER_SECOND",
  REVERB_APP_PING_INTERVAL: "PGBELL_PING_INTERVAL",
  REVERB_APP_MAX_CONNECTIONS: "PGBELL_MAX_SOCKETS",
  REVERB_SERVER_HOST: "HOST",
  REVERB_SERVER_PORT: "PORT",
};

function whyUnused(env: Env, name: string, listens: boolean): string | undefined {
  const first = OVERRIDDEN_BY[name];
  const isAddress = /^REVERB_SERVER_(HOST|PORT)$/.test(name);
  if (isAddress && !listens) return "Your app does the listening.";
  if (first && readText(env, first) !== undefined) return `${first} goes first.`;
  if (isAddress || Object.values(REVERB_SERVER_SETTINGS).some((known) => known.name === name)) return undefined;
  return name.startsWith("REVERB_SCALING_")
    ? "Nodes share Postgres, and need no Redis."
    : "docs/reference/settings.md lists those that pgbell honours.";
}

/** `listens` is whether the node has a server of its own. The warnings quote no value that could be a secret. */
export function readReverbSettings(env: Env, listens = true): { reverb: ReverbSettings; warnings: string[] } {
  const values: Record<string, unknown> = {};
  const warnings: string[] = [];
  const names = Object.keys(env).filter((name) => /^REVERB_/.test(name) && !NOT_THE_SERVERS.test(name));
  for (const name of names.filter((one) => readText(env, one) !== undefined)) {
    const unused = whyUnused(env, name, listens);
    const [key, declared] = Object.entries(REVERB_SERVER_SETTINGS).find(([, one]) => one.name === name) ?? [];
    // A `null` is no `members`, and must not leave client events on.
    const given = readAsLaravel(env, name) ?? (key === "clientEventsFrom" ? "null" : undefined);
    if (given === undefined) continue;
    try {
      if (unused) warnings.push(`${name} is ignored. ${unused}`);
      else if (key && declared) values[key] = declared.read(given, name, env);
    } catch (error) {
      warnings.push(`${messageOf(error)} It is ignored. ${(error as { hint: string }).hint}`);
    }
  }
  if (values.clientEventsFrom === "all") {
    warnings.push("REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM=all counts as members: only a channel's subscribers may send.");
  }
  return { reverb: values as ReverbSettings, warnings };
}
