import type { FastifyReply } from "fastify";
import { Type } from "typebox";
import { tokenExpired } from "../auth/identity.ts";
import { databaseUnavailable } from "../db/database.ts";
import type { Frame } from "../feed/frames.ts";
import { sendJsonText, type TypedApp } from "../http/recipient-routes.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { PgbellError } from "../shared/errors.ts";
import { refuseFilter } from "../shared/scope.ts";
import { Connection, type EndReason } from "./connection.ts";
import { checkStreamOptions, streamParameters } from "./options.ts";

/** How long past its wait a poll may go on waiting for the database. */
const OVERTIME_MS = 5000;

const FAILURES: Readonly<Record<EndReason, () => Error>> = {
  expired: tokenExpired,
  inbox_unreadable: () =>
    new PgbellError("inbox_unreadable", "This inbox cannot be read.", {
      hint: "The node's log has the cause.",
      status: 500,
    }),
  scope_invalid: () => refuseFilter({ code: "scope_invalid", name: "The scope" }, "no longer fits the table"),
  shutdown: databaseUnavailable,
  too_slow: databaseUnavailable,
};

/** Answers with the first frames that come, or with a fresh cursor after a quiet wait. */
class PollConnection extends Connection {
  readonly #reply: FastifyReply;
  readonly #timers: NodeJS.Timeout[];
  #last: Frame | undefined;
  #waitOver: boolean;
  #answered = false;

  constructor(runtime: Runtime, reply: FastifyReply, waitMs: number) {
    super(runtime, reply.raw);
    this.#reply = reply;
    this.#waitOver = waitMs === 0;
    this.#timers = [
      setTimeout(() => {
        this.#waitOver = true;
        this.heartbeat();
      }, waitMs),
      setTimeout(() => this.end("too_slow"), waitMs + OVERTIME_MS),
    ];
    reply.raw.once("close", () => this.release());
  }

  override release(): void {
    for (const timer of this.#timers) clearTimeout(timer);
    super.release();
  }

  protected write(frames: Frame[]): void {
    const countMoved = this.#last !== undefined && this.#last.unread !== frames.at(-1)?.unread;
    this.#last = frames.at(-1);
    const events = frames.filter(({ event }) => event !== "ready" && event !== "ping");
    if (events.length > 0 || countMoved || this.#waitOver) this.#answer(events, databaseUnavailable);
  }

  protected end(reason: EndReason): void {
    // An idle connection that is kept alive would hold up the shutdown.
    if (reason === "shutdown") this.#reply.header("connection", "close");
    if (reason === "scope_invalid" || reason === "inbox_unreadable") this.#last = undefined;
    this.#answer([], FAILURES[reason]);
  }

  /** `failure` is the answer if there is not even a cursor to give. */
  #answer(events: Frame[], failure: () => Error): void {
    if (this.#answered) return;
    this.#answered = true;
    this.release();
    if (!this.#last) {
      this.#reply.send(failure());
      return;
    }
    const { cursor, unread } = this.#last;
    sendJsonText(
      this.#reply,
      `{"events":[${events.map(({ json }) => json).join(",")}],"unread":${unread},"cursor":"${cursor}"}`,
    );
  }
}

export function declareLongPoll(app: TypedApp, runtime: Runtime): void {
  const schema = {
    summary: "The frames of /ws by long polling; without a cursor it answers at once, with one",
    security: [{ token: [] }],
    querystring: Type.Object({ ...streamParameters, wait: Type.Number({ minimum: 0, maximum: 120, default: 25 }) }),
    response: {
      200: Type.Object({ events: Type.Array(Type.Unknown()), unread: Type.Integer(), cursor: Type.String() }),
    },
  };
  app.get("/api/poll", { schema, exposeHeadRoute: false }, async (request, reply) => {
    const { token, cursor, wait } = request.query;
    const identity = await runtime.auth.require(request, token);
    const options = await checkStreamOptions(runtime, identity, request.query);
    if (request.raw.socket.destroyed) return reply.hijack();
    reply.header("cache-control", "no-store");
    new PollConnection(runtime, reply, cursor ? wait * 1000 : 0).open(identity, options);
    return reply;
  });
}
