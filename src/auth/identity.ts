import { PgbellError } from "../shared/errors.ts";
import { isStorableText } from "../shared/json.ts";
import { MAX_ID_LENGTH, type Recipient } from "../shared/recipient.ts";
import type { Wall } from "../shared/scope.ts";

export interface Identity {
  recipient: Recipient;
  /** When open streams end unless they are renewed. */
  expiresAtMs: number;
  /** The token's claims; empty where the host application identified the request. */
  claims: Readonly<Record<string, unknown>>;
  /** The bearer can neither see nor change a row outside it. */
  wall: Wall | undefined;
  /** Stands for the recipient and the wall, where the host application identified the request. */
  fingerprint?: string;
}

export function unauthorized(code: string, message: string, hint: string): PgbellError {
  return new PgbellError(code, message, { hint, status: 401 });
}

export function tokenInvalid(cause: string, hint = "Send a JWT that is signed as configured."): PgbellError {
  return unauthorized("token_invalid", `The token is not valid: ${cause}`, hint);
}

export function tokenExpired(): PgbellError {
  return unauthorized("token_expired", "The token has expired.", "Get a new one.");
}

export function isUsableId(id: unknown): id is string {
  return typeof id === "string" && id !== "" && id.length <= MAX_ID_LENGTH && isStorableText(id);
}

export function toRecipient(id: unknown, type: unknown): Recipient {
  const recipient = {
    id: Number.isSafeInteger(id) || typeof id === "bigint" ? String(id) : id,
    type,
  };
  if (isUsableId(recipient.id) && isUsableId(recipient.type)) return { id: recipient.id, type: recipient.type };
  throw unauthorized(
    "token_invalid",
    "The credentials name no recipient.",
    `The id must be a whole number or a text of up to ${MAX_ID_LENGTH} characters, and the type such a text.`,
  );
}
