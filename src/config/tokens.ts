import { createPublicKey } from "node:crypto";
import { readFileSync } from "node:fs";
import { USUAL_CLAIMS } from "../shared/claims.ts";
import { codeOf } from "../shared/errors.ts";
import { MAX_ID_LENGTH } from "../shared/recipient.ts";
import { type Env, invalidSetting } from "./env.ts";
import { httpUrl, type ListReader, list, secret, splitList, text } from "./readers.ts";
import { readSettings, setting, type ValuesOf } from "./setting.ts";

const PUBLIC_KEY_HINT =
  "Give the text from -----BEGIN PUBLIC KEY----- or -----BEGIN CERTIFICATE----- on, in quotes, or the path of a file that holds it.";
const PUBLIC_PEM = /-----BEGIN ((RSA )?PUBLIC KEY|CERTIFICATE)-----/;
const SIGNING_KEY_KINDS = ["rsa", "prime256v1", "secp384r1", "secp521r1", "ed25519"];

function jwtSecret(given: string, name: string, env: Env): string {
  if (!PUBLIC_PEM.test(given)) return secret(32)(given, name, env);
  throw invalidSetting(
    "PGBELL_JWT_SECRET is a public key, with which anybody could sign tokens.",
    "Put it in PGBELL_JWT_PUBLIC_KEY.",
  );
}

/** Gives PEM. No error quotes the value, which may be a private key. */
function publicKey(given: string, name: string): string {
  const refusal = (what: string, hint = PUBLIC_KEY_HINT): Error => invalidSetting(`${name} ${what}.`, hint);
  let pem: string;
  try {
    pem = given.includes("-----BEGIN") ? given.replace(/(\\r)?\\n/g, "\n") : readFileSync(given, "utf8");
  } catch (error) {
    throw refusal(`is neither PEM nor a file that can be read (${codeOf(error)})`);
  }
  if (pem.includes("PRIVATE KEY-----")) {
    throw refusal("is a private key", "Give its public half, which `openssl pkey -in private.pem -pubout` prints.");
  }
  let key: ReturnType<typeof createPublicKey>;
  try {
    key = createPublicKey(pem.replace(/^[ \t]+/gm, ""));
  } catch {
    throw refusal("holds no public key or certificate");
  }
  if ((key.asymmetricKeyDetails?.modulusLength ?? 2048) < 2048)
    throw refusal("is an RSA key of under 2048 bits", "Sign with a longer key.");
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? "";
  if (SIGNING_KEY_KINDS.includes(kind)) return key.export({ type: "spki", format: "pem" }).toString();
  throw refusal(`is a key of the kind ${kind}`, "Give an RSA, P-256, P-384, P-521 or Ed25519 key.");
}

/** The whole text counts too, since one audience may hold a comma. It comes first: pgbell's own tokens name it. */
const audiences: ListReader<string[]> = (given) => [...new Set([given, ...splitList(given)])].filter(Boolean);

function notifiableType(given: string, name: string): string {
  if (given.length <= MAX_ID_LENGTH) return given;
  throw invalidSetting(
    `${name} has over ${MAX_ID_LENGTH} characters.`,
    "Set it to the notifiable_type of your users' rows, such as User.",
  );
}

/** Supabase and Clerk let users write these themselves, and so choose whose inbox or which tenant they get. */
function trustedClaim(given: string, name: string): string {
  if (!/(^|[./])(user_metadata|unsafe_?metadata)(\.|$)/i.test(given)) return given;
  throw invalidSetting(
    `${name} names the claim ${given}, which users can edit.`,
    "Name one that only your backend sets, such as one under app_metadata.",
  );
}

/** `org_id=o.id`: a key of a scope, and the claim that holds its value. */
function scopeClaim(given: string, name: string): { key: string; claim: string } {
  const [, key, claim] = /^([^=]+)=(.+)$/.exec(given) ?? [];
  if (key && claim) return { key: key.trim(), claim: trustedClaim(claim.trim(), name) };
  throw invalidSetting(`${name} holds "${given}".`, "List pairs of a column and a claim, such as org_id=o.id.");
}

export const TOKEN_SETTINGS = {
  secret: setting("PGBELL_JWT_SECRET", jwtSecret, "Checks HS256, HS384 and HS512 tokens. At least 32 characters."),
  jwksUrl: setting("PGBELL_JWKS_URL", httpUrl, "Checks RS, PS, ES and EdDSA tokens. It may be set beside the secret."),
  publicKey: setting(
    "PGBELL_JWT_PUBLIC_KEY",
    publicKey,
    "Checks those kinds with one PEM public key or certificate, or its path.",
  ),
  issuer: setting("PGBELL_JWT_ISSUER", text, "If set, a token must have that `iss`."),
  audiences: setting(
    "PGBELL_JWT_AUDIENCE",
    audiences,
    "A token must be for one of these. Unset, a token that a public key checks must have no `aud`.",
    { default: "" },
  ),
  subjectClaim: setting("PGBELL_JWT_SUBJECT_CLAIM", trustedClaim, "The claim that holds the `notifiable_id`.", {
    default: USUAL_CLAIMS.subjectClaim,
  }),
  notifiableType: setting(
    "PGBELL_JWT_NOTIFIABLE_TYPE",
    notifiableType,
    "The `notifiable_type` of a token that has no such claim.",
    { default: USUAL_CLAIMS.notifiableType },
  ),
  scopeClaims: setting(
    "PGBELL_JWT_SCOPE_CLAIMS",
    list(scopeClaim),
    "Pairs such as `org_id=o.id`, which make a [wall](../guides/tenants.md) of a token's claims.",
  ),
};

export type TokenSettings = ValuesOf<typeof TOKEN_SETTINGS>;

export function readTokenSettings(env: Env): TokenSettings {
  return readSettings(env, TOKEN_SETTINGS);
}
