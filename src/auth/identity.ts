import { PgbellError } from "../errors.ts";
import { DEFAULT_RECIPIENT_TYPE, type Recipient } from "../recipient.ts";

const MAX_ID_LENGTH = 255;

export interface Identity {
  recipient: Recipient;
  /** When open streams end unless they are renewed. */
  expiresAtMs: number | undefined;
  /** The token's claims; empty where the host application identified the request. */
  claims: Readonly<Record<string, unknown>>;
}

export function unauthorized(code: string, message: string, hint: string): PgbellError {
  return new PgbellError(code, message, { hint, status: 401 });
}

function isStorable(text: unknown): text is string {
  return typeof text === "string" && text !== "" && text.length <= MAX_ID_LENGTH && !/[\0\p{Surrogate}]/u.test(text);
}

export function toRecipient(id: unknown, type: unknown): Recipient {
  const recipient = {
    id: Number.isSafeInteger(id) || typeof id === "bigint" ? String(id) : id,
    type: type ?? DEFAULT_RECIPIENT_TYPE,
  };
  if (isStorable(recipient.id) && isStorable(recipient.type)) return { id: recipient.id, type: recipient.type };
  throw unauthorized(
    "token_invalid",
    "The credentials name no recipient.",
    `The id (a token's sub) must be a whole number or a text of up to ${MAX_ID_LENGTH} characters, and the type such a text.`,
  );
}
