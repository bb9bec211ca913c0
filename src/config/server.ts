import { isIP } from "node:net";
import { type Env, invalidSetting } from "./env.ts";
import { duration, integer, oneOf, splitList, text } from "./readers.ts";
import { readSettings, setting, type ValuesOf } from "./setting.ts";

export const DEFAULT_PORT = 3000;
const NAMED_RANGES = ["loopback", "linklocal", "uniquelocal"];

function isAddressRange(given: string): boolean {
  const [, address = "", bits = "1"] = /^([^/%]+)(?:\/(\d+))?$/.exec(given) ?? [];
  const version = isIP(address);
  return version !== 0 && Number(bits) >= 1 && Number(bits) <= (version === 4 ? 32 : 128);
}

/** `1` is refused rather than read as true: elsewhere it counts hops, and true trusts far more than one. */
function proxyList(given: string, name: string): boolean | string[] {
  const proxies = splitList(given.toLowerCase());
  if (/^(|false|no|off|0)$/.test(proxies.join())) return false;
  if (/^(true|yes|on)$/.test(proxies.join())) return true;
  const unusable = proxies.find((proxy) => !NAMED_RANGES.includes(proxy) && !isAddressRange(proxy));
  if (unusable === undefined) return proxies;
  throw invalidSetting(
    `${name} holds "${unusable}", which is not an address or a range.`,
    "List your proxies, as in 10.0.0.5,10.1.0.0/16, or give loopback or uniquelocal. Host names and hop counts do not work.",
  );
}

const logLevel = oneOf(["debug", "info", "warn", "error", "silent"]);
const portNumber = integer(0, 65_535);

/** The settings of a Fastify instance that pgbell makes. As a plugin, it leaves them to the host app. */
const APP_SETTINGS = {
  logLevel: setting(
    "PGBELL_LOG_LEVEL",
    logLevel,
    "`debug`, `info`, `warn`, `error` or `silent`. In `dev` the default is `warn`.",
    { default: "info" },
  ),
  trustProxy: setting(
    "PGBELL_TRUST_PROXY",
    proxyList,
    "The [proxies](../guides/deploying.md#the-visitors-address) whose `X-Forwarded-*` is believed.",
    { default: "false" },
  ),
};

export const SERVER_SETTINGS = {
  host: setting("HOST", text, "The address to listen on, unless `--host` is given. `dev` always takes 127.0.0.1.", {
    default: "0.0.0.0",
    alias: "REVERB_SERVER_HOST",
  }),
  port: setting("PORT", portNumber, "The port to listen on, unless `--port` is given.", {
    default: `${DEFAULT_PORT}`,
    alias: "REVERB_SERVER_PORT",
  }),
  startTimeoutSeconds: setting(
    "PGBELL_START_TIMEOUT",
    duration,
    "How long `serve` waits for a database that is down.",
    { default: "10s" },
  ),
  ...APP_SETTINGS,
};

export type AppSettings = ValuesOf<typeof APP_SETTINGS>;
export type ServerSettings = ValuesOf<typeof SERVER_SETTINGS>;

export function readAppSettings(env: Env, defaultLogLevel: string): AppSettings {
  return readSettings(env, { ...APP_SETTINGS, logLevel: { ...APP_SETTINGS.logLevel, default: defaultLogLevel } });
}

/** `--host` and `--port` go before the settings. */
export function withAddressFlags(env: Env, { host, port }: { host?: string; port?: string }): Env {
  const flags = { "--host": host, "--port": port };
  const empty = Object.entries(flags).find(([, value]) => value?.trim() === "");
  if (empty) throw invalidSetting(`${empty[0]} is empty.`, "Give it a value, or leave it out.");
  return { ...env, HOST: host ?? env.HOST, PORT: port ? String(portNumber(port.trim(), "--port", env)) : env.PORT };
}

export function readServerSettings(env: Env): ServerSettings {
  return readSettings(env, SERVER_SETTINGS);
}
