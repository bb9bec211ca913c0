import { type Env, invalidSetting, readHttpUrl, readText } from "./env.ts";

export interface TokenSettings {
  secret: string | undefined;
  jwksUrl: string | undefined;
  issuer: string | undefined;
  audience: string | undefined;
}

export const SECRET_HINT = "Generate one with `openssl rand -hex 32`.";

export function readSecret(env: Env, name: string, minLength: number): string | undefined {
  const secret = readText(env, name);
  if (secret === undefined || secret.length >= minLength) return secret;
  throw invalidSetting(`${name} is too weak: it needs at least ${minLength} characters.`, SECRET_HINT);
}

export function readTokenSettings(env: Env): TokenSettings {
  return {
    secret: readSecret(env, "PGBELL_JWT_SECRET", 32),
    jwksUrl: readHttpUrl(env, "PGBELL_JWKS_URL"),
    issuer: readText(env, "PGBELL_JWT_ISSUER"),
    audience: readText(env, "PGBELL_JWT_AUDIENCE"),
  };
}
