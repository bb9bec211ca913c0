import type { Database } from "../db/database.ts";
import { pause } from "../shared/timers.ts";
import type { Listener } from "./listener.ts";

const WINDOW_MS = 200;
const BUSY_PER_SECOND = 100;
/** From this rate on, writers are checked for queueing on NOTIFY. Such a queue would keep the rate from ever being busy. */
const SUSPECT_PER_SECOND = 10;
const QUIET_PER_SECOND = 50;
const QUIET_FOR_MS = 1000;
const SHORTEST_POLL_MS = 1;
const LONGEST_POLL_MS = 25;
/**
 * A slow step shows that the processors are busy. A node then rests twice as long as it works, which leaves them to the
 * writers. The quicker its steps, the smaller that multiple: at STEP_OF_EQUAL_REST_MS it rests as long as it works.
 */
const MAX_REST_PER_WORK = 2;
const STEP_OF_EQUAL_REST_MS = 1.5;
/** The weight of the latest step in the running means. */
const SMOOTHING = 0.1;
const ROWS_WITH_TAIL = 64;
/** The tail cannot tell which rows this node will send. It brings them if nearly all are sent, or if there are few. */
const MIN_SENDABLE_SHARE = 0.9;
const FEW_EVENTS_PER_SECOND = 500;
const FRAMES_FIRST_MS = 3;

/** Decides whether writers should NOTIFY (light traffic) or nodes should poll (heavy traffic), and how often. */
export class Pace {
  readonly #db: Database;
  readonly #listener: Listener;
  #windowStart = performance.now();
  #wakeups = 0;
  #events = 0;
  #meanStepMs = 0;
  #meanEvents = 0;
  #meanSendable = 0;
  #eventsPerSecond = 0;
  #busyAt = Number.NEGATIVE_INFINITY;
  #emptyReads = 0;
  #adjusting = false;

  constructor(db: Database, listener: Listener) {
    this.#db = db;
    this.#listener = listener;
  }

  /** The wait before the next poll. It grows while polls find nothing, and with the time that each takes. */
  get pollMs(): number {
    const restPerWork = Math.min(this.#meanStepMs / STEP_OF_EQUAL_REST_MS, MAX_REST_PER_WORK);
    const wanted = Math.max(this.#meanStepMs * restPerWork, SHORTEST_POLL_MS + this.#emptyReads / 2);
    return Math.min(Math.floor(wanted), LONGEST_POLL_MS);
  }

  /** How many rows the tail should bring along. That saves a query only if it brings them all. */
  get rowsWithTail(): number {
    const areSent = this.#meanSendable >= this.#meanEvents * MIN_SENDABLE_SHARE;
    const isWorthIt = areSent || this.#eventsPerSecond < FEW_EVENTS_PER_SECOND;
    return isWorthIt && this.#meanEvents < ROWS_WITH_TAIL * 0.75 ? ROWS_WITH_TAIL : 0;
  }

  countWakeup(): void {
    this.#wakeups++;
  }

  /** One outlier, such as a wait for a lock, must not slow the polls for long. */
  countStepTime(ms: number): void {
    this.#meanStepMs += SMOOTHING * (Math.min(ms, LONGEST_POLL_MS) - this.#meanStepMs);
  }

  countRead(events: number, sendable: number, notifying: boolean): void {
    this.#meanEvents += SMOOTHING * (Math.min(events, 2 * ROWS_WITH_TAIL) - this.#meanEvents);
    this.#meanSendable += SMOOTHING * (Math.min(sendable, 2 * ROWS_WITH_TAIL) - this.#meanSendable);
    this.#events += events;
    this.#emptyReads = events > 0 ? 0 : this.#emptyReads + 1;
    const now = performance.now();
    const seconds = (now - this.#windowStart) / 1000;
    if (seconds * 1000 < WINDOW_MS || this.#adjusting) return;
    const wakeupsPerSecond = this.#wakeups / seconds;
    this.#eventsPerSecond = this.#events / seconds;
    if (this.#eventsPerSecond > QUIET_PER_SECOND) this.#busyAt = now;
    this.#windowStart = now;
    this.#wakeups = 0;
    this.#events = 0;
    this.#adjusting = true;
    void this.#adjust(wakeupsPerSecond, notifying)
      // The listener and the feed notice and report a broken link themselves.
      .catch(() => undefined)
      .finally(() => {
        this.#adjusting = false;
      });
  }

  async #adjust(wakeupsPerSecond: number, notifying: boolean): Promise<void> {
    if (!this.#listener.holdsLock) {
      if (!notifying && performance.now() - this.#busyAt > QUIET_FOR_MS) await this.#listener.takeLock();
    } else if (
      wakeupsPerSecond > BUSY_PER_SECOND ||
      (wakeupsPerSecond > SUSPECT_PER_SECOND && (await this.#writersQueue()))
    ) {
      this.#busyAt = performance.now();
      await this.#listener.releaseLock();
    }
  }

  async #writersQueue(): Promise<boolean> {
    // pg_locks is slow to read, so the frames of this step go first.
    await pause(FRAMES_FIRST_MS);
    const [{ queued }] = await this.#db.feedSql<
      [{ queued: number }]
    >`select pgbell.writers_queued_on_notify() as queued`;
    return queued > 0;
  }
}
