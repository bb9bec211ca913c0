import { createHash } from "node:crypto";
import type { FastifyRequest } from "fastify";
import type { NodeSettings } from "../config/node.ts";
import { recipientKey } from "../shared/recipient.ts";
import { toWallFilter, type WrittenFilter } from "../shared/scope.ts";
import { type Identity, toRecipient, unauthorized } from "./identity.ts";
import { RateLimit, TooManyRequests } from "./rate-limit.ts";
import { sameSecret } from "./secrets.ts";
import type { VerifyToken } from "./tokens.ts";
import { refuseMisnamedWall } from "./wall.ts";

export interface IdentifiedRecipient {
  notifiableId: string | number | bigint;
  notifiableType?: string;
  /** Open streams end then, if that is sooner than in 30 seconds. The client connects again, and `identify` is asked anew. */
  expiresAt?: Date;
  /** A wall, as the claim `pgbell_scope` is: `{ org_id: 7 }` confines the caller to those rows. */
  scope?: WrittenFilter;
}

type Identified = IdentifiedRecipient | null | undefined;
/** The host application's own way to tell who sent a request. Returning nothing leaves it to the token, if any. */
export type Identify = (request: FastifyRequest) => Identified | Promise<Identified>;

/** How long an answer of `identify` counts. Only a new request can show that its user has signed out. */
const IDENTIFIED_FOR_MS = 30_000;

export function bearerOf(request: FastifyRequest): string | undefined {
  return /^bearer\s+(\S.*)$/i.exec(request.headers.authorization?.trim() ?? "")?.[1];
}

/** A hash, since the fingerprint goes into URLs, which proxies log. */
function fingerprintOf(user: unknown): string {
  const json = JSON.stringify(user, (_, value) => (typeof value === "bigint" ? String(value) : value));
  return createHash("sha256").update(json).digest("base64url").slice(0, 16);
}

function userChanged(): Error {
  const message = "The user that the parameter `as` names is no longer the one signed in.";
  return unauthorized("user_changed", message, "Drop what was loaded for that user, and ask again without `as`.");
}

/** Tells who is asking, and holds each recipient to the request limit. */
export class Authenticator {
  readonly #settings: NodeSettings;
  readonly #verifyToken: VerifyToken;
  readonly #identify: Identify | undefined;
  readonly #requests: RateLimit;

  constructor(settings: NodeSettings, verifyToken: VerifyToken, identify: Identify | undefined) {
    this.#settings = settings;
    this.#verifyToken = verifyToken;
    this.#identify = identify;
    this.#requests = new RateLimit(settings.requestsPerMinute, 60_000);
  }

  async fromToken(token: string): Promise<Identity> {
    return this.#counted(await this.#verifyToken(token));
  }

  /** Undefined if the request brings no credentials; throws if it brings bad ones. */
  async fromRequest(request: FastifyRequest, queryToken?: string): Promise<Identity | undefined> {
    const staleAtMs = Date.now() + IDENTIFIED_FOR_MS;
    const own = await this.#identify?.(request);
    const expected = (request.query as { as?: unknown } | undefined)?.as;
    if (own) {
      const recipient = toRecipient(own.notifiableId, own.notifiableType ?? this.#settings.tokens.notifiableType);
      if (own.scope === undefined) refuseMisnamedWall(own, "scope");
      const wall = own.scope === undefined ? undefined : [toWallFilter(own.scope, "The scope that `identify` gave")];
      const fingerprint = fingerprintOf([recipient, own.scope]);
      if (expected !== undefined && expected !== fingerprint) throw userChanged();
      const expiresAtMs = Math.min(own.expiresAt?.getTime() ?? staleAtMs, staleAtMs);
      return this.#counted({ recipient, fingerprint, expiresAtMs, claims: {}, wall });
    }
    if (expected !== undefined) throw userChanged();
    const token = queryToken || bearerOf(request);
    return token === undefined ? undefined : this.fromToken(token);
  }

  async require(request: FastifyRequest, queryToken?: string): Promise<Identity> {
    const identity = await this.fromRequest(request, queryToken);
    if (identity) return identity;
    throw unauthorized("token_missing", "The request has no token.", "Send the header Authorization: Bearer <JWT>.");
  }

  requireApiKey(request: FastifyRequest): void {
    const { apiKey } = this.#settings;
    if (apiKey !== undefined && sameSecret(bearerOf(request) ?? "", apiKey)) return;
    throw unauthorized(
      "api_key_invalid",
      "The request does not have the API key.",
      "Set PGBELL_API_KEY on the node, and send it as Authorization: Bearer <key>.",
    );
  }

  #counted(identity: Identity): Identity {
    const waitSeconds = this.#requests.use(recipientKey(identity.recipient.type, identity.recipient.id));
    if (waitSeconds === 0) return identity;
    throw new TooManyRequests(
      "rate_limited",
      `This recipient has made over ${this.#settings.requestsPerMinute} requests in a minute.`,
      "Wait for Retry-After, or raise PGBELL_REQUESTS_PER_MINUTE.",
      waitSeconds,
    );
  }
}
