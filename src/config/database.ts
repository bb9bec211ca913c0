import { PgbellError } from "../shared/errors.ts";
import { readConnection } from "./connection/read.ts";
import { type Env, invalidSetting } from "./env.ts";
import { integer } from "./readers.ts";
import { nameInUse, readSetting, readSettings, setting } from "./setting.ts";

export interface DatabaseSettings {
  /** A connection string in any form; only `openClient` and `readConnection` can read it. */
  url: string;
  listenUrl: string;
  /** Unset means the schema that was chosen at installation, or `public`. */
  tableSchema: string | undefined;
  poolSize: number;
}

/** Reads the whole string and its certificates, so that a fault ends the start with the setting's name. */
function connectionString(given: string, name: string, env: Env): string {
  const { tls } = readConnection(given, env, name);
  if (tls?.tries.includes(true)) tls.loadCertificates();
  return given;
}

function schemaName(given: string, name: string): string {
  if (/^[A-Za-z_][\w -]{0,62}$/.test(given) && given !== "pgbell") return given;
  throw invalidSetting(
    `${name} is "${given}".`,
    "Name a schema other than pgbell, with up to 63 letters, digits, spaces, dashes and underscores.",
  );
}

export const DATABASE_SETTINGS = {
  url: setting("PGBELL_DATABASE_URL", connectionString, "The primary, Postgres 15 or later. It may be a pooler.", {
    alias: "DATABASE_URL",
  }),
  listenUrl: setting(
    "PGBELL_LISTEN_URL",
    connectionString,
    "A direct connection, where the first is a [transaction pooler](../guides/deploying.md#poolers).",
  ),
  poolSize: setting(
    "PGBELL_POOL_SIZE",
    integer(1, 1000),
    "Connections for requests and workers. The feed adds up to five.",
    { default: "10" },
  ),
  tableSchema: setting(
    "PGBELL_TABLE_SCHEMA",
    schemaName,
    "The [schema](migrating.md#another-schema) of `notifications`: by default as installed, or `public`.",
  ),
};

/** Which of its two names holds the database's URL, if either does. */
export function databaseUrlSetting(env: Env): string | undefined {
  return nameInUse(env, DATABASE_SETTINGS.url);
}

export function readTableSchema(env: Env): string | undefined {
  return readSetting(env, DATABASE_SETTINGS.tableSchema);
}

export function readDatabaseSettings(env: Env): DatabaseSettings {
  const { url, listenUrl, ...others } = readSettings(env, DATABASE_SETTINGS);
  if (url !== undefined) return { ...others, url, listenUrl: listenUrl ?? url };
  throw new PgbellError("setting_missing", "DATABASE_URL is not set.", {
    hint: "Set it, or PGBELL_DATABASE_URL, to postgres://user:password@host:5432/database. To try pgbell without a database, run `pgbell dev`.",
  });
}
