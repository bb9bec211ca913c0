import { claimAt, type RecipientClaims, USUAL_CLAIMS } from "../shared/claims.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";
import { parseJson } from "../shared/json.ts";
import { unauthorized } from "./errors.ts";
import { LONGEST_TIMER_MS, withDeadline } from "./timers.ts";
import type { TokenSource } from "./types.ts";

/** Stands for the token where cookies identify the user. It is never sent. */
export const BY_COOKIE = "cookie";

/** How long the token source's word on who is signed in is trusted. */
const TRUSTED_MS = 30_000;

interface Claims {
  notifiable_type?: string;
  pgbell_scope?: unknown;
  exp?: number;
  iat?: number;
}

/** Unverified: the claims only time the renewal and tell one recipient from the next. */
function claimsOf(token: string): Claims {
  try {
    const bytes = atob((token.split(".")[1] ?? "").replace(/-/g, "+").replace(/_/g, "/"));
    const json = decodeURIComponent(bytes.replace(/[%\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
    return parseJson<Claims | null>(json) ?? {};
  } catch {
    return {};
  }
}

/** The claims that stay the same when a token is renewed. */
function lastingClaims(token: string): object {
  return { ...claimsOf(token), exp: 0, iat: 0, nbf: 0, jti: 0 };
}

/** Whose inbox a token opens. Another wall counts as another inbox. */
export function recipientOf(token: string, { subjectClaim, notifiableType, wallClaims } = USUAL_CLAIMS): string {
  const claims = claimsOf(token);
  // Without `sub`, and until the node has said which claim holds the id, all lasting claims together stand for the user.
  const id = claimAt(claims, subjectClaim) ?? lastingClaims(token);
  const type = claims.notifiable_type ?? notifiableType;
  const wall = [claims.pgbell_scope, wallClaims?.map((name) => claimAt(claims, name))];
  return JSON.stringify([type, typeof id === "object" ? id : String(id), wall]);
}

/** The device's clock may be wrong, so the delay is never longer than the token's own lifetime. */
function renewalDelayMs(token: string): number {
  const { exp = Infinity, iat } = claimsOf(token);
  const lifetime = iat === undefined ? Infinity : (exp - iat) * 1000;
  const byClock = exp * 1000 - Date.now();
  const left = Math.min(lifetime, byClock > 0 ? byClock : 60_000);
  return Math.min(Math.max(left - Math.min(left / 3, 60_000), 1000), LONGEST_TIMER_MS);
}

/** Asks an address of the app, with the page's cookies. 401, 403, 204 and a redirect to a page mean that nobody is signed in. */
export function tokenFromUrl(url: string, request: typeof fetch = fetch): TokenSource {
  return async () => {
    const response = await request(url, { cache: "no-store" });
    const text = (await response.text()).trim();
    if ([204, 401, 403].includes(response.status)) return null;
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const body = /^["{]/.test(text) ? JSON.parse(text) : text;
    const token = String(body.token ?? body);
    if (/^[\w-]+\.[\w-]+\.[\w-]+$/.test(token)) return token;
    if (response.redirected) return null;
    throw new Error("the answer is not a JWT");
  };
}

/** The tokens of one recipient. If the source gives another user's token, `onOtherRecipient` is called instead. */
export class Tokens {
  /** `needless`: the previous token is still good, and has the same claims. */
  onRenewed?: (token: string, needless: boolean) => void;
  #source: TokenSource;
  #token?: string;
  /** Unlike `#token`, it outlasts a 401. */
  #lastAccepted?: string;
  #recipientClaims = USUAL_CLAIMS;
  #fetching?: Promise<string>;
  #askedAt = 0;
  #timer?: ReturnType<typeof setTimeout>;
  #keepFresh = false;
  readonly #onOtherRecipient: () => void;

  constructor(source: TokenSource, onOtherRecipient: () => void) {
    this.#source = source;
    this.#onOtherRecipient = onOtherRecipient;
    if (typeof source === "string" && source) this.#accept(source);
  }

  get renewable(): boolean {
    return typeof this.#source === "function";
  }

  async get(): Promise<string> {
    return this.#token ?? this.#fetch();
  }

  /** After a 401: says whether `get` may now give another token. */
  discard(token: string): boolean {
    if (this.renewable && token === this.#token) this.#token = undefined;
    return token !== this.#token;
  }

  /** Takes over a JWT if it is of the same recipient. */
  replace(source: TokenSource): boolean {
    if (typeof source !== "string" || !this.#isSameRecipient(source)) return false;
    this.#source = source;
    this.#accept(source);
    return true;
  }

  /**
   * A node has said how it reads tokens, in its answer to `answered`. Until its first answer, another user's token
   * may have been taken for a renewal.
   */
  learn(claims: RecipientClaims, answered: string): void {
    this.#recipientClaims = claims;
    if (!this.#isSameRecipient(answered)) this.#onOtherRecipient();
  }

  /**
   * Asks the source whether the user is still the same. If it cannot answer, the present token stays. Never rejects:
   * another user is reported to `onOtherRecipient` before this resolves.
   */
  async recheck(): Promise<void> {
    if (this.renewable && this.#token) await this.#fetch(true).catch(() => {});
  }

  /** Rechecks if the last answer is old, or joins a check that is under way. Undefined if there is nothing to wait for. */
  recheckIfOld(): Promise<void> | undefined {
    const due = this.#fetching || Date.now() - this.#askedAt > TRUSTED_MS;
    return due && this.renewable ? this.recheck() : undefined;
  }

  /** While on, a token is renewed before it expires. */
  keepFresh(on: boolean): void {
    this.#keepFresh = on;
    this.#schedule();
  }

  #isSameRecipient(token: string | null): boolean {
    if (!token || !this.#lastAccepted) return false;
    return recipientOf(token, this.#recipientClaims) === recipientOf(this.#lastAccepted, this.#recipientClaims);
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (!this.#keepFresh || !this.renewable || !this.#token) return;
    this.#timer = setTimeout(() => this.#fetch().catch(() => this.#schedule()), renewalDelayMs(this.#token));
  }

  #fetch(early = false): Promise<string> {
    this.#fetching ??= this.#ask(early).finally(() => {
      this.#fetching = undefined;
      this.#askedAt = Date.now();
    });
    return this.#fetching;
  }

  async #ask(early: boolean): Promise<string> {
    let token: string | null;
    try {
      token = await withDeadline(typeof this.#source === "function" ? this.#source() : this.#source);
      if (token && typeof token !== "string") throw new Error("the answer is not a string");
    } catch (cause) {
      throw new PgbellError("token_unavailable", `No token could be fetched: ${messageOf(cause)}.`, {
        hint: 'The token function must return a JWT; a token URL must answer one as text or as {"token": "…"}.',
        status: 0,
        cause,
      });
    }
    if (this.#lastAccepted && !this.#isSameRecipient(token)) {
      this.#onOtherRecipient();
      throw unauthorized("The user has changed.");
    }
    if (!token) throw unauthorized("There is no token: nobody is signed in.");
    this.#accept(token, early);
    return token;
  }

  #accept(token: string, early = false): void {
    const last = this.#token;
    this.#token = token;
    this.#lastAccepted = token;
    this.#schedule();
    if (!last || last === token) return;
    this.onRenewed?.(token, early && JSON.stringify(lastingClaims(last)) === JSON.stringify(lastingClaims(token)));
  }
}
