import type { DatabaseSettings } from "../config/database.ts";
import { PgbellError } from "../errors.ts";
import { type ClientOptions, checkServer, openClient, type Sql } from "./connect.ts";

const FEED_CONNECTIONS = 4;

export function databaseUnavailable(cause?: unknown): PgbellError {
  return new PgbellError("database_unavailable", "The database is not available.", {
    hint: "Try again shortly. /readyz and the node's log tell more.",
    status: 503,
    cause,
  });
}

/** A node's connections. Take a pool anew for each query: `reconnect` replaces it. */
export class Database {
  readonly settings: DatabaseSettings;
  #pooled = false;
  #pools: { general: Sql; feed: Sql } | undefined;

  constructor(settings: DatabaseSettings) {
    this.settings = settings;
  }

  /** For requests and background work. A query is given up after 30 s. */
  get sql(): Sql {
    if (!this.#pools) throw databaseUnavailable();
    return this.#pools.general;
  }

  /** Kept for the feed, so that requests which wait for locks cannot hold up frames. */
  get feedSql(): Sql {
    if (!this.#pools) throw databaseUnavailable();
    return this.#pools.feed;
  }

  async connect(): Promise<void> {
    const probe = openClient(this.settings.url, { query_timeout: 4 });
    try {
      this.#pooled = (await checkServer(probe)).pooled;
    } finally {
      await probe.end({ timeout: 0 });
    }
    this.#pools ??= { general: this.#openGeneral(), feed: this.#openFeed() };
  }

  /** Drops connections that may have gone silent; each would otherwise cost a timeout of its own. */
  reconnect(which: "feed" | "all"): void {
    if (!this.#pools) return;
    void this.#pools.feed.end({ timeout: 0 });
    this.#pools.feed = this.#openFeed();
    if (which === "feed") return;
    void this.#pools.general.end({ timeout: 0 });
    this.#pools.general = this.#openGeneral();
  }

  async close(): Promise<void> {
    const pools = Object.values(this.#pools ?? {});
    this.#pools = undefined;
    await Promise.all(pools.map((pool) => pool.end({ timeout: 1 })));
  }

  #openGeneral(): Sql {
    return this.#open({ max: this.settings.poolSize, query_timeout: 30 });
  }

  #openFeed(): Sql {
    return this.#open({ max: FEED_CONNECTIONS, query_timeout: 8 });
  }

  #open(options: ClientOptions): Sql {
    // Under a serializable default, a node's reads could make writers fail. Poolers refuse the parameter.
    const direct: ClientOptions = { prepare: true, connection: { default_transaction_isolation: "read committed" } };
    return openClient(this.settings.url, { idle_timeout: 60, ...(this.#pooled ? {} : direct), ...options });
  }
}
