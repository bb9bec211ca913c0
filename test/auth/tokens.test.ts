import { generateKeyPairSync, sign as signBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { encodePart, inSeconds, sign, tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const node = await startNode(db);
const exp = Math.floor(inSeconds(3600));
const status = async (target, token) => (await target.request("GET /api/notifications", { token })).status;

test.each([
  ["that is no JWT", "nonsense"],
  ["with a header that is no object", `${encodePart("null")}.${encodePart({ sub: "a", exp })}.x`],
  ["with claims that are no object", sign("7")],
  ["with another secret", sign({ sub: "a", exp }, "x".repeat(40))],
  ["with alg: none", `${encodePart({ alg: "none" })}.${encodePart({ sub: "a", exp })}.`],
  ["without exp", sign({ sub: "a" })],
  ["whose exp is text", sign({ sub: "a", exp: "never" })],
  ["that has expired", sign({ sub: "a", exp: 1 })],
  ["that is not valid yet", sign({ sub: "a", exp, nbf: exp })],
  ["without sub", sign({ exp })],
  ...[[""], [{}], [1.5], ["a\0b"], ["\ud800"], ["x".repeat(256)]].map(([sub]) => [
    `whose sub is ${JSON.stringify(sub).slice(0, 12)}`,
    tokenFor(sub),
  ]),
  ["whose notifiable_type is no text", tokenFor("a", { notifiable_type: 1 })],
])("a token %s gets 401 and 4401", async (_, token) => {
  expect(await status(node, token)).toBe(401);
  expect(await node.open({ token }).closed).toBe(4401);
});

test("a 64-bit sub names its own inbox, not a rounded one", async () => {
  await db.insert("123456789012345678", { type: "mine" });
  await db.insert("123456789012345680", { type: "rounded" });
  const token = sign(`{"note":"\\"sub\\":1","sub":123456789012345678,"exp":${exp},"ok":true}`);
  expect((await node.request("GET /api/notifications", { token })).body.items).toMatchObject([{ type: "mine" }]);
});

test("a configured issuer and audience must be present and match", async () => {
  const strict = await startNode(db, { PGBELL_JWT_ISSUER: "app", PGBELL_JWT_AUDIENCE: "bell" });
  const claims = [
    { iss: "app", aud: ["bell", "x"] },
    { aud: "bell" },
    { iss: "app" },
    { iss: "x", aud: "bell" },
    { iss: "app", aud: "x" },
  ];
  expect(await Promise.all(claims.map((c) => status(strict, tokenFor("a", c))))).toEqual([200, 401, 401, 401, 401]);
});

function newKey(kid, alg) {
  const pair = {
    RS256: () => generateKeyPairSync("rsa", { modulusLength: 2048 }),
    ES256: () => generateKeyPairSync("ec", { namedCurve: "P-256" }),
    EdDSA: () => generateKeyPairSync("ed25519"),
  }[alg]();
  const body = `${encodePart({ alg, kid })}.${encodePart({ sub: "a", exp })}`;
  const signature = signBytes(alg === "EdDSA" ? null : "sha256", Buffer.from(body), {
    key: pair.privateKey,
    dsaEncoding: "ieee-p1363",
  });
  return {
    jwk: { ...pair.publicKey.export({ format: "jwk" }), kid },
    pem: pair.publicKey.export({ type: "spki", format: "pem" }),
    token: `${body}.${signature.toString("base64url")}`,
  };
}

test("keys come from PGBELL_JWKS_URL, and rotate without a restart", async () => {
  const [rsa, ec, ed] = [newKey("1", "RS256"), newKey("2", "ES256"), newKey("3", "EdDSA")];
  const forAgreement = { ...generateKeyPairSync("x25519").publicKey.export({ format: "jwk" }), kid: "4" };
  let keys = [{ kty: "future" }, forAgreement, rsa.jwk, ed.jwk];
  let fetches = 0;
  const provider = createServer((_, response) => response.end(JSON.stringify({ keys, fetches: ++fetches })));
  await once(provider.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => void provider.close());
  const target = await startNode(db, {
    PGBELL_JWT_SECRET: "",
    PGBELL_JWKS_URL: `http://127.0.0.1:${provider.address().port}/keys`,
  });

  const startedAt = Date.now();
  expect([await status(target, rsa.token), await status(target, ed.token), fetches]).toEqual([200, 200, 1]);
  expect(await status(target, sign({ sub: "a", exp }, rsa.pem))).toBe(401);
  expect(await status(target, newKey("1", "RS256").token)).toBe(401);
  expect(await status(target, newKey("4", "EdDSA").token)).toBe(401);
  keys = [ec.jwk];
  expect(await status(target, ec.token)).toBe(200);
  const retired = await Promise.all(Array.from({ length: 20 }, () => status(target, rsa.token)));
  expect(new Set(retired)).toEqual(new Set([401]));
  expect(fetches).toBeLessThanOrEqual(1 + Math.ceil((Date.now() - startedAt) / 1000));
});

test("with a list of origins, other pages are refused and listed ones get CORS headers", async () => {
  const guarded = await startNode(db, { PGBELL_ALLOWED_ORIGINS: "https://App.example/, http://localhost:5173" });
  const from = (origin, route = "GET /api/notifications", headers = {}) =>
    guarded.request(route, { as: "a", headers: { origin, ...headers } });
  expect(await from("https://evil.example")).toMatchObject({ status: 403, body: { code: "origin_refused" } });
  expect((await from(guarded.url)).status).toBe(200);
  const preflight = await from("https://app.example", "OPTIONS /api/notifications/x", {
    "access-control-request-method": "DELETE",
  });
  expect(preflight.headers.get("access-control-allow-origin")).toBe("https://app.example");
  expect(preflight.headers.get("access-control-allow-methods")).toContain("DELETE");
  await expect(guarded.open({ token: tokenFor("a") }, { origin: "https://evil.example" }).next()).rejects.toThrow();
  expect((await guarded.open({ token: tokenFor("a") }, { origin: "http://localhost:5173" }).next()).event).toBe(
    "ready",
  );
});
