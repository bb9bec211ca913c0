import type { FastifyRequest } from "fastify";

const LOOPBACK_ADDRESS = /^(::1|(::ffff:)?127(\.\d+){3})$/;
const LOOPBACK_HOST = /^(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/i;
const PROXY_HEADER = /^(forwarded|x-forwarded-.*|x-real-ip|via)$/;

/** The kind of outside caller that this request may come from; undefined if it comes straight from this machine. */
export function outsideCaller({ socket, headers }: FastifyRequest): string | undefined {
  if (!LOOPBACK_ADDRESS.test(socket.remoteAddress ?? "")) return "other machines";
  if (Object.keys(headers).some((name) => PROXY_HEADER.test(name))) return "requests through a proxy or tunnel";
  // Another site can point its own name at 127.0.0.1, and is then the same origin to the browser.
  return LOOPBACK_HOST.test(headers.host ?? "") ? undefined : "other host names";
}
