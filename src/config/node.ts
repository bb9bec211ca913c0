import { type DatabaseSettings, readDatabaseSettings } from "./database.ts";
import { type Env, invalidSetting, readDuration, readInteger, readList } from "./env.ts";
import { readSecret, readTokenSettings, type TokenSettings } from "./tokens.ts";

/** What every node needs. Optional features read their own settings. */
export interface NodeSettings {
  database: DatabaseSettings;
  tokens: TokenSettings;
  apiKey: string | undefined;
  allowedOrigins: string[] | undefined;
  retentionSeconds: number;
  pingIntervalSeconds: number;
  maxSockets: number;
  maxSocketsPerRecipient: number;
  requestsPerMinute: number;
}

function readOrigins(env: Env): string[] | undefined {
  return readList(env, "PGBELL_ALLOWED_ORIGINS")?.map((origin) => {
    if (origin === "*") return origin;
    if (/^[a-z][a-z\d+.-]*:\/\/[^/*\s]+\/?$/i.test(origin) && URL.canParse(origin)) {
      const { protocol, host } = new URL(origin);
      return `${protocol}//${host}`;
    }
    throw invalidSetting(
      `PGBELL_ALLOWED_ORIGINS holds "${origin}", which is not an origin.`,
      "List origins such as https://app.example.com, without a path, or give *.",
    );
  });
}

export function readNodeSettings(env: Env): NodeSettings {
  return {
    database: readDatabaseSettings(env),
    tokens: readTokenSettings(env),
    apiKey: readSecret(env, "PGBELL_API_KEY", 16),
    allowedOrigins: readOrigins(env),
    retentionSeconds: readDuration(env, "PGBELL_LOG_RETENTION") ?? 3600,
    pingIntervalSeconds: Math.min(readDuration(env, "PGBELL_PING_INTERVAL") ?? 25, 3600),
    maxSockets: readInteger(env, "PGBELL_MAX_SOCKETS", 1, 10_000_000) ?? 50_000,
    maxSocketsPerRecipient: readInteger(env, "PGBELL_MAX_SOCKETS_PER_RECIPIENT", 1, 10_000_000) ?? 500,
    requestsPerMinute: readInteger(env, "PGBELL_REQUESTS_PER_MINUTE", 1, 1_000_000_000) ?? 6000,
  };
}
