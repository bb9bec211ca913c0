import { type Env, invalidSetting, readDuration, readInteger, readText } from "./env.ts";

/** Settings of the stand-alone server, which a plugin leaves to its host. */
export interface ServerSettings {
  host: string;
  port: number;
  logLevel: string;
  startTimeoutSeconds: number;
}

export const DEFAULT_PORT = 3000;
const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];

export function readServerSettings(env: Env): ServerSettings {
  const logLevel = readText(env, "PGBELL_LOG_LEVEL")?.toLowerCase() ?? "info";
  if (!LOG_LEVELS.includes(logLevel)) {
    throw invalidSetting(`PGBELL_LOG_LEVEL is "${logLevel}".`, `Use one of ${LOG_LEVELS.join(", ")}.`);
  }
  return {
    host: readText(env, "HOST") ?? readText(env, "REVERB_SERVER_HOST") ?? "0.0.0.0",
    port: readInteger(env, "PORT", 0, 65_535) ?? readInteger(env, "REVERB_SERVER_PORT", 0, 65_535) ?? DEFAULT_PORT,
    logLevel,
    startTimeoutSeconds: readDuration(env, "PGBELL_START_TIMEOUT") ?? 10,
  };
}
