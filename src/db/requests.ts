import { codeOf, PgbellError } from "../shared/errors.ts";
import { type Recipient, recipientKey } from "../shared/recipient.ts";
import { pause } from "../shared/timers.ts";
import type { Sql } from "./connect.ts";
import { FairSemaphore } from "./fair-semaphore.ts";
import { isConflict } from "./faults.ts";
import type { SessionSettings } from "./session.ts";

/** On whose behalf a request queries. `backend` is the app's server, with the API key or Pusher's secret. */
export type Requester = Recipient | "backend" | "publisher" | "console" | "templates" | "lists" | "bounces";

/**
 * Postgres aborts whichever side of a deadlock has waited for `deadlock_timeout`. A request gives up a wait long
 * before that, which frees its locks and its connection, and the node tries it again.
 */
export const REQUEST_SETTINGS: SessionSettings = { lock_timeout: "10ms" };

const RETRY_FOR_MS = 5000;
const RETRY_PAUSE_MS = 20;
const LONGEST_PATIENT_MS = 500;
const CANCELED = "57014";

function databaseBusy(cause: unknown): PgbellError {
  return new PgbellError("database_busy", "Another transaction holds a lock that this request needs.", {
    hint: "Try again shortly.",
    status: 503,
    cause,
  });
}

/** Shares the pool, so that neither one requester nor requests that wait for locks can take all its connections. */
export class RequestScheduler {
  readonly #pool: (settings?: SessionSettings) => Sql;
  readonly #size: number;
  readonly #connections: FairSemaphore;
  readonly #retries: FairSemaphore;
  /** How long a "patient" retry may run. It waits longer for locks, but ends before Postgres would look for a deadlock. */
  #patientMs = LONGEST_PATIENT_MS;

  constructor(size: number, pool: (settings?: SessionSettings) => Sql) {
    this.#pool = pool;
    this.#size = size;
    this.#connections = new FairSemaphore(size);
    this.#retries = new FairSemaphore(Math.ceil(size / 2));
  }

  set deadlockTimeoutMs(ms: number) {
    this.#patientMs = Math.min(Math.ceil(ms / 2), LONGEST_PATIENT_MS);
  }

  /** `query` is one statement. It is run again if it was rolled back for the sake of another transaction. */
  async run<T>(requester: Requester, query: (sql: Sql) => PromiseLike<T>): Promise<T> {
    const isRecipient = typeof requester !== "string";
    const key = isRecipient ? recipientKey(requester.type, requester.id) : requester;
    const share = Math.max(1, Math.floor(this.#size * (isRecipient ? 0.3 : 0.75)));
    let lastTookMs = 0;
    let patient = false;
    const attempt = (): Promise<T> =>
      this.#connections.run(key, share, async () => {
        const began = performance.now();
        try {
          return await query(patient ? this.#patientPool() : this.#pool());
        } finally {
          lastTookMs = performance.now() - began;
        }
      });
    const retry = (): Promise<T> => {
      patient = lastTookMs < this.#patientMs && !this.#retries.crowded && !this.#connections.crowded;
      return attempt();
    };

    let conflict: unknown;
    try {
      return await attempt();
    } catch (error) {
      if (!isConflict(error)) throw error;
      conflict = error;
    }
    const deadline = performance.now() + RETRY_FOR_MS;
    while (performance.now() < deadline) {
      await pause(RETRY_PAUSE_MS * Math.random());
      try {
        return await this.#retries.run(key, this.#size, retry, Math.max(deadline - performance.now(), 1));
      } catch (error) {
        if (codeOf(error) === "node_busy") break;
        if (!isConflict(error) && !(patient && codeOf(error) === CANCELED)) throw error;
      }
    }
    throw databaseBusy(conflict);
  }

  #patientPool(): Sql {
    const lockMs = Math.ceil(this.#patientMs * 0.4);
    return this.#pool({ lock_timeout: `${lockMs}ms`, statement_timeout: `${this.#patientMs}ms` });
  }
}
