import type { Duplex } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { WebSocket } from "ws";

/** A peer that never answers the close frame would keep its socket, and hold up a shutdown. It gets this long. */
export const CLOSE_GRACE_MS = 2000;

/** `ws` closes the socket by itself, with the fitting code, after an error. */
function ignoreError(): void {}

const BACKED_UP_BYTES = 1024 * 1024;
const MAX_PINGS_WHILE_BACKED_UP = 100;
const unreadPongs = new WeakMap<WebSocket, number>();

/** `ws` answers each ping by itself, past any send buffer's cap, so a peer that pings and never reads is dropped. */
function limitPongs(this: WebSocket): void {
  const pongs = this.bufferedAmount > BACKED_UP_BYTES ? (unreadPongs.get(this) ?? 0) + 1 : 0;
  unreadPongs.set(this, pongs);
  if (pongs > MAX_PINGS_WHILE_BACKED_UP) this.terminate();
}

/**
 * Cuts a new WebSocket loose from the request that opened it, which would otherwise stay in memory for as long as it
 * is open. Returns the underlying connection, for corking and for its `drain` event.
 */
export function detachFromRequest(socket: WebSocket, request: FastifyRequest): Duplex {
  const connection = request.raw.socket;
  socket.removeAllListeners("error").on("error", ignoreError).on("ping", limitPongs);
  (connection as { _httpMessage?: FastifyReply["raw"] } | undefined)?._httpMessage?.detachSocket(connection);
  return connection;
}
