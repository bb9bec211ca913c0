import { createHmac, randomBytes } from "node:crypto";
import type { FastifyRequest } from "fastify";
import { Type } from "typebox";
import { RateLimit, TooManyRequests } from "../auth/rate-limit.ts";
import { sameSecret } from "../auth/secrets.ts";
import type { Database } from "../db/database.ts";
import type { TypedApp } from "../http/recipient-routes.ts";
import { PgbellError } from "../shared/errors.ts";

const COOKIE = "pgbell_console";
const LIFETIME_SECONDS = 12 * 3600;
const ATTEMPTS_PER_MINUTE = 10;

export class Sessions {
  readonly #db: Database;
  readonly #apiKey: string;
  readonly #attempts = new RateLimit(ATTEMPTS_PER_MINUTE, 60_000);

  constructor(db: Database, apiKey: string) {
    this.#db = db;
    this.#apiKey = apiKey;
  }

  /** Answers the new session's token. Only wrong keys are counted: behind a proxy, a stranger has the operator's address. */
  async open(key: string, address: string): Promise<string> {
    if (!sameSecret(key, this.#apiKey)) {
      const waitSeconds = this.#attempts.use(address);
      if (waitSeconds > 0) {
        const message = `That is not the API key, and there have been over ${ATTEMPTS_PER_MINUTE} wrong ones within a minute.`;
        throw new TooManyRequests("too_many_attempts", message, "Enter the value of PGBELL_API_KEY.", waitSeconds);
      }
      throw new PgbellError("api_key_invalid", "That is not the API key.", {
        hint: "Enter the value of PGBELL_API_KEY.",
        status: 401,
      });
    }
    const token = randomBytes(32).toString("base64url");
    await this.#db.sqlFor("console")`
      with expired as (delete from pgbell.console_sessions where expires_at <= now())
      insert into pgbell.console_sessions (digest, expires_at)
      values (${this.#digest(token)}, now() + make_interval(secs => ${LIFETIME_SECONDS}))`;
    return token;
  }

  async require(request: FastifyRequest): Promise<void> {
    const digests = this.#digestsOf(request);
    if (digests.length > 0) {
      const found = await this.#db.sqlFor("console")`
        select 1 from pgbell.console_sessions where digest = any (${digests}::text[]) and expires_at > now()`;
      if (found.length > 0) return;
    }
    throw new PgbellError("signed_out", "You are not signed in.", { hint: "Sign in at /console.", status: 401 });
  }

  async close(request: FastifyRequest): Promise<void> {
    await this.#db.sqlFor(
      "console",
    )`delete from pgbell.console_sessions where digest = any (${this.#digestsOf(request)}::text[])`;
  }

  /** Cookies of one name may come several times, from different paths or domains. */
  #digestsOf({ headers }: FastifyRequest): string[] {
    const cookies = (headers.cookie ?? "").split(";").map((cookie) => cookie.trim().split("="));
    return cookies.filter(([name]) => name === COOKIE).map(([, token = ""]) => this.#digest(token));
  }

  #digest(token: string): string {
    return createHmac("sha256", this.#apiKey).update(`console session ${token}`).digest("base64url");
  }
}

/** Anyone may forge these headers, but that only marks the forger's own cookie as Secure. */
function isBehindTls({ protocol, headers }: FastifyRequest): boolean {
  return [protocol, headers.origin, headers["x-forwarded-proto"]].some((text) => text?.toString().startsWith("https"));
}

/** Without a Path the browser keeps the cookie to the folder of the URL that it called, whatever prefix that has. */
function cookie(request: FastifyRequest, token: string, maxAge: number): string {
  return `${COOKIE}=${token}; Max-Age=${maxAge}; HttpOnly; SameSite=Strict${isBehindTls(request) ? "; Secure" : ""}`;
}

export function declareSignIn(app: TypedApp, sessions: Sessions): void {
  app.post("/session", { schema: { body: Type.Object({ key: Type.String() }) } }, async (request, reply) => {
    const token = await sessions.open(request.body.key.trim(), request.ip);
    request.log.info({ remoteAddress: request.ip }, "Signed in to the console");
    return reply
      .header("set-cookie", cookie(request, token, LIFETIME_SECONDS))
      .code(204)
      .send();
  });

  app.delete("/session", async (request, reply) => {
    await sessions.close(request);
    return reply
      .header("set-cookie", cookie(request, "", 0))
      .code(204)
      .send();
  });
}
