import type postgres from "postgres";
import type { DatabaseSettings } from "../config/database.ts";
import { PgbellError } from "../shared/errors.ts";
import type { Log } from "../shared/log.ts";
import { type ClientOptions, checkServer, openClient, type Sql } from "./connect.ts";
import { DatabaseHealth } from "./health.ts";
import { REQUEST_SETTINGS, type Requester, RequestScheduler } from "./requests.ts";
import { type SessionSettings, sessionSettings, withSettings } from "./session.ts";

const FEED_CONNECTIONS = 4;
const QUERY_TIMEOUT_SECONDS = 30;
/** Opened as needed: more than four only while steps are slow. */
const WATCH_CONNECTIONS = 12;
/** Beyond the longest timeout that a watch can have. */
const WATCH_TIMEOUT_SECONDS = 330;

type Pools = Record<"requests" | "background" | "feed" | "watches", Sql>;
type Tag = <Rows extends readonly object[] = postgres.Row[]>(
  strings: TemplateStringsArray,
  ...values: postgres.ParameterOrFragment<never>[]
) => Promise<Rows>;

export function databaseUnavailable(cause?: unknown): PgbellError {
  return new PgbellError("database_unavailable", "The database is not available.", {
    hint: "Try again shortly. /readyz and the node's log tell more.",
    status: 503,
    cause,
  });
}

/** Requests and background work each get at least two connections, so that one slow query stops neither. */
function splitPool(size: number): { requests: number; background: number } {
  const background = Math.max(2, Math.round(size * 0.3));
  return { background, requests: Math.max(2, size - background) };
}

/** A node's connections. Take a pool anew for each query: `reconnect` replaces it. */
export class Database {
  readonly settings: DatabaseSettings;
  readonly #scheduler: RequestScheduler;
  readonly #health: DatabaseHealth;
  #session: SessionSettings = {};
  #pooled = false;
  #closed = false;
  #pools: Pools | undefined;

  constructor(settings: DatabaseSettings, log?: Log) {
    this.settings = settings;
    this.#scheduler = new RequestScheduler(splitPool(settings.poolSize).requests, (own) =>
      this.#pool("requests", this.#pooled ? { ...REQUEST_SETTINGS, ...own } : own),
    );
    this.#health = new DatabaseHealth(settings.url, () => void this.#replacePools(QUERY_TIMEOUT_SECONDS), log);
  }

  /** For background work. A query is given up after 30 s. */
  get sql(): Sql {
    return this.#pool("background");
  }

  /** Kept for the feed, so that nothing else can hold up frames. */
  get feedSql(): Sql {
    return this.#pool("feed");
  }

  /** Kept for watches, so that a slow view holds up nothing else. It has no connection until one has work. */
  watchSql(timeoutMs: number): Sql {
    return this.#pool("watches", { statement_timeout: String(timeoutMs) });
  }

  /**
   * Runs one statement of a request, within the requester's share of the pool. It is given up after 30 s, or 5 s of
   * waiting for locks.
   */
  async request<T>(requester: Requester, query: (sql: Sql) => PromiseLike<T>): Promise<T> {
    try {
      return await this.#scheduler.run(requester, query);
    } catch (error) {
      throw (await this.examine(error)) ?? error;
    }
  }

  /** `request` as a tag. */
  sqlFor(requester: Requester): Tag {
    return (strings, ...values) => this.request(requester, (sql) => sql<never>(strings, ...values));
  }

  /** Why the node cannot do its work, though the database answers. */
  get problem(): PgbellError | undefined {
    return this.#health.problem;
  }

  /** Looks for a lasting cause of a query's failure. One that is found becomes `problem`, until it has passed. */
  examine(error: unknown): Promise<PgbellError | undefined> {
    return this.#health.examine(error);
  }

  /** Whether DATABASE_URL is a pooler. */
  get pooled(): boolean {
    return this.#pooled;
  }

  /** The session settings for a connection outside the pools. They are known after `connect`. */
  get session(): SessionSettings {
    return this.#session;
  }

  async connect(): Promise<void> {
    const probe = openClient(this.settings.url, { query_timeout: 4 });
    try {
      this.#pooled = (await checkServer(probe)).pooled;
      const [server] = await probe<[{ version: number; deadlock_ms: number }]>`
        select current_setting('server_version_num')::integer as version,
          date_part('epoch', current_setting('deadlock_timeout')::interval) * 1000 as deadlock_ms`;
      this.#session = sessionSettings(server.version);
      this.#scheduler.deadlockTimeoutMs = server.deadlock_ms;
    } finally {
      await probe.end({ timeout: 0 });
    }
    if (this.#closed) throw databaseUnavailable();
    this.#pools ??= this.#openPools();
  }

  /** Replaces all connections after an outage or a failover. Otherwise each stale one would fail a query. */
  reconnect(): void {
    void this.#replacePools(0);
  }

  /** Closes all connections, which a frozen process would keep from others, or find dead. The next query opens one. */
  async rest(): Promise<void> {
    this.#health.forget();
    await this.#replacePools(1);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#health.stop();
    const pools = Object.values(this.#pools ?? {});
    this.#pools = undefined;
    await Promise.all(pools.map((pool) => pool.end({ timeout: 1 })));
  }

  #pool(name: keyof Pools, own?: SessionSettings): Sql {
    const pool = this.#pools?.[name];
    if (!pool) throw databaseUnavailable();
    if (this.#pooled) return withSettings(pool, { ...this.#session, ...own });
    return own ? withSettings(pool, own) : pool;
  }

  async #replacePools(graceSeconds: number): Promise<void> {
    if (!this.#pools) return;
    const ending = Object.values(this.#pools).map((pool) => pool.end({ timeout: graceSeconds }));
    this.#pools = this.#openPools();
    await Promise.allSettled(ending);
  }

  #openPools(): Pools {
    const { requests, background } = splitPool(this.settings.poolSize);
    return {
      requests: this.#open({ max: requests, query_timeout: QUERY_TIMEOUT_SECONDS }, REQUEST_SETTINGS),
      background: this.#open({ max: background, query_timeout: QUERY_TIMEOUT_SECONDS }),
      feed: this.#open({ max: FEED_CONNECTIONS, query_timeout: 8 }),
      watches: this.#open({ max: WATCH_CONNECTIONS, query_timeout: WATCH_TIMEOUT_SECONDS }),
    };
  }

  #open(options: ClientOptions, own?: SessionSettings): Sql {
    const direct: ClientOptions = { prepare: true, connection: { ...this.#session, ...own } };
    return openClient(this.settings.url, { idle_timeout: 60, ...(this.#pooled ? {} : direct), ...options });
  }
}
