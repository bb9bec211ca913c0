import type { DatabaseSettings } from "../config/database.ts";
import { PgbellError } from "../errors.ts";
import { type ClientOptions, checkServer, openClient, type Sql } from "./connect.ts";
import { POOLER_OPTIONS } from "./pooler.ts";

const FEED_CONNECTIONS = 4;

type Pools = Record<"general" | "feed", Sql>;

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
  #closed = false;
  #pools: Pools | undefined;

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

  /** Whether DATABASE_URL is a pooler. */
  get pooled(): boolean {
    return this.#pooled;
  }

  async connect(): Promise<void> {
    const probe = openClient(this.settings.url, { ...POOLER_OPTIONS, query_timeout: 4 });
    try {
      this.#pooled = (await checkServer(probe)).pooled;
    } finally {
      await probe.end({ timeout: 0 });
    }
    if (this.#closed) throw databaseUnavailable();
    this.#pools ??= this.#openPools();
  }

  /** Drops connections that may have gone silent or astray; each would otherwise cost a failure of its own. */
  reconnect(): void {
    if (!this.#pools) return;
    for (const pool of Object.values(this.#pools)) void pool.end({ timeout: 0 });
    this.#pools = this.#openPools();
  }

  async close(): Promise<void> {
    this.#closed = true;
    const pools = Object.values(this.#pools ?? {});
    this.#pools = undefined;
    await Promise.all(pools.map((pool) => pool.end({ timeout: 1 })));
  }

  #openPools(): Pools {
    return {
      general: this.#open({ max: this.settings.poolSize, query_timeout: 30 }),
      feed: this.#open({ max: FEED_CONNECTIONS, query_timeout: 8 }),
    };
  }

  #open(options: ClientOptions): Sql {
    // Under a serializable default, a node's reads could make writers fail. Poolers refuse the parameter.
    const direct: ClientOptions = { prepare: true, connection: { default_transaction_isolation: "read committed" } };
    return openClient(this.settings.url, { idle_timeout: 60, ...(this.#pooled ? POOLER_OPTIONS : direct), ...options });
  }
}
