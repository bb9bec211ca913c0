import { codeOf, PgbellError } from "../shared/errors.ts";
import type { Log } from "../shared/log.ts";
import { pause } from "../shared/timers.ts";
import { openClient, type Sql } from "./connect.ts";
import { checkRowSecurity } from "./doctor/rights.ts";
import { isUsersFault } from "./faults.ts";

const CHECK_INTERVAL_MS = 1000;
/** Failures that come this close together share one check. */
const GATHER_MS = 100;
const READ_ONLY = "25006";
const NOT_PERMITTED = "42501";

async function findProblem(sql: Sql): Promise<PgbellError | undefined> {
  const [{ read_only }] = await sql<[{ read_only: boolean }]>`
    select current_setting('transaction_read_only')::boolean as read_only`;
  if (read_only) {
    return new PgbellError("database_unavailable", "The database is read-only.", {
      hint: "Check default_transaction_read_only, and the disk. The node recovers by itself once it may write.",
      status: 503,
    });
  }
  const { message, remedy } = await checkRowSecurity(sql);
  return remedy === null ? undefined : new PgbellError("row_security_binds", message, { hint: remedy, status: 503 });
}

/** Notices that the database is read-only or that row security binds the node, and checks each second until that ends. */
export class DatabaseHealth {
  problem: PgbellError | undefined;
  readonly #url: string;
  readonly #renewConnections: () => void;
  readonly #log: Log | undefined;
  readonly #stopped = new AbortController();
  #check: Promise<void> | undefined;
  #sawReadOnly = false;

  constructor(url: string, renewConnections: () => void, log?: Log) {
    this.#url = url;
    this.#renewConnections = renewConnections;
    this.#log = log;
  }

  async examine(error: unknown): Promise<PgbellError | undefined> {
    const code = codeOf(error);
    if ((code !== READ_ONLY && code !== NOT_PERMITTED) || isUsersFault(error)) return undefined;
    this.#sawReadOnly ||= code === READ_ONLY;
    if (!this.problem) {
      this.#check ??= this.#checkSoon();
      await this.#check;
    }
    return this.problem;
  }

  /** Ends the watch. The next query that fails begins it again. */
  forget(): void {
    this.problem = undefined;
  }

  stop(): void {
    this.#stopped.abort();
  }

  async #checkSoon(): Promise<void> {
    await pause(GATHER_MS, this.#stopped.signal);
    await this.#look();
    this.#check = undefined;
    void this.#watch();
  }

  async #watch(): Promise<void> {
    while (this.problem && !this.#stopped.signal.aborted) {
      await pause(CHECK_INTERVAL_MS, this.#stopped.signal);
      if (this.problem) await this.#look();
    }
  }

  /** On a new connection, since a session keeps the defaults with which it began. */
  async #look(): Promise<void> {
    if (this.#stopped.signal.aborted) return;
    const sql = openClient(this.#url, { query_timeout: 4 });
    try {
      const problem = await findProblem(sql);
      if (problem && problem.message !== this.problem?.message) {
        this.#log?.error({ code: problem.code, hint: problem.hint }, problem.message);
      }
      if (!problem && this.problem) this.#log?.info("The database takes the node's work again");
      this.problem = problem;
      if (!problem && this.#sawReadOnly) {
        this.#sawReadOnly = false;
        this.#renewConnections();
      }
    } catch {
      // The feed reports a database that does not answer.
    } finally {
      await sql.end({ timeout: 0 });
    }
  }
}
