import { signToken } from "../auth/tokens.ts";
import type { Env } from "../config/env.ts";
import { readTokenSettings } from "../config/tokens.ts";
import { PgbellError } from "../errors.ts";
import type { Recipient } from "../recipient.ts";

export function mintToken(env: Env, recipient: Recipient, lifetimeSeconds: number): Promise<string> {
  const { secret, ...settings } = readTokenSettings(env);
  if (secret !== undefined) return signToken({ ...settings, secret }, recipient, lifetimeSeconds);
  throw new PgbellError("setting_missing", "PGBELL_JWT_SECRET is not set.", {
    hint: "Set it to the node's secret, or run this in the folder where `pgbell dev` runs.",
  });
}
