import type { FastifyRequest } from "fastify";
import { bearerOf } from "../auth/authenticator.ts";
import { unauthorized } from "../auth/identity.ts";
import { sameSecret } from "../auth/secrets.ts";

const LOOPBACK_ADDRESS = /^(::1|(::ffff:)?127\.[\d.]+)$/;
const LOOPBACK_HOST = /^(localhost|127\.[\d.]+|\[::1\])(:\d+)?$/i;
/** A proxy or a web page on this machine connects from loopback too, on behalf of someone else. */
const RELAY_HEADER = /^(forwarded|x-forwarded-.*|x-real-ip|via|origin)$/;

function isLocal({ socket, headers }: FastifyRequest): boolean {
  return (
    LOOPBACK_ADDRESS.test(socket.remoteAddress ?? "") &&
    LOOPBACK_HOST.test(headers.host ?? "") &&
    !Object.keys(headers).some((name) => RELAY_HEADER.test(name))
  );
}

/** One of the secrets is needed. Only while there is none may this machine itself read without. */
export function requireMetricsReader(request: FastifyRequest, secrets: readonly string[]): void {
  const bearer = bearerOf(request) ?? "";
  if (secrets.length === 0 ? isLocal(request) : secrets.some((secret) => sameSecret(bearer, secret))) return;
  throw unauthorized(
    "metrics_token_invalid",
    "The request has neither the metrics token nor the API key.",
    "Set PGBELL_METRICS_TOKEN on the node, and send it as Authorization: Bearer <token>.",
  );
}
