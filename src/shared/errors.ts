export interface PgbellErrorDetails {
  /** The remedy, as a sentence. */
  hint: string;
  /** The HTTP status when the error answers a request. */
  status?: number;
  cause?: unknown;
}

/** A fault that its reader can mend: a stable code, what went wrong, and what to do about it. */
export class PgbellError extends Error {
  override readonly name = "PgbellError";
  readonly code: string;
  readonly hint: string;
  readonly status: number;

  constructor(code: string, message: string, { hint, status = 400, cause }: PgbellErrorDetails = { hint: "" }) {
    super(message, { cause });
    this.code = code;
    this.hint = hint;
    this.status = status;
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system, driver or Postgres error. */
export function codeOf(error: unknown): string | undefined {
  return typeof error === "object" && error !== null && "code" in error && typeof error.code === "string"
    ? error.code
    : undefined;
}
