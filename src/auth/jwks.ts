import { createPublicKey } from "node:crypto";
import { type CompactVerifyGetKey, createRemoteJWKSet, customFetch, type JWK } from "jose";
import { messageOf, PgbellError } from "../shared/errors.ts";
import type { Log } from "../shared/log.ts";
import { pause } from "../shared/timers.ts";
import { tokenInvalid } from "./identity.ts";

const FETCH_TIMEOUT_MS = 3000;
/** Tokens with made-up key ids cannot cause more fetches than this allows. */
const FETCH_SPACING_MS = 1000;
const FRESH_FOR_MS = 60_000;
const MAX_DOCUMENT_BYTES = 1024 * 1024;

/** Reads a JWKS, or certificates by their key ids, as Firebase publishes them. */
function keysOf(document: { keys?: unknown } | null): JWK[] {
  // An Ed25519 key signs under two names of its algorithm, and its `alg` gives only one.
  if (Array.isArray(document?.keys))
    return document.keys.map((key) => ({ ...key, alg: key?.kty === "OKP" ? undefined : key?.alg }));
  const certificates = Object.entries(document ?? {}).filter(([, pem]) => String(pem).includes("-----BEGIN"));
  if (certificates.length === 0) throw new Error('it has neither a list of "keys" nor certificates');
  return certificates.map(([kid, pem]) => ({ ...createPublicKey(String(pem)).export({ format: "jwk" }), kid }));
}

/** Why jose checks no token with this key, where its own error would not say. */
function faultOf({ kty, n, crv }: JWK): string | undefined {
  if (kty === "RSA" && Buffer.from(String(n), "base64url").length < 256) return "an RSA key of under 2048 bits";
  return crv === "Ed448" ? "an Ed448 key" : undefined;
}

async function fetchKeys(url: string): Promise<JWK[]> {
  const response = await fetch(url, { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
  if (!response.ok) throw new Error(`it answered ${response.status}`);
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of response.body ?? []) {
    bytes += chunk.length;
    if (bytes > MAX_DOCUMENT_BYTES) throw new Error("its answer is over 1 MiB");
    chunks.push(chunk);
  }
  return keysOf(JSON.parse(new TextDecoder().decode(Buffer.concat(chunks))));
}

/** The keys at one fixed address. An unknown key is looked up anew, and known keys work while the address is down. */
export function openKeySet(url: string, log: Log): CompactVerifyGetKey {
  let triedAt = Number.NEGATIVE_INFINITY;
  let isDown = false;
  let unusable: JWK[] = [];

  async function fetchSpaced(): Promise<Response> {
    await pause(Math.max(triedAt + FETCH_SPACING_MS - performance.now(), 0));
    triedAt = performance.now();
    try {
      const keys = await fetchKeys(url);
      isDown = false;
      unusable = keys.filter(faultOf);
      return Response.json({ keys: keys.filter((key) => !faultOf(key)) });
    } catch (error) {
      const cause = messageOf(error).replaceAll(url, "PGBELL_JWKS_URL");
      if (!isDown) log.warn({ cause }, "PGBELL_JWKS_URL could not be read");
      isDown = true;
      throw new PgbellError("jwks_unavailable", "The token's key could not be fetched.", {
        hint: "Try again shortly, and check that the node can reach PGBELL_JWKS_URL.",
        status: 503,
      });
    }
  }

  const keys = createRemoteJWKSet(new URL(url), {
    cacheMaxAge: Number.POSITIVE_INFINITY,
    cooldownDuration: 0,
    [customFetch]: fetchSpaced,
  });
  return (header, token) => {
    // In the background, since jose would fail every token while stale keys cannot be renewed.
    if (performance.now() - triedAt > FRESH_FOR_MS) keys.reload().catch(() => undefined);
    return keys(header, token).catch((error: unknown) => {
      const key = unusable.find(({ kid }) => kid === (header.kid ?? kid));
      if (!key || error instanceof PgbellError) throw error;
      const hint = "Sign with RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519.";
      throw tokenInvalid(`it is signed with ${faultOf(key)}.`, hint);
    });
  };
}
