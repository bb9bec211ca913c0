import { verify } from "node:crypto";
import { newKeyPair } from "../key-pair.ts";
import { demand, isText, startProvider } from "./server.ts";

export async function startFcm() {
  const { publicKey, privateKey } = newKeyPair("rsa", { modulusLength: 2048 });
  const account = {
    project_id: "acme",
    client_email: "sender@acme.example",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
  };
  const tokens = [];
  const refusal = (status, errorCode) => ({
    status,
    body: { error: { message: "Refused", details: [{ errorCode }] } },
  });

  const invalidField = (field) => ({
    status: 400,
    body: {
      error: { message: "Invalid", details: [{ errorCode: "INVALID_ARGUMENT" }, { fieldViolations: [{ field }] }] },
    },
  });

  function signIn({ grant_type, assertion }) {
    const [header, payload, signature] = assertion.split(".");
    const [{ alg }, claims] = [header, payload].map((part) => JSON.parse(Buffer.from(part, "base64url")));
    demand(
      grant_type === "urn:ietf:params:oauth:grant-type:jwt-bearer" &&
        alg === "RS256" &&
        verify("sha256", Buffer.from(`${header}.${payload}`), publicKey, Buffer.from(signature, "base64url")) &&
        claims.iss === account.client_email &&
        claims.aud === "https://oauth2.googleapis.com/token" &&
        claims.scope === "https://www.googleapis.com/auth/firebase.messaging" &&
        claims.exp - claims.iat <= 3_600 &&
        claims.exp > Date.now() / 1000,
      { status: 400, body: { error: "invalid_grant" } },
    );
    tokens.push(`access-token-${tokens.length}`);
    return { unrecorded: true, body: { access_token: tokens.at(-1), expires_in: 3_599 } };
  }

  const expired = { status: 401, body: { error: { message: "Invalid credentials", status: "UNAUTHENTICATED" } } };
  const provider = await startProvider(
    ({ path, headers, form, json, raw }) => {
      if (path === "/token") return signIn(form);
      demand(path === "/v1/projects/acme/messages:send", { status: 404 });
      demand(tokens.includes(headers.authorization.replace("Bearer ", "")), expired);
      const validData = Object.entries(json.message.data).every(
        ([key, value]) => typeof value === "string" && !/^(from$|gcm|google)/.test(key),
      );
      const { token, fid, webpush } = json.message;
      demand(
        !token !== !fid && /^https:/.test(webpush?.fcm_options?.link ?? "https:"),
        refusal(400, "INVALID_ARGUMENT"),
      );
      const { android, apns } = json.message;
      const headerValues = [apns, webpush].flatMap((platform) => Object.values(platform?.headers ?? {}));
      demand(/^\d+(\.\d+)?s$/.test(android?.ttl ?? "0s"), invalidField("message.android.ttl"));
      demand(
        headerValues.every((value) => typeof value === "string"),
        invalidField("message.apns.headers"),
      );
      demand(validData && Buffer.byteLength(raw) <= 4_096, refusal(400, "INVALID_ARGUMENT"));
      return { body: { name: "projects/acme/messages/1" } };
    },
    {
      rateLimit: refusal(429, "QUOTA_EXCEEDED"),
      dead: refusal(404, "UNREGISTERED"),
      refused: refusal(400, "INVALID_ARGUMENT"),
      account: { status: 403, body: { error: { message: "The API is disabled", status: "PERMISSION_DENIED" } } },
      badToken: invalidField("message.token"),
      badPayload: invalidField("message.android.ttl"),
      otherProject: refusal(403, "SENDER_ID_MISMATCH"),
      expired,
    },
  );
  const env = {
    PGBELL_FCM_CREDENTIALS: JSON.stringify(account),
    PGBELL_FCM_API_URL: provider.url,
    PGBELL_FCM_TOKEN_URL: `${provider.url}/token`,
  };
  return { ...provider, address: "device:APA91b-a-long-registration-token", env, tokens };
}

export async function startPushover() {
  const refusal = (field) => ({
    status: 400,
    body: { status: 0, [field]: "invalid", errors: [`${field} is invalid`] },
  });
  const provider = await startProvider(
    ({ path, json }) => {
      demand(path === "/1/messages.json", { status: 404 });
      demand(json.token === "pushover-app-token", refusal("token"));
      demand(isText(json.message, 1_024) && json.title.length <= 250, refusal("message"));
      return { body: { status: 1, request: "request-1" } };
    },
    { dead: refusal("user"), refused: refusal("token") },
  );
  const env = { PUSHOVER_TOKEN: "pushover-app-token", PUSHOVER_API_URL: provider.url };
  return { ...provider, address: "uQiRzpo4DXghDmr9QzzfQu27cmVRsG", env };
}
