import { CLAIMS_HEADER, TRANSPORTS_HEADER, USER_HEADER } from "../shared/claims.ts";
import { PgbellError } from "../shared/errors.ts";
import { parseJson } from "../shared/json.ts";
import { errorOfResponse, toPgbellError, unauthorized } from "./errors.ts";
import { REQUEST_TIMEOUT_MS } from "./timers.ts";
import { BY_COOKIE, type Tokens } from "./tokens.ts";
import type { ClientOptions, Filter, InboxParams } from "./types.ts";

/** The same filter always gives the same text, which therefore also serves as its key. */
export function queryOf({ where, ...rest }: Filter & { after?: string }): string {
  const query = new URLSearchParams();
  const listsAndNulls: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(rest)) if (value !== undefined) query.set(name, String(value));
  for (const [name, value] of Object.entries(where ?? {}).sort()) {
    if (typeof value === "object") listsAndNulls[name] = value;
    else if (value !== undefined) query.set(`where.${name}`, String(value));
  }
  if (Object.keys(listsAndNulls).length > 0) query.set("filter", JSON.stringify(listsAndNulls));
  query.sort();
  return query.toString();
}

/** A scope that is given as text goes as it is, so that the server refuses a malformed one. */
export function queryOfParams({ scope, muted, locale }: InboxParams): string {
  const query = new URLSearchParams();
  if (scope) query.set("scope", typeof scope === "string" ? scope : JSON.stringify(scope));
  if (muted === "hide") query.set("muted", muted);
  if (locale) query.set("locale", locale);
  return query.toString();
}

export function rowPath(id: string): string {
  return `notifications/${encodeURIComponent(id)}`;
}

/** HTTP on behalf of one recipient. Tokens travel in a header, since proxies log addresses. */
export class Api {
  /** The client's `InboxParams`, as a query string. */
  query: string;
  /** With cookies, the fingerprint of the user whom the node first answered. It refuses later requests by anyone else. */
  user?: string;
  /** The transports that the node takes, if it has said that it takes only some. */
  transports?: string | null;
  #closed = false;
  readonly #options: ClientOptions;
  readonly #tokens: Tokens;
  readonly #onOtherRecipient: () => void;

  constructor(options: ClientOptions, tokens: Tokens, onOtherRecipient: () => void) {
    this.#onOtherRecipient = onOtherRecipient;
    this.#options = options;
    this.#tokens = tokens;
    this.query = queryOfParams(options);
  }

  /** The path of a route that takes the `InboxParams`. */
  inboxPath(path: string, query = ""): string {
    return `${path}?${[query, this.query].filter(Boolean).join("&")}`;
  }

  url(path: string): string {
    try {
      const url = new URL(`${(this.#options.url ?? "").replace(/\/+$/, "")}/${path}`, globalThis.location?.href);
      if (this.user) url.searchParams.set("as", this.user);
      if (/^https?:$/.test(url.protocol)) return url.href;
    } catch {
      // Reported below.
    }
    throw new PgbellError("url_invalid", "The client's url is not an http(s) address.", {
      hint: "Pass the pgbell server's address, such as https://bell.example.com.",
    });
  }

  async send(path: string, token: string, init: RequestInit): Promise<Response> {
    const headers: Record<string, string> = init.body ? { "content-type": "application/json" } : {};
    if (token !== BY_COOKIE) headers.authorization = `Bearer ${token}`;
    const credentials = token === BY_COOKIE ? "include" : "same-origin";
    const request = this.#options.fetch ?? fetch;
    const response = await request(this.url(path), { ...init, headers, credentials, cache: "no-store" });
    if (response.ok) this.transports = response.headers.get(TRANSPORTS_HEADER);
    if (token === BY_COOKIE) {
      const user = response.headers.get(USER_HEADER) ?? undefined;
      this.user ??= user;
      if (this.user && (response.status === 401 || (user ?? this.user) !== this.user)) this.#onOtherRecipient();
    }
    if (!response.ok) throw await errorOfResponse(response);
    const claims = response.headers.get(CLAIMS_HEADER);
    if (claims) this.#tokens.learn(JSON.parse(decodeURIComponent(claims)), token);
    return response;
  }

  /** Tries once more, with a fresh token, after a 401. */
  async call<T>(method: string, path: string, body?: object, retry = true): Promise<T> {
    // A row's button may approve something in the user's name, so it never goes on an earlier answer.
    const checking = path.includes("/actions/") ? this.#tokens.recheck() : this.#tokens.recheckIfOld();
    // A row is clicked or read just before its link unloads the page, so those two requests cannot wait.
    if (checking && !/\/(click|read)$/.test(path)) await checking;
    const token = await this.#tokens.get();
    try {
      this.#assertOpen();
      const response = await this.send(`api/${path}`, token, {
        method,
        body: body && JSON.stringify(body),
        signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
        // A click is still recorded when its link unloads the page.
        keepalive: method === "POST",
      });
      const text = await response.text();
      if (text) this.#assertOpen();
      return parseJson(text || "null");
    } catch (cause) {
      const error = toPgbellError(cause);
      if (error.status !== 401 || !retry || this.#closed || !this.#tokens.discard(token)) throw error;
      return this.call(method, path, body, false);
    }
  }

  /** From now on nothing is sent, and no answer that is still under way reaches its caller. */
  close(): void {
    this.#closed = true;
  }

  #assertOpen(): void {
    if (this.#closed) throw unauthorized("The user has changed.");
  }
}
