import type { FastifyError, FastifyReply, FastifyRequest } from "fastify";
import postgres from "postgres";
import { Type } from "typebox";
import { TooManyRequests } from "../auth/rate-limit.ts";
import { databaseUnavailable } from "../db/database.ts";
import { isPassingFault, isRaised, isRefusal, isUsersFault } from "../db/faults.ts";
import { codeOf, messageOf, PgbellError } from "../shared/errors.ts";

export const ErrorBody = Type.Object({ code: Type.String(), message: Type.String(), hint: Type.String() });

const SEE_OPENAPI = "/openapi.json describes what this route takes.";
/** The table, the schema or a function is gone, as during a restore. */
const MISSING_OBJECT = ["42P01", "3F000", "42883"];

function fromPostgres(error: postgres.PostgresError): PgbellError | undefined {
  const { code, message, detail, hint } = error;
  if (/^PB[45]\d\d$/.test(code)) {
    return new PgbellError(detail ?? code, message, { hint: hint ?? SEE_OPENAPI, status: Number(code.slice(2)) });
  }
  if (code.startsWith("22") || code.startsWith("54")) {
    return new PgbellError("value_invalid", `A value was refused: ${message}.`, { hint: SEE_OPENAPI });
  }
  if (code.startsWith("23") || code.startsWith("P0") || (isRaised(error) && isUsersFault(error))) {
    return new PgbellError("change_refused", `The database refused the change: ${message}.`, {
      hint: hint ?? "A constraint or trigger of the table objects to it.",
      status: 409,
    });
  }
  return MISSING_OBJECT.includes(code) && !isUsersFault(error) ? databaseUnavailable(error) : undefined;
}

/** Whatever was thrown, as something that can be told to the client. Status 500 means a fault of the node's own. */
export function toPgbellError(error: unknown): PgbellError {
  if (error instanceof PgbellError) return error;
  if (isPassingFault(error) || isRefusal(error)) return databaseUnavailable(error);
  const known = error instanceof postgres.PostgresError ? fromPostgres(error) : undefined;
  if (known) return known;
  if (codeOf(error) === "NUL_CHARACTER") {
    return new PgbellError("value_invalid", "A value holds the NUL character.", {
      hint: "Postgres text cannot; leave it out.",
    });
  }
  const status = (error as Partial<FastifyError> | undefined)?.statusCode ?? 500;
  if (status === 413) {
    return new PgbellError("body_too_large", "The body is too large.", {
      hint: "docs/reference/limits.md lists the limits.",
      status,
    });
  }
  if (status >= 400 && status < 500)
    return new PgbellError("request_invalid", `${messageOf(error)}.`, { hint: SEE_OPENAPI, status });
  return new PgbellError("internal_error", "The node failed to answer.", {
    hint: "Its log has the cause.",
    status: 500,
  });
}

export function sendError(error: unknown, request: FastifyRequest, reply: FastifyReply): FastifyReply {
  const refusal = toPgbellError(error);
  const { code, message, hint, status } = refusal;
  if (status === 500) request.log.error({ err: error }, "A request failed");
  else if (code === "change_refused" || isUsersFault(error)) {
    // Without the error's detail, which may quote the row.
    const { where } = error as Partial<postgres.PostgresError>;
    request.log.warn({ sqlstate: codeOf(error), cause: messageOf(error), where }, "A trigger or constraint refused");
  }
  if (status === 401) reply.header("www-authenticate", "Bearer");
  if (status === 503) reply.header("retry-after", 1);
  if (refusal instanceof TooManyRequests) reply.header("retry-after", refusal.retryAfterSeconds);
  return reply.code(status).type("application/json").send({ code, message, hint });
}
