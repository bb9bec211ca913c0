// Runs the recipes of docs/guides/tokens.md. Only the key set's address is replaced, by a local server's.
import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { parse } from "dotenv";
import { expect, onTestFinished, test, vi } from "vitest";
import { createVerifier } from "../../src/auth/tokens.ts";
import { readTokenSettings } from "../../src/config/tokens.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { inSeconds, tokenFor } from "../support/tokens.ts";
import { newKey, serveKeys } from "./keys.ts";

const db = await createDatabase();
const manual = readFileSync("docs/guides/tokens.md", "utf8");
const recipeOf = (provider) => parse(manual.split(`### ${provider}\n`)[1].split("```")[1]);

const [rsa, ec] = [newKey("rsa-1", "RS256"), newKey("ec-1", "ES256")];
const certificate = rsa.certificate();
const x5c = [certificate.replace(/-----.*|\n/g, "")];
const plainSet = { keys: [{ ...rsa.jwk, use: "sig", alg: "RS256" }] };
const groups = Array.from({ length: 200 }, () => randomUUID());

const PROVIDERS = {
  Clerk: {
    claims: { iss: "https://INSTANCE.clerk.accounts.dev", sub: "user_2abc", azp: "https://app.example", sid: "sess_1" },
  },
  Supabase: {
    key: ec,
    keySet: { keys: [{ ...ec.jwk, alg: "ES256", use: "sig", ext: true, key_ops: ["verify"] }] },
    claims: { iss: "https://PROJECT.supabase.co/auth/v1", aud: "authenticated", role: "authenticated", aal: "aal1" },
  },
  Auth0: {
    keySet: { keys: [{ ...rsa.jwk, use: "sig", alg: "RS256", x5c }] },
    claims: {
      iss: "https://TENANT.auth0.com/",
      sub: "auth0|65f1",
      aud: ["API_IDENTIFIER", "https://TENANT.auth0.com/userinfo"],
      scope: "openid",
    },
  },
  Cognito: {
    claims: {
      iss: "https://cognito-idp.REGION.amazonaws.com/POOL_ID",
      client_id: "APP_CLIENT_ID",
      token_use: "access",
    },
  },
  Firebase: {
    keySet: { "rsa-1": certificate },
    claims: {
      iss: "https://securetoken.google.com/PROJECT_ID",
      aud: "PROJECT_ID",
      sub: "kXa3Uid",
      user_id: "kXa3Uid",
      firebase: { identities: {}, sign_in_provider: "password" },
    },
  },
  Keycloak: {
    keySet: {
      keys: [
        { ...rsa.jwk, kid: "enc-1", use: "enc", alg: "RSA-OAEP" },
        { ...plainSet.keys[0], x5c },
      ],
    },
    claims: { iss: "https://HOST/realms/REALM", aud: "CLIENT_ID", azp: "CLIENT_ID", typ: "ID" },
  },
  Entra: {
    keySet: { keys: [{ ...rsa.jwk, use: "sig", x5c, issuer: "https://login.microsoftonline.com/{tenantid}/v2.0" }] },
    claims: { iss: "https://login.microsoftonline.com/TENANT_ID/v2.0", aud: "CLIENT_ID", oid: randomUUID(), groups },
  },
};

test.each(Object.keys(PROVIDERS))("%s's recipe opens the user's inbox, but not to another project", async (name) => {
  const { key = rsa, keySet = plainSet, claims } = PROVIDERS[name];
  const recipe = recipeOf(name);
  const node = await startNode(db, {
    ...recipe,
    PGBELL_JWT_SECRET: "",
    PGBELL_JWKS_URL: await serveKeys(() => keySet),
  });
  const own = { sub: randomUUID(), iat: inSeconds(2), nbf: inSeconds(2), exp: inSeconds(600), ...claims };
  const socket = node.open({});
  socket.socket.once("open", () => socket.send({ action: "auth", token: key.sign(own) }));
  await socket.untilReady();
  const id = await db.insert(own.sub);
  expect((await socket.next()).notification.id).toBe(id);

  const list = (changes) => node.request("GET /api/notifications", { token: key.sign({ ...own, ...changes }) });
  expect((await list({})).body.items).toMatchObject([{ id }]);
  for (const claim of ["iss", "aud", "client_id"].filter((claim) => claim in own)) {
    expect((await list({ [claim]: "other" })).body).toMatchObject({
      code: "token_invalid",
      message: expect.stringContaining(`its ${claim} is "other"`),
    });
  }
});

test.each([
  ["an error", { error: "not found" }],
  ["null", null],
  ["too much", { ...plainSet, pad: "x".repeat(2 ** 20) }],
])("a key set that answers %s is unavailable, not empty", async (_, document) => {
  const node = await startNode(db, { PGBELL_JWKS_URL: await serveKeys(() => document) });
  const token = rsa.sign({ sub: "a", exp: inSeconds(600) });
  expect((await node.request("GET /api/notifications", { token })).body.code).toBe("jwks_unavailable");
});

test.each([
  [{}, 200],
  [{ client_id: "cognito" }, 200],
  [{ aud: "another app" }, 401],
  [{ aud: ["a", "b"] }, 401],
])("without an audience, a token from a key set or a public key with %j gets %s", async (more, status) => {
  const token = rsa.sign({ sub: "a", exp: inSeconds(600), ...more });
  for (const env of [{ PGBELL_JWKS_URL: await serveKeys(() => plainSet) }, { PGBELL_JWT_PUBLIC_KEY: rsa.pem }]) {
    const node = await startNode(db, env);
    const answer = await node.request("GET /api/notifications", { token });
    expect(answer.status).toBe(status);
    if (status === 401) expect(answer.body.hint).toContain("PGBELL_JWT_AUDIENCE");
    expect((await node.request("GET /api/notifications", { token: tokenFor("a", more) })).status).toBe(200);
  }
});

test("Clerk's token counts only once its session is no longer pending", async () => {
  const node = await startNode(db, { ...recipeOf("Clerk"), PGBELL_JWKS_URL: await serveKeys(() => plainSet) });
  const statusOf = async (sts) => {
    const token = rsa.sign({ ...PROVIDERS.Clerk.claims, exp: inSeconds(60), sts });
    return (await node.request("GET /api/notifications", { token })).status;
  };
  expect([await statusOf("pending"), await statusOf("active")]).toEqual([401, 200]);
});

test("an Ed25519 key signs under both names of its algorithm", async () => {
  for (const [alg, listedAs] of [
    ["Ed25519", "EdDSA"],
    ["EdDSA", "Ed25519"],
  ]) {
    const key = newKey("ed", alg);
    const url = await serveKeys(() => ({ keys: [{ ...key.jwk, alg: listedAs }] }));
    for (const env of [{ PGBELL_JWKS_URL: url }, { PGBELL_JWT_PUBLIC_KEY: key.pem }]) {
      const token = key.sign({ sub: "a", exp: inSeconds(600) });
      expect((await (await startNode(db, env)).request("GET /api/notifications", { token })).status).toBe(200);
    }
  }
});

test("keys are renewed after a minute, and known ones outlast an outage", async () => {
  let document = plainSet;
  const PGBELL_JWKS_URL = await serveKeys(() => document);
  const verify = createVerifier(readTokenSettings({ PGBELL_JWKS_URL }), { warn() {} });
  const statusOf = (key) =>
    verify(key.sign({ sub: "a", exp: inSeconds(600) })).then(
      () => 200,
      ({ status }) => status,
    );
  const now = performance.now.bind(performance);
  let minutes = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + minutes * 61_000);
  onTestFinished(() => clock.mockRestore());
  expect(await statusOf(rsa)).toBe(200);
  [document, minutes] = [null, 1];
  expect([await statusOf(rsa), await statusOf(ec), await statusOf(rsa)]).toEqual([200, 503, 200]);
  [document, minutes] = [{ keys: [ec.jwk] }, 2];
  await expect.poll(() => statusOf(rsa)).toBe(401);
});

test.each([
  ["an RSA key of under 2048 bits", "RS256", ["rsa", { modulusLength: 1024 }], /under 2048 bits/],
  ["an Ed448 key", "EdDSA", ["ed448"], /ed448/],
])("%s is refused by name, and the other keys of its set still count", async (fault, alg, kind, atStart) => {
  const key = newKey("unusable", alg, kind);
  const PGBELL_JWKS_URL = await serveKeys(() => ({ keys: [key.jwk, rsa.jwk] }));
  const verify = createVerifier(readTokenSettings({ PGBELL_JWKS_URL }), { warn() {} });
  const claims = { sub: "a", exp: inSeconds(600) };
  expect((await verify(rsa.sign(claims))).recipient.id).toBe("a");
  await expect(verify(key.sign(claims))).rejects.toMatchObject({
    status: 401,
    message: `The token is not valid: it is signed with ${fault}.`,
    hint: expect.stringContaining("Ed25519"),
  });
  expect(() => readTokenSettings({ PGBELL_JWT_PUBLIC_KEY: key.pem })).toThrow(atStart);
});
