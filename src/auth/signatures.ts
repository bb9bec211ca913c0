import { createPublicKey } from "node:crypto";
import { type CompactVerifyGetKey, compactVerify, decodeProtectedHeader } from "jose";
import type { TokenSettings } from "../config/tokens.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";
import { parseJson } from "../shared/json.ts";
import type { Log } from "../shared/log.ts";
import { tokenInvalid } from "./identity.ts";
import { openKeySet } from "./jwks.ts";

export type Claims = Record<string, unknown>;

export interface SignedClaims {
  claims: Claims;
  /** The app and the node share the secret, so nobody else issues such tokens. A public key may sign for many apps. */
  bySecret: boolean;
}

async function verify(token: string, key: CompactVerifyGetKey | undefined): Promise<Claims> {
  if (!key) throw tokenInvalid("no configured key fits it.");
  const { payload } = await compactVerify(token, key);
  // JSON.parse would round a 64-bit number, which would name another recipient.
  return { ...parseJson<Claims>(Buffer.from(payload).toString()) };
}

/** Gives the claims of a token that a configured secret or key has signed. It checks none of them. */
export function createSignatureCheck(settings: TokenSettings, log: Log): (token: string) => Promise<SignedClaims> {
  const secret = settings.secret ? Buffer.from(settings.secret) : undefined;
  const publicKey = settings.publicKey ? createPublicKey(settings.publicKey) : undefined;
  const keySet = settings.jwksUrl ? openKeySet(settings.jwksUrl, log) : undefined;

  async function check(token: string): Promise<SignedClaims> {
    // The algorithm only picks between the secret and the keys; neither accepts the other's algorithms.
    if (String(decodeProtectedHeader(token).alg).startsWith("HS"))
      return { claims: await verify(token, secret && (() => secret)), bySecret: true };
    try {
      // First, so that its tokens never wait for the key set.
      if (publicKey) return { claims: await verify(token, () => publicKey), bySecret: false };
    } catch (error) {
      if (!keySet) throw error;
    }
    return { claims: await verify(token, keySet), bySecret: false };
  }

  return (token) =>
    check(token).catch((error: unknown) => {
      throw error instanceof PgbellError ? error : tokenInvalid(`${messageOf(error)}.`);
    });
}
