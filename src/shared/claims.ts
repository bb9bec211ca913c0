/** How a node reads the recipient from a token. */
export interface RecipientClaims {
  /** The claim that holds the `notifiable_id`: a key, or else a dotted path. */
  subjectClaim: string;
  /** For a token that has no claim `notifiable_type`. */
  notifiableType: string;
  /** The claims that make a wall, beside `pgbell_scope`. */
  wallClaims?: string[];
}

export const USUAL_CLAIMS: RecipientClaims = { subjectClaim: "sub", notifiableType: "user" };

/**
 * A node with other than the usual `RecipientClaims` sends them in this header, as URL-encoded JSON. The browser needs
 * them to tell a renewed token from another user's.
 */
export const CLAIMS_HEADER = "pgbell-recipient-claims";

/**
 * An answer to a user whom `identify` named carries that user's fingerprint in this header. A client that sends it back
 * as the parameter `as` gets 401 once its cookies are someone else's, and so never mixes two inboxes.
 */
export const USER_HEADER = "pgbell-user";

/** The name is tried as one key, then as a dotted path, whose keys may hold dots themselves, as URLs do. */
export function claimAt(claims: unknown, name: string): unknown {
  if (typeof claims !== "object" || claims === null) return undefined;
  if (Object.hasOwn(claims, name)) return Reflect.get(claims, name);
  for (let dot = name.indexOf("."); dot >= 0; dot = name.indexOf(".", dot + 1)) {
    const key = name.slice(0, dot);
    const found = Object.hasOwn(claims, key) ? claimAt(Reflect.get(claims, key), name.slice(dot + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

/** On the answers of a node that takes no WebSockets: the transports that it does take. */
export const TRANSPORTS_HEADER = "pgbell-transports";
