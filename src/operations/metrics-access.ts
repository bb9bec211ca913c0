import type { FastifyRequest } from "fastify";
import { bearerOf } from "../auth/authenticator.ts";
import { unauthorized } from "../auth/identity.ts";
import { sameSecret } from "../auth/secrets.ts";
import { outsideCaller } from "../http/locality.ts";

/** A web page on this machine connects from loopback too, on behalf of someone else. */
function isLocal(request: FastifyRequest): boolean {
  return outsideCaller(request) === undefined && request.headers.origin === undefined;
}

/** The request needs one of the secrets. If none is set, requests from this machine need none. */
export function requireMetricsReader(request: FastifyRequest, secrets: readonly string[]): void {
  const bearer = bearerOf(request) ?? "";
  if (secrets.length === 0 ? isLocal(request) : secrets.some((secret) => sameSecret(bearer, secret))) return;
  throw unauthorized(
    "metrics_token_invalid",
    "The request has neither the metrics token nor the API key.",
    "Set PGBELL_METRICS_TOKEN on the node, and send it as Authorization: Bearer <token>.",
  );
}
