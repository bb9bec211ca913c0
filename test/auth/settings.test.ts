import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createVerifier } from "../../src/auth/tokens.ts";
import { mintToken } from "../../src/cli/mint-token.ts";
import { readTokenSettings } from "../../src/config/tokens.ts";
import { gatedFetch, isLive, observe, openClient, titles } from "../client/support/observe.ts";
import { PUSHER_ENV } from "../pusher/support.ts";
import { createDatabase } from "../support/database.ts";
import { newKeyPair } from "../support/key-pair.ts";
import { startNode } from "../support/node.ts";
import { temporaryFolder } from "../support/process.ts";
import { inSeconds, JWT_SECRET, sign, tokenFor } from "../support/tokens.ts";
import { newKey, serveKeys } from "./keys.ts";

const db = await createDatabase();
const exp = Math.floor(inSeconds(3600));
const claims = { sub: "a", exp };

/** "type id", or the status of the refusal. */
async function outcome(env, token) {
  const verify = await createVerifier(readTokenSettings({ PGBELL_JWT_SECRET: JWT_SECRET, ...env }), console);
  return verify(token).then(
    ({ recipient }) => `${recipient.type} ${recipient.id}`,
    ({ status }) => status,
  );
}

describe("PGBELL_JWT_PUBLIC_KEY", () => {
  test.each(["RS256", "ES256", "EdDSA"])("checks %s in every form, and is never a secret", async (alg) => {
    const key = newKey("any", alg);
    const file = join(temporaryFolder(), "public.pem");
    writeFileSync(file, key.pem);
    const escaped = key.pem.replaceAll("\n", "\\n");
    for (const form of [key.pem, escaped, key.pem.replaceAll("\n", "\r\n  "), key.certificate(), file]) {
      const env = { PGBELL_JWT_SECRET: "", PGBELL_JWT_PUBLIC_KEY: form };
      const tokens = [key.sign(claims), sign(claims, key.pem), sign(claims, form), newKey("any", "ES256").sign(claims)];
      expect(await Promise.all(tokens.map((token) => outcome(env, token)))).toEqual(["user a", 401, 401, 401]);
    }
  });

  const key = newKey("1", "ES256");

  test("is enough for a node, and works beside a secret and a key set", async () => {
    const node = await startNode(db, { PGBELL_JWT_SECRET: "", PGBELL_JWT_PUBLIC_KEY: key.pem });
    expect((await node.request("GET /api/notifications", { token: key.sign(claims) })).status).toBe(200);
    const listed = newKey("2", "ES256");
    const env = { PGBELL_JWT_PUBLIC_KEY: key.pem, PGBELL_JWKS_URL: await serveKeys(() => ({ keys: [listed.jwk] })) };
    for (const token of [key.sign(claims), listed.sign(claims), sign(claims)]) {
      expect(await outcome(env, token)).toBe("user a");
    }
  });

  const forAgreement = newKeyPair("x25519").publicKey.export({ type: "spki", format: "pem" });
  test.each([
    ["is a private key", { PGBELL_JWT_PUBLIC_KEY: key.privatePem }],
    ["is neither PEM nor a file", { PGBELL_JWT_PUBLIC_KEY: key.privatePem.split("\n")[1] }],
    ["holds no public key", { PGBELL_JWT_PUBLIC_KEY: key.pem.slice(0, 60) }],
    ["is a key of the kind x25519", { PGBELL_JWT_PUBLIC_KEY: forAgreement }],
    ["PGBELL_JWT_SECRET is a public key", { PGBELL_JWT_SECRET: key.pem }],
  ])("is refused without being quoted: %s", (words, env) => {
    expect(() => readTokenSettings(env)).toThrow(new RegExp(`^[\\w ]{0,22}${words}[\\w ,()]{0,45}\\.$`));
  });
});

test.each([
  [{ aud: "web" }, "user a"],
  [{ aud: ["x", "mobile"] }, "user a"],
  [{ aud: "web, mobile" }, "user a"],
  [{ client_id: "mobile" }, "user a"],
  [{ aud: "we" }, 401],
  [{ aud: "x", client_id: "web" }, 401],
  [{ aud: [], client_id: "web" }, 401],
  [{}, 401],
])("with the audiences web and mobile, %j gives %s", async (more, expected) => {
  expect(await outcome({ PGBELL_JWT_AUDIENCE: "web, mobile" }, tokenFor("a", more))).toBe(expected);
});

test.each([
  ["user_id", '"user_id": 42', "user 42"],
  ["user_id", '"sub": "a"', 401],
  ["user_id", '"sub": "a", "user_id": null', 401],
  ["app.id", '"app": {"id": 9007199254740993}', "user 9007199254740993"],
  ["app.id", '"app.id": "key", "app": {"id": "path"}', "user key"],
  ["https://x.io/claims.id", '"https://x.io/claims": {"id": "7"}', "user 7"],
  ["sub.length", '"sub": "abc"', 401],
  ["constructor.name", '"sub": "a"', 401],
])("the subject claim %s in {%s} gives %s", async (claim, members, expected) => {
  expect(await outcome({ PGBELL_JWT_SUBJECT_CLAIM: claim }, sign(`{${members}, "exp": ${exp}}`))).toBe(expected);
});

test.each([
  { PGBELL_JWT_SUBJECT_CLAIM: "user_metadata.id" },
  { PGBELL_JWT_SCOPE_CLAIMS: "org_id=unsafe_metadata.org" },
])("a claim that users can edit is refused: %j", (env) =>
  expect(() => readTokenSettings(env)).toThrow("which users can edit"),
);

describe("with a subject claim and a default type", async () => {
  const env = {
    PGBELL_JWT_SECRET: JWT_SECRET,
    PGBELL_JWT_SUBJECT_CLAIM: "konto.användare",
    PGBELL_JWT_NOTIFIABLE_TYPE: "User",
  };
  const node = await startNode(db, { ...env, ...PUSHER_ENV }, { playground: true });
  const tokenOf = (id, more) => sign({ sub: "shared", konto: { användare: id }, exp, ...more });
  for (const id of ["ada", "bob"]) await db.insert(id, { notifiable_type: "User", data: { title: id } });

  test("pgbell's own tokens fit", async () => {
    const strict = { ...env, PGBELL_JWT_AUDIENCE: "web,mobile", PGBELL_JWT_ISSUER: "app" };
    expect(await outcome(strict, await mintToken(strict, { id: "7" }, 60))).toBe("User 7");
    expect(await outcome(strict, await mintToken(strict, { id: "7", type: "user" }, 60))).toBe("user 7");
    // Its examples insert rows of the column's default type.
    expect(await outcome(env, (await node.request("GET /playground/token/7")).body.token)).toBe("user 7");
  });

  test("only the default type is a bare user id in the Pusher protocol", async () => {
    const signIn = async (token) =>
      (await node.request("POST /broadcasting/user-auth", { token, body: { socket_id: "1.2" } })).body.user_data;
    expect(await signIn(tokenOf(7))).toBe('{"id":"7"}');
    expect(await signIn(tokenOf(7, { notifiable_type: "user" }))).toBe('{"id":"user:7"}');
  });

  test("the client tells a renewal from another user", async () => {
    const client = openClient({ url: node.url, token: tokenOf("ada") });
    const list = client.list();
    const seen = observe(list);
    await seen.until(isLive);
    client.setToken(tokenOf("ada", { sub: "renewed", notifiable_type: "User" }));
    expect(titles(list.state)).toEqual(["ada"]);
    client.setToken(tokenOf("bob", { sub: "renewed" }));
    expect(titles(list.state)).toEqual([]);
    expect(titles(await seen.until(isLive))).toEqual(["bob"]);
  });

  test("the client shows nothing of a user who left before the first answer came", async () => {
    const { fetch, hold } = gatedFetch();
    const answer = hold("answer", /api\/notifications/);
    const client = openClient({ url: node.url, token: tokenOf("ada"), fetch });
    const seen = observe(client.list());
    await answer.reached;
    client.setToken(tokenOf("bob"));
    answer.release();
    expect(titles(await seen.until(isLive))).toEqual(["bob"]);
    expect(seen.history.flatMap(titles)).not.toContain("ada");
  });

  test("a page of another origin may read which claims count", async () => {
    const request = { token: tokenOf("ada"), headers: { origin: "https://app.example" } };
    const { headers } = await node.request("GET /api/notifications", request);
    expect(headers.get("access-control-expose-headers")).toBe("retry-after, pgbell-recipient-claims");
  });
});
