import type { FastifyInstance, FastifyRequest } from "fastify";
import type { RawData, WebSocket } from "ws";
import { type Identity, unauthorized } from "../auth/identity.ts";
import { MAX_TOKEN_LENGTH } from "../auth/tokens.ts";
import type { Frame } from "../feed/frames.ts";
import { toPgbellError } from "../http/errors.ts";
import { CLOSE_GRACE_MS, detachFromRequest } from "../http/websocket.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { type JsonObject, parseObject } from "../shared/json.ts";
import { sameWall, type Wall } from "../shared/scope.ts";
import { Connection, type EndReason } from "./connection.ts";
import { readStreamOptions, type StreamQuery } from "./options.ts";

const AUTH_TIMEOUT_MS = 5000;
/** Not counting the token, which has a limit of its own. */
const MAX_MESSAGE_BYTES = 16 * 1024;
const MAX_WAITING_MESSAGES = 32;

const CLOSE = {
  // The client has to change something before it reconnects.
  unauthorized: 4401,
  badRequest: 1008,
  messageTooLarge: 1009,
  // Reconnect with the cursor.
  internalError: 1011,
  shuttingDown: 1012,
  tryAgain: 1013,
} as const;

const ENDINGS: Readonly<Record<EndReason, [code: number, reason: string]>> = {
  expired: [CLOSE.unauthorized, "token_expired"],
  inbox_unreadable: [CLOSE.internalError, "inbox_unreadable"],
  scope_invalid: [CLOSE.badRequest, "scope_invalid"],
  shutdown: [CLOSE.shuttingDown, "shutting_down"],
  too_slow: [CLOSE.tryAgain, "reader_too_slow"],
};

function refuse(socket: WebSocket, error: unknown, runtime: Runtime): void {
  const { status, code } = toPgbellError(error);
  if (status === 500) runtime.log.error({ err: error }, "A socket failed");
  if (code === "shutting_down") socket.close(...ENDINGS.shutdown);
  else if (status === 400) socket.close(CLOSE.badRequest, code);
  else if (status === 429 || status === 503) socket.close(CLOSE.tryAgain, code);
  else socket.close(status === 500 ? CLOSE.internalError : CLOSE.unauthorized, code);
}

function readMessage(data: Buffer): JsonObject | "too_large" | undefined {
  const message = data.length > MAX_MESSAGE_BYTES + MAX_TOKEN_LENGTH ? undefined : parseObject(data.toString().trim());
  const tokenLength = typeof message?.token === "string" ? message.token.length : 0;
  return data.length - tokenLength > MAX_MESSAGE_BYTES ? "too_large" : message;
}

/** A parameter that is given twice counts as unreadable. */
function queryText(request: FastifyRequest, name: string): string | undefined {
  return (request.query as Record<string, string | string[] | undefined>)[name]?.toString();
}

class SocketConnection extends Connection {
  readonly #socket: WebSocket;
  /** Until the stream is open. */
  #query: StreamQuery | undefined;
  #wall: Wall | undefined;
  #authTimer: NodeJS.Timeout | undefined;
  /** Token checks run one after another, in the order of their messages. */
  #checks: Promise<void> | undefined;
  #waiting = 0;
  #answeredPing = true;

  constructor(runtime: Runtime, socket: WebSocket, request: FastifyRequest) {
    super(runtime, detachFromRequest(socket, request));
    this.#socket = socket;
    this.#query = {
      ...(request.query as object),
      cursor: queryText(request, "cursor"),
      locale: queryText(request, "locale"),
    };
  }

  /** Must run before any await, or a message sent at once would be lost. */
  listen(onClose: (connection: SocketConnection) => void): void {
    this.#socket.on("message", (data) => this.#receive(data));
    this.#socket.on("pong", () => {
      this.#answeredPing = true;
    });
    this.#socket.on("close", () => {
      this.release();
      onClose(this);
    });
  }

  identify(request: FastifyRequest): void {
    this.#check(async () => {
      const identity = await this.runtime.auth.fromRequest(request, queryText(request, "token"));
      if (identity) this.#accept(identity);
      else this.#awaitToken();
    });
  }

  terminate(): void {
    this.#socket.terminate();
  }

  override release(): void {
    clearTimeout(this.#authTimer);
    super.release();
  }

  protected write(frames: Frame[]): void {
    for (const { json } of frames) this.#socket.send(json);
  }

  protected end(reason: EndReason): void {
    this.#socket.close(...ENDINGS[reason]);
  }

  protected override heartbeat(): void {
    if (!this.#answeredPing) {
      this.terminate();
      return;
    }
    this.#answeredPing = false;
    this.#socket.ping();
    super.heartbeat();
  }

  #awaitToken(): void {
    this.#authTimer = setTimeout(() => this.#close(CLOSE.unauthorized, "token_missing"), AUTH_TIMEOUT_MS);
  }

  #receive(data: RawData): void {
    const message = readMessage(data as Buffer);
    if (message === "too_large") this.#close(CLOSE.messageTooLarge, "message_too_large");
    else if (this.#waiting >= MAX_WAITING_MESSAGES) this.#close(CLOSE.badRequest, "too_many_messages");
    else if (message?.action === "auth") this.#check(() => this.#authenticate(message.token, message.cursor));
    // Unknown actions are left for later versions.
    else if (!message)
      this.#check(async () => this.#close(this.stream ? CLOSE.badRequest : CLOSE.unauthorized, "message_invalid"));
  }

  async #authenticate(token: unknown, cursor: unknown): Promise<void> {
    clearTimeout(this.#authTimer);
    if (typeof token !== "string") throw unauthorized("token_missing", "The message has no token.", "Send one.");
    if (typeof cursor === "string" && this.#query) this.#query.cursor = cursor;
    this.#accept(await this.runtime.auth.fromToken(token));
  }

  #accept(identity: Identity): void {
    if (this.#query) {
      this.open(identity, readStreamOptions(identity, this.#query));
      this.#query = undefined;
      this.#wall = identity.wall;
      return;
    }
    const { type, id } = this.runtime.feed.canonical(identity.recipient);
    const current = this.stream?.recipient;
    if (type !== current?.type || id !== current.id) this.#close(CLOSE.unauthorized, "recipient_differs");
    else if (!sameWall(identity.wall, this.#wall)) this.#close(CLOSE.unauthorized, "scope_differs");
    else this.expireAt(identity.expiresAtMs);
  }

  #check(task: () => Promise<void>): void {
    this.#waiting++;
    this.#checks = Promise.resolve(this.#checks)
      .then(task)
      .catch((error: unknown) => {
        this.release();
        refuse(this.#socket, error, this.runtime);
      })
      .finally(() => {
        if (--this.#waiting === 0) this.#checks = undefined;
      });
  }

  #close(code: number, reason: string): void {
    this.release();
    this.#socket.close(code, reason);
  }
}

export function declareWebSocket(app: FastifyInstance, runtime: Runtime): void {
  const connections = new Set<SocketConnection>();
  const forget = (connection: SocketConnection): void => void connections.delete(connection);

  app.get("/ws", { websocket: true }, (socket, request) => {
    try {
      const connection = new SocketConnection(runtime, socket, request);
      connections.add(connection);
      connection.listen(forget);
      connection.identify(request);
    } catch (error) {
      refuse(socket, error, runtime);
    }
  });

  runtime.onStop(() => {
    for (const connection of connections) connection.dismiss("shutdown");
    setTimeout(() => {
      for (const connection of connections) connection.terminate();
    }, CLOSE_GRACE_MS).unref();
  });
}
