import { randomBytes } from "node:crypto";
import { openClient, type Sql } from "../db/connect.ts";
import type { Database } from "../db/database.ts";
import { isSilence } from "../db/faults.ts";
import { codeOf, messageOf } from "../shared/errors.ts";
import type { Log } from "../shared/log.ts";
import { Alarm, pause } from "../shared/timers.ts";

const HEARTBEAT_INTERVAL_MS = 2000;
const HEARTBEAT_TIMEOUT_SECONDS = 4;
const TEST_TIMEOUT_MS = 2000;
const RETEST_INTERVAL_MS = 60_000;
const RECONNECT_MS = 250;

export interface ListenerEvents {
  /** There may be news. */
  wake(notified: boolean): void;
  /** The link no longer answers, though it has not closed. */
  silent(): void;
}

/** The connection that hears NOTIFY, and on which this node may hold the wake-up lock. */
export class Listener {
  holdsLock = false;
  readonly #db: Database;
  readonly #log: Log;
  readonly #events: ListenerEvents;
  #client: Sql | undefined;
  /** Set once a test NOTIFY was heard on it. */
  #hearing: Sql | undefined;
  #warning: string | undefined;
  #answeredAt = 0;

  constructor(db: Database, log: Log, events: ListenerEvents) {
    this.#db = db;
    this.#log = log;
    this.#events = events;
  }

  get hears(): boolean {
    return this.#hearing !== undefined;
  }

  /** The listening connection, if it has the node's role. Right after a NOTIFY it answers sooner than an idle one. */
  get warmSql(): Sql | undefined {
    return this.#db.settings.listenUrl === this.#db.settings.url ? this.#hearing : undefined;
  }

  /** A query on `warmSql` was answered, which counts as a heartbeat. */
  noteAnswer(): void {
    this.#answeredAt = performance.now();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => void this.disconnect());
    while (!signal.aborted) {
      await this.#listen(signal).catch((error: unknown) => {
        if (signal.aborted) return;
        // A heartbeat that waits behind an unanswered read of the tail has nothing to cancel, and only times out.
        if (isSilence(error) || codeOf(error) === "QUERY_TIMEOUT") this.#events.silent();
        this.#warnOnce(`Not listening for NOTIFY, so polling: ${messageOf(error)}`);
      });
      this.#hearing = undefined;
      this.holdsLock = false;
      await this.#client?.end({ timeout: 0 });
      this.#events.wake(false);
      await pause(RECONNECT_MS, signal);
    }
  }

  async disconnect(): Promise<void> {
    await this.#client?.end({ timeout: 0 });
  }

  /** Succeeds only once all writers that sent no NOTIFY have ended. The NOTIFY makes every node read what they wrote. */
  async takeLock(): Promise<void> {
    const sql = this.#hearing;
    if (!sql) return;
    const [taken] = await sql`select where pg_try_advisory_lock(pgbell.wakeup_lock())`;
    this.holdsLock = taken !== undefined && sql === this.#hearing;
    if (taken) await sql`notify pgbell`;
  }

  /** The NOTIFY tells sleeping nodes to start polling. */
  async releaseLock(): Promise<void> {
    const sql = this.#hearing;
    this.holdsLock = false;
    if (sql) await sql`select pg_advisory_unlock_all(), pg_notify('pgbell', '')`;
  }

  async #listen(stopped: AbortSignal): Promise<void> {
    const testChannel = `pgbell_test_${randomBytes(8).toString("hex")}`;
    const heard = new Alarm();
    const closed = new AbortController();
    const ended = AbortSignal.any([closed.signal, stopped]);
    let testPassed = false;
    const sql = openClient(this.#db.settings.listenUrl, {
      max_lifetime: null,
      query_timeout: HEARTBEAT_TIMEOUT_SECONDS,
      // Until the test has passed this may be a transaction pooler, so only `unsafe`, which prepares nothing, is used.
      prepare: true,
      onclose: () => {
        // The driver would reconnect without a word, and without the LISTEN or the lock.
        if (this.#hearing === sql) this.#hearing = undefined;
        closed.abort();
      },
      onnotify: (channel: string) => {
        if (channel !== testChannel) return this.#events.wake(true);
        testPassed = true;
        heard.ring();
      },
    });
    this.#client = sql;

    // Behind a transaction pooler LISTEN succeeds and then hears nothing, so only a test can tell.
    await sql.unsafe(`listen ${testChannel}`);
    await this.#db.feedSql`select pg_notify(${testChannel}, '')`;
    ended.addEventListener("abort", () => heard.ring());
    if (!ended.aborted) await heard.wait(TEST_TIMEOUT_MS);
    // Decided here: a pooler may hand over a held-back NOTIFY along with the next answer.
    const hears = testPassed;
    await sql.unsafe(`unlisten ${testChannel}`);
    if (hears) {
      // The timeout frees the lock of a node that vanished without closing its connection.
      await sql.unsafe(
        "listen pgbell; set idle_session_timeout = '15s'; set default_transaction_isolation = 'read committed'",
      );
      if (!ended.aborted) this.#hearing = sql;
      this.#warning = undefined;
      this.#events.wake(false);
    } else {
      this.#warnOnce("NOTIFY is not heard, so polling. Behind a pooler, set PGBELL_LISTEN_URL to a direct connection.");
    }
    const until = hears ? Number.POSITIVE_INFINITY : Date.now() + RETEST_INTERVAL_MS;
    this.noteAnswer();
    while (Date.now() < until) {
      const answeredAt = this.#answeredAt;
      await pause(Math.max(answeredAt + HEARTBEAT_INTERVAL_MS - performance.now(), 0), ended);
      if (ended.aborted) return;
      if (answeredAt !== this.#answeredAt) continue;
      await sql.unsafe("select");
      this.noteAnswer();
    }
  }

  #warnOnce(message: string): void {
    if (message !== this.#warning) this.#log.warn(message);
    this.#warning = message;
  }
}
