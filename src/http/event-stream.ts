import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { FastifyReply } from "fastify";

const END_GRACE_MS = 1000;

/** The headers that hooks have set on the reply, such as those of CORS, and those that keep proxies from buffering. */
export function eventStreamHeaders(reply: FastifyReply): OutgoingHttpHeaders {
  return {
    ...(reply.getHeaders() as OutgoingHttpHeaders),
    "content-type": "text/event-stream; charset=utf-8",
    "cache-control": "no-store, no-transform",
    "x-accel-buffering": "no",
    connection: "close",
  };
}

/** A peer that does not read would keep its connection, and hold up a shutdown. */
export function endEventStream(response: ServerResponse): void {
  response.end();
  setTimeout(() => response.destroy(), END_GRACE_MS).unref();
}
