import { execFileSync } from "node:child_process";
import { sign } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { cleanUp } from "../support/cleanup.ts";
import { newKeyPair } from "../support/key-pair.ts";
import { temporaryFolder } from "../support/process.ts";
import { encodePart } from "../support/tokens.ts";

const KINDS = {
  RS256: ["rsa", { modulusLength: 2048 }],
  ES256: ["ec", { namedCurve: "P-256" }],
  EdDSA: ["ed25519"],
  Ed25519: ["ed25519"],
};

/** Signs by hand, so that tokens do not depend on the code under test. */
export function newKey(kid, alg) {
  const { publicKey, privateKey } = newKeyPair(...KINDS[alg]);
  const privatePem = privateKey.export({ type: "pkcs8", format: "pem" });
  return {
    jwk: { ...publicKey.export({ format: "jwk" }), kid },
    pem: publicKey.export({ type: "spki", format: "pem" }),
    privatePem,
    sign(claims) {
      const body = `${encodePart({ alg, kid, typ: "JWT" })}.${encodePart(claims)}`;
      const key = { key: privateKey, dsaEncoding: "ieee-p1363" };
      return `${body}.${sign(alg.startsWith("Ed") ? null : "sha256", Buffer.from(body), key).toString("base64url")}`;
    },
    certificate() {
      const file = join(temporaryFolder(), "key.pem");
      writeFileSync(file, privatePem);
      return execFileSync("openssl", ["req", "-x509", "-key", file, "-subj", "/CN=test"], { encoding: "utf8" });
    },
  };
}

/** Answers every request with what `document` returns then. Resolves with its URL. */
export async function serveKeys(document) {
  const provider = createServer((_, response) => response.end(JSON.stringify(document())));
  await once(provider.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => void provider.close());
  return `http://127.0.0.1:${provider.address().port}/keys`;
}
