import type { Duplex } from "node:stream";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { WebSocket } from "ws";
import { TooManyRequests } from "../auth/rate-limit.ts";
import type { NodeSettings } from "../config/node.ts";
import { PgbellError } from "../errors.ts";
import { type Recipient, recipientKey } from "../recipient.ts";

/** Counts this node's open sockets, streams and polls against its limits. */
export class SocketCounter {
  open = 0;
  readonly #settings: NodeSettings;
  readonly #perRecipient = new Map<string, number>();

  constructor(settings: NodeSettings) {
    this.#settings = settings;
  }

  /** Throws when the node is full. Pair it with `release`. */
  take(): void {
    if (this.open >= this.#settings.maxSockets) {
      throw new PgbellError("node_full", `This node has ${this.open} sockets open, which is its limit.`, {
        hint: "Try again, add a node, or raise PGBELL_MAX_SOCKETS.",
        status: 503,
      });
    }
    this.open++;
  }

  release(): void {
    this.open--;
  }

  /** Throws when the recipient has too many. Pair it with `releaseFor`. */
  takeFor({ type, id }: Recipient): void {
    const key = recipientKey(type, id);
    const open = this.#perRecipient.get(key) ?? 0;
    if (open >= this.#settings.maxSocketsPerRecipient) {
      const hint = "Close some, or raise PGBELL_MAX_SOCKETS_PER_RECIPIENT.";
      throw new TooManyRequests("too_many_sockets", `This recipient has ${open} sockets open on this node.`, hint, 5);
    }
    this.#perRecipient.set(key, open + 1);
  }

  releaseFor({ type, id }: Recipient): void {
    const key = recipientKey(type, id);
    const open = (this.#perRecipient.get(key) ?? 1) - 1;
    if (open > 0) this.#perRecipient.set(key, open);
    else this.#perRecipient.delete(key);
  }

  openFor({ type, id }: Recipient): number {
    return this.#perRecipient.get(recipientKey(type, id)) ?? 0;
  }
}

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
