import type { Env } from "./env.ts";

const UNPREFIXED = /^(DATABASE_URL|PUSHER_APP_\w+)$/;

/** Plugin options are the settings in camel case (`jwtSecret` is PGBELL_JWT_SECRET), so one reader checks both. */
export function withOptions(env: Env, options: object): Env {
  const merged = { ...env };
  for (const [option, value] of Object.entries(options)) {
    const parts: unknown[] = Array.isArray(value) ? value : [value];
    if (!parts.every((part) => ["string", "number", "boolean"].includes(typeof part))) continue;
    const name = option.replace(/[A-Z]/g, "_$&").toUpperCase();
    merged[UNPREFIXED.test(name) ? name : `PGBELL_${name}`] = parts.join(",");
  }
  return merged;
}
