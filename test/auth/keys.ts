import { sign, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { cleanUp } from "../support/cleanup.ts";
import { newKeyPair } from "../support/key-pair.ts";
import { encodePart } from "../support/tokens.ts";

const KINDS = {
  RS256: ["rsa", { modulusLength: 2048 }],
  ES256: ["ec", { namedCurve: "P-256" }],
  EdDSA: ["ed25519"],
  Ed25519: ["ed25519"],
};

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const size = body.length;
  return Buffer.from([tag, ...(size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size]), ...body]);
}

/** An X.509 certificate that only carries the key, as an identity provider's does: nobody checks its signature. */
function certificateOf(publicKey) {
  const sequence = (...parts) => der(0x30, ...parts);
  const ed25519 = sequence(der(6, [0x2b, 0x65, 0x70]));
  const name = sequence(der(0x31, sequence(der(6, [0x55, 4, 3]), der(12, "test"))));
  const validity = sequence(der(0x17, "200101000000Z"), der(0x17, "490101000000Z"));
  const signed = sequence(
    der(2, [1]),
    ed25519,
    name,
    validity,
    name,
    publicKey.export({ type: "spki", format: "der" }),
  );
  return new X509Certificate(sequence(signed, ed25519, der(3, Buffer.alloc(65)))).toString();
}

/** Signs by hand, so that tokens do not depend on the code under test. */
export function newKey(kid, alg, kind = KINDS[alg]) {
  const { publicKey, privateKey } = newKeyPair(...kind);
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
    certificate: () => certificateOf(publicKey),
  };
}

/** Answers every request with what `document` returns then. Resolves with its URL. */
export async function serveKeys(document) {
  const provider = createServer((_, response) => response.end(JSON.stringify(document())));
  await once(provider.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => void provider.close());
  return `http://127.0.0.1:${provider.address().port}/keys`;
}
