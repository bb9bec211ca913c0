import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { newKeyPair } from "../support/key-pair.ts";
import { startNode } from "../support/node.ts";
import { encodePart, inSeconds, sign, tokenFor } from "../support/tokens.ts";
import { newKey, serveKeys } from "./keys.ts";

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
  ["whose exp is in milliseconds", sign({ sub: "a", exp: exp * 1000 })],
  ["that has expired", sign({ sub: "a", exp: 1 })],
  ["that is not valid yet", sign({ sub: "a", exp, nbf: exp })],
  ["whose nbf is over 30 s ahead", sign({ sub: "a", exp, nbf: inSeconds(300) })],
  ["whose nbf is text", sign({ sub: "a", exp, nbf: "0" })],
  ["that expired a moment ago", sign({ sub: "a", exp: inSeconds(-1) })],
  ["that is too long", tokenFor("a", { pad: "x".repeat(12_300) })],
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

test("the issuer's clock may be a little ahead", async () => {
  expect(await status(node, tokenFor("a", { nbf: inSeconds(29), iat: inSeconds(29) }))).toBe(200);
});

test("the longest token passes on every transport and renews a socket, beside 40 KB of cookies", async () => {
  const tokens = Array.from({ length: 100 }, (_, more) => tokenFor("a", { pad: "x".repeat(12_150 + more) }));
  const token = tokens.findLast(({ length }) => length <= 16_384);
  expect(token.length).toBeGreaterThan(16_382);
  const headers = { cookie: `session=${"c".repeat(40_000)}` };
  expect((await node.request("GET /api/notifications", { token, headers })).status).toBe(200);
  expect((await node.request(`GET /api/poll?wait=0&token=${token}`, { headers })).status).toBe(200);
  const stream = await fetch(`${node.url}/api/stream?token=${token}`, { headers });
  expect(stream.status).toBe(200);
  await stream.body.cancel();
  const socket = node.open({ token }, { headers });
  await socket.untilReady();
  socket.send({ action: "auth", token, cursor: "0".repeat(8192) });
  socket.socket.send("no JSON");
  expect(await socket.closed).toBe(1008);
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

test("keys come from PGBELL_JWKS_URL, and rotate without a restart", async () => {
  const [rsa, ec, ed] = [newKey("1", "RS256"), newKey("2", "ES256"), newKey("3", "EdDSA")];
  const forAgreement = { ...newKeyPair("x25519").publicKey.export({ format: "jwk" }), kid: "4" };
  let keys = [{ kty: "future" }, forAgreement, rsa.jwk, ed.jwk];
  let fetches = 0;
  const url = await serveKeys(() => ({ keys, fetches: ++fetches }));
  const target = await startNode(db, { PGBELL_JWT_SECRET: "", PGBELL_JWKS_URL: url });

  const startedAt = Date.now();
  expect([
    await status(target, rsa.sign({ sub: "a", exp })),
    await status(target, ed.sign({ sub: "a", exp })),
    fetches,
  ]).toEqual([200, 200, 1]);
  expect(await status(target, sign({ sub: "a", exp }, rsa.pem))).toBe(401);
  expect(await status(target, newKey("1", "RS256").sign({ sub: "a", exp }))).toBe(401);
  expect(await status(target, newKey("4", "EdDSA").sign({ sub: "a", exp }))).toBe(401);
  keys = [ec.jwk];
  expect(await status(target, ec.sign({ sub: "a", exp }))).toBe(200);
  const retired = await Promise.all(Array.from({ length: 20 }, () => status(target, rsa.sign({ sub: "a", exp }))));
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
