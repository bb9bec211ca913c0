import { createDecipheriv, createECDH, createPublicKey, hkdfSync, randomBytes, verify } from "node:crypto";
import { generateVAPIDKeys } from "web-push";
import { demand, startProvider } from "./server.ts";

const fromBase64 = (text) => Buffer.from(text, "base64url");
const derive = (secret, salt, info, length) => Buffer.from(hkdfSync("sha256", secret, salt, info, length));

/** What a browser does with a push, by RFC 8291. It shares no code with the sender, and a test holds it to the RFC's example. */
export function decryptPush(body, browserKeys, auth) {
  const [salt, senderKey, record] = [body.subarray(0, 16), body.subarray(21, 86), body.subarray(86)];
  if (body[20] !== 65 || body.readUInt32BE(16) < record.length) throw new Error("Not one record under a P-256 key");
  const info = Buffer.concat([Buffer.from("WebPush: info\0"), browserKeys.getPublicKey(), senderKey]);
  const material = derive(browserKeys.computeSecret(senderKey), auth, info, 32);
  const key = derive(material, salt, "Content-Encoding: aes128gcm\0", 16);
  const decipher = createDecipheriv("aes-128-gcm", key, derive(material, salt, "Content-Encoding: nonce\0", 12));
  decipher.setAuthTag(record.subarray(-16));
  const padded = Buffer.concat([decipher.update(record.subarray(0, -16)), decipher.final()]);
  const end = padded.findLastIndex((byte) => byte !== 0);
  if (padded[end] !== 2) throw new Error("The record is not marked as the last");
  return padded.subarray(0, end).toString();
}

function isSignedFor(origin, publicKey, authorization) {
  const [, header, payload, signature, k] = /^vapid t=([\w-]+)\.([\w-]+)\.([\w-]+), k=([\w-]+)$/.exec(authorization);
  const [x, y] = [1, 33].map((start) => fromBase64(k).toString("base64url", start, start + 32));
  const key = createPublicKey({ format: "jwk", key: { kty: "EC", crv: "P-256", x, y } });
  const { aud, exp, sub } = JSON.parse(fromBase64(payload));
  const secondsLeft = exp - Date.now() / 1000;
  return (
    verify("sha256", Buffer.from(`${header}.${payload}`), { key, dsaEncoding: "ieee-p1363" }, fromBase64(signature)) &&
    k === publicKey &&
    aud === origin &&
    secondsLeft > 0 &&
    secondsLeft <= 86_400 &&
    /^(mailto|https):/.test(sub)
  );
}

/** A push service and its browsers. `subscribe()` gives a PushSubscription's JSON, and `accepted[n].json` is decrypted. */
export async function startPushService() {
  const { publicKey, privateKey } = generateVAPIDKeys();
  const browsers = new Map();
  const provider = await startProvider(
    (request) => {
      const { path, headers, bytes } = request;
      demand(browsers.has(path), { status: 404 });
      demand(isSignedFor(provider.url, publicKey, headers.authorization), {
        status: 403,
        body: { reason: "BadJwtToken" },
      });
      demand(/^\d+$/.test(headers.ttl) && headers["content-encoding"] === "aes128gcm", { status: 400 });
      demand(/^[\w-]{0,32}$/.test(headers.topic ?? ""), { status: 400 });
      // Apple decodes the topic, and Firefox for Android takes less than the standard asks.
      demand((headers.topic ?? "").length % 4 !== 1, { status: 400, body: { reason: "BadWebPushTopic" } });
      demand(bytes.length <= 3_070, { status: 413 });
      request.json = JSON.parse(decryptPush(bytes, ...browsers.get(path)));
      return { status: 201, headers: { location: `${provider.url}/message/1` } };
    },
    { rateLimit: { status: 429, headers: { "retry-after": "5" } }, dead: { status: 410 }, refused: { status: 413 } },
  );
  function subscribe() {
    const [keys, auth, path] = [
      createECDH("prime256v1"),
      randomBytes(16),
      `/push/secret-${randomBytes(12).toString("hex")}`,
    ];
    const p256dh = keys.generateKeys("base64url");
    browsers.set(path, [keys, auth]);
    return { endpoint: provider.url + path, expirationTime: null, keys: { p256dh, auth: auth.toString("base64url") } };
  }
  const { endpoint: address, keys } = subscribe();
  const env = {
    PGBELL_VAPID_PUBLIC_KEY: publicKey,
    PGBELL_VAPID_PRIVATE_KEY: privateKey,
    PGBELL_VAPID_SUBJECT: "mailto:ops@acme.example",
  };
  return { ...provider, address, options: { keys }, env, subscribe };
}
