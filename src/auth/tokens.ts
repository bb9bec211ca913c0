import { SignJWT } from "jose";
import type { TokenSettings } from "../config/tokens.ts";
import { claimAt } from "../shared/claims.ts";
import type { Log } from "../shared/log.ts";
import type { Filter } from "../shared/scope.ts";
import { type Identity, tokenExpired, tokenInvalid, toRecipient } from "./identity.ts";
import { type Claims, createSignatureCheck, type SignedClaims } from "./signatures.ts";
import { claimsOfWall, wallOf } from "./wall.ts";

export const MAX_TOKEN_LENGTH = 16_384;
/** For the stand-alone server: a token, a cursor and the cookies of the app's domain. Node's default is 16 KiB. */
export const MAX_HEADER_BYTES = 64 * 1024;
/** The issuer's clock may be this far ahead. `exp` has no such leeway, since streams end at that very time. */
const NOT_BEFORE_LEEWAY_SECONDS = 30;
const MAX_REMEMBERED_TOKENS = 2000;
const MAX_REMEMBERED_LENGTH = 2048;

function describe(value: unknown): string {
  return value === undefined ? "missing" : JSON.stringify(value).slice(0, 200);
}

/** Gives the time at which the token expires, in milliseconds. */
function checkTimes({ exp, nbf = 0 }: Claims): number {
  const now = Date.now() / 1000;
  // Read as seconds, a time in milliseconds would never come.
  if (typeof exp !== "number" || (exp >= 1e12 && exp < 1e13))
    throw tokenInvalid(`its exp is ${describe(exp)}.`, "Give exp in seconds since 1970.");
  if (exp < now) throw tokenExpired();
  if (typeof nbf === "number" && nbf <= now + NOT_BEFORE_LEEWAY_SECONDS) return exp * 1000;
  throw tokenInvalid(
    `its nbf is ${describe(nbf)}, and the time here is ${Math.floor(now)}.`,
    `The clocks of the issuer and the node may differ by ${NOT_BEFORE_LEEWAY_SECONDS} s.`,
  );
}

function checkIssuerAndAudience({ claims, bySecret }: SignedClaims, { issuer, audiences }: TokenSettings): void {
  if (issuer !== undefined && claims.iss !== issuer) {
    throw tokenInvalid(`its iss is ${describe(claims.iss)}.`, "It must equal PGBELL_JWT_ISSUER, to the last slash.");
  }
  if (audiences.length === 0) {
    // RFC 7519, 4.1.3: a token that names its audience is for nobody else.
    if (bySecret || claims.aud === undefined) return;
    const hint = "If that is your app, set PGBELL_JWT_AUDIENCE to it.";
    throw tokenInvalid(`its aud is ${describe(claims.aud)}, and the node has no audience.`, hint);
  }
  // Cognito's access tokens have no `aud`.
  const name = claims.aud === undefined && claims.client_id !== undefined ? "client_id" : "aud";
  const named = [claims[name]].flat();
  if (audiences.some((audience) => named.includes(audience))) return;
  throw tokenInvalid(`its ${name} is ${describe(claims[name])}.`, "It must be one of PGBELL_JWT_AUDIENCE.");
}

export type VerifyToken = (token: string) => Promise<Identity>;

export function createVerifier(settings: TokenSettings, log: Log): VerifyToken {
  const checkSignature = createSignatureCheck(settings, log);
  async function verify(token: string): Promise<Identity> {
    if (token.length > MAX_TOKEN_LENGTH) {
      throw tokenInvalid(`it is longer than ${MAX_TOKEN_LENGTH} characters.`, "Leave out long claims, such as groups.");
    }
    const signed = await checkSignature(token);
    const { claims } = signed;
    const expiresAtMs = checkTimes(claims);
    checkIssuerAndAudience(signed, settings);
    // Clerk signs a token for a session that still owes a second factor or a new password.
    if (claims.sts === "pending") throw tokenInvalid('its sts is "pending".', "Let the user finish signing in first.");
    const id = claimAt(claims, settings.subjectClaim);
    if (id === undefined) {
      throw tokenInvalid(
        `it has no claim ${settings.subjectClaim}.`,
        "Add it, or name the claim that holds the user's id in PGBELL_JWT_SUBJECT_CLAIM.",
      );
    }
    const recipient = toRecipient(id, claims.notifiable_type ?? settings.notifiableType);
    return { recipient, expiresAtMs, claims, wall: wallOf(claims, settings) };
  }
  // A key set may withdraw a key at any time. With fixed keys, a valid token stays valid until it expires.
  if (settings.jwksUrl) return verify;
  const verified = new Map<string, Identity>();
  return async (token) => {
    const known = verified.get(token);
    if (known && Date.now() <= known.expiresAtMs) return known;
    const identity = await verify(token);
    if (verified.size >= MAX_REMEMBERED_TOKENS) verified.clear();
    // A copy, since the text that was cut from a header keeps the whole header alive.
    if (token.length <= MAX_REMEMBERED_LENGTH) verified.set(Buffer.from(token).toString(), identity);
    return identity;
  };
}

/** Without a type, the token names none, and so has the node's default. */
export interface TokenSubject {
  id: string;
  type: string | undefined;
  wall?: Filter | undefined;
}

export async function signToken(
  { secret, issuer, audiences, subjectClaim, scopeClaims }: TokenSettings & { secret: string },
  { id, type, wall }: TokenSubject,
  lifetimeSeconds: number,
): Promise<string> {
  return new SignJWT({
    ...(wall && claimsOfWall(wall, { scopeClaims })),
    [subjectClaim]: id,
    exp: Math.floor(Date.now() / 1000) + lifetimeSeconds,
    ...(type === undefined ? {} : { notifiable_type: type }),
    ...(issuer ? { iss: issuer } : {}),
    ...(audiences[0] ? { aud: audiences[0] } : {}),
  })
    .setProtectedHeader({ alg: "HS256", typ: "JWT" })
    .setIssuedAt()
    .sign(Buffer.from(secret));
}
