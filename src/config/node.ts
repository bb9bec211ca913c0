import { type DatabaseSettings, readDatabaseSettings } from "./database.ts";
import { type Env, invalidSetting } from "./env.ts";
import { duration, durationUpTo, integer, list, secret, text } from "./readers.ts";
import { readSettings, setting, type ValuesOf } from "./setting.ts";
import { readTokenSettings, type TokenSettings } from "./tokens.ts";

function origin(given: string, name: string): string {
  if (given === "*") return given;
  const plain = given.replace("://*.", "://");
  if (/^[a-z][a-z\d+.-]*:\/\/[^/*\s]+\/?$/i.test(plain) && URL.canParse(plain)) {
    const { protocol, host } = new URL(plain);
    return `${protocol}//${plain === given ? "" : "*."}${host}`;
  }
  throw invalidSetting(
    `${name} holds "${given}", which is not an origin.`,
    "List origins such as https://app.example.com or https://*.example.com, without a path, or give *.",
  );
}

export const NODE_SETTINGS = {
  apiKey: setting("PGBELL_API_KEY", secret(16), "Turns on sending over HTTP, and the console. At least 16 characters."),
  notificationsModule: setting(
    "PGBELL_NOTIFICATIONS_MODULE",
    text,
    "The path of the module that exports the app's [definitions](../guides/code.md).",
  ),
  allowedOrigins: setting(
    "PGBELL_ALLOWED_ORIGINS",
    list(origin),
    "The [origins](http.md#origins) of the pages that may call; any by default.",
  ),
  retentionSeconds: setting(
    "PGBELL_LOG_RETENTION",
    duration,
    "How old a cursor may be. If nodes differ, the shortest wins.",
    { default: "1h" },
  ),
  pingIntervalSeconds: setting(
    "PGBELL_PING_INTERVAL",
    durationUpTo(3600),
    "Between pings; at most `1h`. Above `60s`, raise the browser client's `silenceMs` too.",
    { default: "25s" },
  ),
  maxSockets: setting("PGBELL_MAX_SOCKETS", integer(1, 1e7), "The most sockets, streams and polls of a node.", {
    default: "50000",
  }),
  maxSocketsPerRecipient: setting(
    "PGBELL_MAX_SOCKETS_PER_RECIPIENT",
    integer(1, 1e7),
    "The most that one recipient may have.",
    { default: "500" },
  ),
  requestsPerMinute: setting(
    "PGBELL_REQUESTS_PER_MINUTE",
    integer(1, 1e9),
    "The most requests and new sockets of one recipient.",
    { default: "6000" },
  ),
};

/** What every node needs. Optional features read their own settings. */
export interface NodeSettings extends ValuesOf<typeof NODE_SETTINGS> {
  database: DatabaseSettings;
  tokens: TokenSettings;
}

export function readNodeSettings(env: Env): NodeSettings {
  return { database: readDatabaseSettings(env), tokens: readTokenSettings(env), ...readSettings(env, NODE_SETTINGS) };
}
