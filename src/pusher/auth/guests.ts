import { randomUUID } from "node:crypto";
import type { FastifyReply, FastifyRequest } from "fastify";
import { RateLimit, TooManyRequests } from "../../auth/rate-limit.ts";
import { sameSecret } from "../../auth/secrets.ts";
import type { PusherApp } from "../../config/pusher.ts";
import { socketAgeSeconds } from "../protocol/names.ts";
import { sign } from "./signatures.ts";

export const GUEST_TYPE = "guest";
const COOKIE = /(?:^|;\s*)pgbell_guest=([^;]*)/;
const COOKIE_SECONDS = 365 * 86_400;
const FRESH_SOCKET_SECONDS = 60;

interface Guest {
  id: string;
  /** The id with its signature. Whoever shows it is that guest. */
  token: string;
}

/** Identities for callers without a token. An identity is a signed id, and nothing is stored. */
export class GuestIdentities {
  readonly #app: PusherApp;
  readonly #requests: RateLimit;

  constructor(app: PusherApp, requestsPerMinute: number) {
    this.#app = app;
    this.#requests = new RateLimit(requestsPerMinute, 60_000);
  }

  /** The guest that the request shows, or a new one. Either way the reply keeps it in a cookie. */
  identify(request: FastifyRequest, reply: FastifyReply, shown: unknown, socketId?: string): Guest {
    const waitSeconds = this.#requests.use(request.ip);
    if (waitSeconds > 0) {
      const hint = "Wait for Retry-After, or raise PGBELL_REQUESTS_PER_MINUTE.";
      throw new TooManyRequests(
        "rate_limited",
        "Guests at this address have made too many requests.",
        hint,
        waitSeconds,
      );
    }
    const guest =
      this.#verify(shown) ?? this.#verify(COOKIE.exec(request.headers.cookie ?? "")?.[1]) ?? this.#create(socketId);
    const secure = request.protocol === "https" || request.headers["x-forwarded-proto"] === "https" ? "; Secure" : "";
    reply.header(
      "set-cookie",
      `pgbell_guest=${guest.token}; Path=/; Max-Age=${COOKIE_SECONDS}; HttpOnly; SameSite=Lax${secure}`,
    );
    return guest;
  }

  #withId(id: string): Guest {
    return { id, token: `${id}.${sign(this.#app, `guest:${id}`)}` };
  }

  #verify(token: unknown): Guest | undefined {
    if (typeof token !== "string") return undefined;
    const guest = this.#withId(token.split(".", 1)[0] ?? "");
    return sameSecret(token, guest.token) ? guest : undefined;
  }

  /**
   * A first visit asks for all its channels at once, before any cookie is set, and must still be one guest. So a socket
   * that has just opened decides the id; an older socket does not, since whoever learnt its id could become that guest.
   */
  #create(socketId: string | undefined): Guest {
    const isFresh = socketId !== undefined && Math.abs(socketAgeSeconds(socketId)) < FRESH_SOCKET_SECONDS;
    return this.#withId(sign(this.#app, `new guest:${isFresh ? socketId : randomUUID()}`).slice(0, 32));
  }
}
