import type { TypeBoxTypeProvider } from "@fastify/type-provider-typebox";
import type {
  FastifyBaseLogger,
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  RawReplyDefaultExpression,
  RawRequestDefaultExpression,
  RawServerDefault,
} from "fastify";
import type { Identity } from "../auth/identity.ts";
import type { TokenSettings } from "../config/tokens.ts";
import { type Runtime, requireDatabase } from "../runtime/runtime.ts";
import { CLAIMS_HEADER, type RecipientClaims, USER_HEADER, USUAL_CLAIMS } from "../shared/claims.ts";
import type { Recipient } from "../shared/recipient.ts";
import type { Scope } from "../shared/scope.ts";
import { ErrorBody } from "./errors.ts";
import { readScope, type ScopeQuery } from "./scope.ts";

export type TypedApp = FastifyInstance<
  RawServerDefault,
  RawRequestDefaultExpression,
  RawReplyDefaultExpression,
  FastifyBaseLogger,
  TypeBoxTypeProvider
>;

const IDENTITY = "pgbellIdentity";

/** Who sent this request to one of the `recipientRoutes`. */
export function identityOf(request: FastifyRequest): Identity {
  return request.getDecorator<Identity>(IDENTITY);
}

export function recipientOf(request: FastifyRequest): Recipient {
  return identityOf(request).recipient;
}

/** The caller's wall, narrowed by `?scope=` and `?muted=`. */
export function scopeOf(request: FastifyRequest): Scope | undefined {
  return readScope(identityOf(request), request.query as ScopeQuery);
}

function announceClaims(reply: FastifyReply, { subjectClaim, notifiableType, scopeClaims }: TokenSettings): void {
  if (subjectClaim === USUAL_CLAIMS.subjectClaim && notifiableType === USUAL_CLAIMS.notifiableType && !scopeClaims)
    return;
  const claims: RecipientClaims = { subjectClaim, notifiableType, wallClaims: scopeClaims?.map(({ claim }) => claim) };
  showToScripts(reply, CLAIMS_HEADER, encodeURIComponent(JSON.stringify(claims)));
}

function showToScripts(reply: FastifyReply, header: string, value: string): void {
  reply.header(header, value);
  // Here, since the CORS rules may be a host application's.
  const exposed = "access-control-expose-headers";
  reply.header(exposed, [reply.getHeader(exposed) ?? [], header].flat().join(", "));
}

/** Declares routes that answer only to a recipient's token, and only while the database is there. */
export async function recipientRoutes(
  app: FastifyInstance,
  runtime: Runtime,
  declare: (app: TypedApp) => void,
): Promise<void> {
  await app.register(async (routes) => {
    routes.decorateRequest(IDENTITY, null);
    routes.addHook("onRequest", async (request, reply) => {
      reply.header("cache-control", "no-store");
      announceClaims(reply, runtime.settings.tokens);
      const identity = await runtime.auth.require(request);
      request.setDecorator(IDENTITY, identity);
      if (identity.fingerprint) showToScripts(reply, USER_HEADER, identity.fingerprint);
      requireDatabase(runtime);
    });
    routes.addHook("onRoute", (route) => {
      const response = { ...(route.schema?.response as object | undefined), "4xx": ErrorBody, 503: ErrorBody };
      route.schema = { ...route.schema, security: [{ token: [] }], response };
    });
    declare(routes.withTypeProvider<TypeBoxTypeProvider>());
  });
}

/** Sends JSON text as it is. Parsing it first would round its 64-bit numbers. */
export function sendJsonText<Reply extends { type(type: string): unknown; send(payload: never): unknown }>(
  reply: Reply,
  json: string | Buffer,
): void {
  reply.type("application/json; charset=utf-8");
  reply.send(json as never);
}
