import type { FastifyInstance } from "fastify";
import { PgbellError } from "../shared/errors.ts";

const MAX_BODY_BYTES = 64 * 1024;

/** Undefined for a blank body. A byte-order mark is skipped. */
export function parseJsonBody(text: string): unknown {
  const json = text.trim();
  try {
    return json === "" ? undefined : JSON.parse(json);
  } catch {
    throw new PgbellError("body_invalid", "The body is not JSON.", { hint: "Send JSON in UTF-8, or no body." });
  }
}

/** In this scope every body goes to `read`, whatever its content type says. Without `bodyLimit`, the route's holds. */
export function readBodiesWith(app: FastifyInstance, read: (body: Buffer) => unknown, bodyLimit?: number): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", { parseAs: "buffer", bodyLimit }, async (_: unknown, body: Buffer) => read(body));
}

/** Reads every body as JSON, whatever its content type says, and a missing one as `{}`. */
export function acceptJsonBodies(app: FastifyInstance): void {
  readBodiesWith(app, (body) => parseJsonBody(body.toString()), MAX_BODY_BYTES);
  app.addHook("preValidation", async (request) => {
    if (request.method !== "GET" && request.method !== "HEAD") request.body ??= {};
  });
}
