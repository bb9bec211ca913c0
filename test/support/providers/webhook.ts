import { Webhook } from "standardwebhooks";
import { demand, startProvider } from "./server.ts";

export const WEBHOOK_SECRET = `whsec_${btoa("a signing key for tests, 32 long")}`;

/** Verifies with the reference library. `onRequest` may hold the answer back, or give another. */
export async function startWebhook({ secret = WEBHOOK_SECRET, onRequest = (_request) => undefined } = {}) {
  const provider = await startProvider(
    async (request) => {
      demand(request.method === "POST" && request.json, { status: 415 });
      demand(!request.headers["webhook-id"]?.includes("."), { status: 400, body: "dot in webhook-id" });
      new Webhook(secret).verify(request.raw, request.headers);
      return (await onRequest(request)) ?? { status: 204 };
    },
    { rateLimit: { status: 429, headers: { "retry-after": "7" } }, dead: { status: 410 }, refused: { status: 422 } },
  );
  return {
    ...provider,
    address: `${provider.url}/hooks/a-private-path-segment`,
    env: { PGBELL_WEBHOOK_SECRET: secret },
  };
}
