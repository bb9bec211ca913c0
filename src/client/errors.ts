import { messageOf, PgbellError } from "../shared/errors.ts";

/** The node answered but cannot serve now, so another transport would fare no better. */
export class BusyError extends PgbellError {
  readonly retryAfterMs: number;

  constructor(status: number, retryAfter?: string | null) {
    super("server_busy", "The pgbell server is busy or restarting.", { hint: "Try again shortly.", status });
    const waitMs = Number(retryAfter) * 1000 || Date.parse(retryAfter ?? "") - Date.now();
    this.retryAfterMs = Math.min(Math.max(waitMs || 0, 0), 300_000);
  }
}

/** The node ended an event stream in good order. That is how it asks for credentials anew, since a stream has no close code. */
export class StreamEnded extends PgbellError {
  constructor() {
    super("unreachable", "The pgbell server ended the stream.", { hint: "Try again shortly.", status: 0 });
  }
}

export function unauthorized(message: string): PgbellError {
  return new PgbellError("unauthorized", message, {
    hint: "Give the client a current JWT that the pgbell server can verify.",
    status: 401,
  });
}

/** Anything that is not an answer of the server has the status 0. */
export function toPgbellError(cause: unknown): PgbellError {
  if (cause instanceof PgbellError) return cause;
  return new PgbellError("unreachable", `The pgbell server cannot be reached (${messageOf(cause)}).`, {
    hint: "Check the network, the server's address, and that PGBELL_ALLOWED_ORIGINS names this page's origin.",
    status: 0,
    cause,
  });
}

export async function errorOfResponse(response: Response): Promise<PgbellError> {
  const { status } = response;
  const body: Partial<Record<string, string>> | null = await response.json().catch(() => null);
  if (status === 429 || status === 503) return new BusyError(status, response.headers.get("retry-after"));
  return new PgbellError(body?.code ?? "http_error", body?.message ?? `The server answered HTTP ${status}.`, {
    hint: body?.hint ?? "Check that the address is that of a pgbell server.",
    status,
  });
}
