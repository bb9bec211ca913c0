import { type Database, databaseUnavailable } from "../db/database.ts";
import { isReadOnly, isSilence } from "../db/faults.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";
import type { Log } from "../shared/log.ts";
import type { Recipient } from "../shared/recipient.ts";
import { Alarm, pause } from "../shared/timers.ts";
import type { RenderedRows } from "./changes.ts";
import { Hub } from "./hub.ts";
import type { InboxStream, Sink, StreamRequest } from "./inbox-stream.ts";
import { Listener } from "./listener.ts";
import { LogReader, type LogReaderOptions } from "./log-reader.ts";
import { Pace } from "./pace.ts";
import { feedStalled, tableMissing, toProblem } from "./problems.ts";
import { type Due, type FeedCheck, readTail, readTick, type Tail, UNREACHABLE_KIND } from "./queries.ts";
import { RowReader } from "./row-reader.ts";
import { Snapshot } from "./snapshot.ts";
import type { FeedStats } from "./stats.ts";

/** Under a second, since a row that comes due, or whose writer sent no NOTIFY, must be noticed within one. */
const CHECK_INTERVAL_MS = 900;
const RETRY_MS = 200;
const LAZY_START_MS = 500;
/** A longer gap between two reads of the log means that the node was held up. */
const LATE_READ_MS = 2 * CHECK_INTERVAL_MS;
/** A node is not ready once new streams have waited this long without being served. */
const MAX_STALL_MS = 3000;

/** Tails the log for this node. It keeps going through any fault of the database, and knows nothing of HTTP. */
export class Feed {
  /** Why changes do not flow; undefined while they do. */
  problem: PgbellError | undefined = databaseUnavailable();
  readonly #db: Database;
  readonly #log: Log;
  readonly #rowReader: RowReader;
  readonly #hub: Hub;
  readonly #listener: Listener;
  readonly #pace: Pace;
  readonly #logReaders = new Set<LogReader>();
  readonly #alarm = new Alarm();
  readonly #stopped = new AbortController();
  readonly #dueQuestions = new Map<(due: Due) => void, string>();
  readonly #refreshes: (() => void)[] = [];
  #resting = new AbortController();
  #following = Promise.resolve();
  #check: FeedCheck | undefined;
  #ticks = 0;
  #nextCheckAt = 0;
  /** By the wall clock, which also counts the time that a machine was suspended. */
  #lastReadAt = Date.now();
  #sleeping = false;
  /** The problem of the last tick that found the log whole, but the table or one of its triggers missing. */
  #onlyLogWorks: PgbellError | undefined;

  constructor(db: Database, log: Log) {
    this.#db = db;
    this.#log = log;
    this.#rowReader = new RowReader(db, log);
    this.#hub = new Hub({ db, log, rowReader: this.#rowReader, onError: (error) => this.#fail(error) });
    this.#listener = new Listener(db, log, {
      wake: (notified) => {
        if (notified) this.#pace.countWakeup();
        this.#alarm.ring();
      },
      silent: () => {
        this.#fail(databaseUnavailable());
        db.reconnect();
      },
    });
    this.#pace = new Pace(db, this.#listener);
  }

  get stats(): FeedStats {
    return this.#hub.stats;
  }

  /** Why a new client could not connect and catch up now; undefined if it could. */
  get readiness(): PgbellError | undefined {
    const stalledMs = Math.max(this.#hub.stalledMs, Date.now() - this.#lastReadAt - CHECK_INTERVAL_MS);
    return this.problem ?? (stalledMs < MAX_STALL_MS ? undefined : feedStalled(stalledMs));
  }

  /** Whether the log's messages, such as Pusher's events, arrive. They need no table, so they can while changes do not. */
  get carriesMessages(): boolean {
    return this.problem === undefined || this.problem === this.#onlyLogWorks;
  }

  get wakeupMode(): "notify" | "poll" {
    return this.#sleeping ? "notify" : "poll";
  }

  /** Resolves once changes flow. */
  async start(): Promise<void> {
    while (this.problem && !this.#stopped.signal.aborted) await this.#step();
  }

  /** Follows the log until `rest` or `stop`. A lazy feed begins only once it is needed, which for most requests is never. */
  follow({ isLazy = false } = {}): void {
    const resting = new AbortController();
    this.#resting = resting;
    this.#following = this.#following.then(async () => {
      if (isLazy && !resting.signal.aborted) await this.#alarm.wait(LAZY_START_MS);
      if (resting.signal.aborted || this.#stopped.signal.aborted) return;
      await Promise.all([this.#listener.run(resting.signal), this.#run(resting.signal)]);
      this.#sleeping = false;
    });
  }

  /** Resolves once it has no timer left, and makes no more queries. */
  async rest(): Promise<void> {
    this.#resting.abort();
    this.#alarm.ring();
    this.#following = this.#following.then(() => {
      // This ring was for the loop that has ended, and must not start a lazy one.
      if (this.#refreshes.length === 0) this.#alarm.forget();
    });
    await this.#following;
  }

  /** Resolves once it has looked at the database anew, so that `problem` is up to date. It must be following. */
  async refresh(): Promise<void> {
    if (this.#stopped.signal.aborted) return;
    this.#nextCheckAt = 0;
    this.#alarm.ring();
    await new Promise<void>((resolve) => this.#refreshes.push(resolve));
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    this.problem = new PgbellError("shutting_down", "The node is shutting down.", { hint: "Reconnect.", status: 503 });
    this.#resting.abort();
    this.#alarm.ring();
    this.#hub.shutdown();
    for (const reader of this.#logReaders) reader.stop();
    for (const resolve of this.#refreshes.splice(0)) resolve();
    await this.#listener.disconnect();
  }

  /** The recipient as the log spells it. */
  canonical(recipient: Recipient): Recipient {
    return this.#check?.id_type === "uuid" ? { type: recipient.type, id: recipient.id.toLowerCase() } : recipient;
  }

  /** Replays from the cursor, if any, sends `ready`, and goes on live. Throws while changes do not flow. */
  openStream(request: StreamRequest, sink: Sink): InboxStream {
    if (this.problem) throw this.problem;
    this.#alarm.ring();
    return this.#hub.open({ ...request, recipient: this.canonical(request.recipient) }, sink);
  }

  /** Reads the log from now on, or from the feed's start. Returns the way to stop. */
  readLog(options: LogReaderOptions): () => void {
    const reader = new LogReader(this.#db, this.#log, options);
    if (this.#check) reader.restart(this.#hub.snapshot, this.#hub.snapshot);
    this.#logReaders.add(reader);
    return () => {
      reader.stop();
      this.#logReaders.delete(reader);
    };
  }

  /** The present state of the first of these rows, up to a few megabytes. Ask again for those that are missing. */
  async readRows(ids: readonly string[]): Promise<RenderedRows> {
    const rows: RenderedRows = new Map();
    await this.#rowReader.read(ids, rows);
    return rows;
  }

  /** Has each tick call this SQL function, which says when some work is due. Returns the way to stop. */
  askEachTick(dueFunction: string, onAnswer: (due: Due) => void): () => void {
    this.#dueQuestions.set(onAnswer, dueFunction);
    return () => this.#dueQuestions.delete(onAnswer);
  }

  /** Reads now. For a node that has just written to the log itself and need not wait for the next poll. */
  wake(): void {
    this.#alarm.ring();
  }

  async #run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      // Timers fire up to two milliseconds early, and a step before the tick is due would be one statement more.
      const untilTickMs = Math.max(this.#nextCheckAt - performance.now() + 2, 0);
      await this.#alarm.wait(this.#sleeping ? untilTickMs : this.#pace.pollMs);
      if (signal.aborted) return;
      const startedAt = performance.now();
      const refreshes = this.#refreshes.splice(0);
      await this.#step().catch(async (error: unknown) => {
        // Resting closes the listening connection, also under a read.
        if (!signal.aborted) this.#fail(error);
        await pause(RETRY_MS, signal);
      });
      for (const resolve of refreshes) resolve();
      this.#pace.countStepTime(performance.now() - startedAt);
    }
  }

  async #step(): Promise<void> {
    const joining = this.#hub.joining();
    const readAt = Date.now();
    const quietTail = performance.now() < this.#nextCheckAt ? undefined : await this.#tick();
    const check = this.#check as FeedCheck;
    const seen = this.#hub.snapshot;
    const maxRows = this.#hub.hasInboxes ? this.#pace.rowsWithTail : 0;
    const sql = (this.#sleeping && this.#listener.warmSql) || this.#db.feedSql;
    const tail = quietTail ?? (await readTail(sql, seen, maxRows));
    // The log may have been pruned between the check and a late read. Only a check after the read can tell.
    if (Date.now() - this.#lastReadAt > LATE_READ_MS) await this.#tick();
    if (tail.epoch !== check.epoch || tail.serverStarted !== check.server_started || seen !== this.#hub.snapshot) {
      this.#nextCheckAt = 0;
      this.#alarm.ring();
      return;
    }
    if (!tail.snapshot.contains(this.#hub.snapshot)) {
      // Time has gone back within one epoch: older data files were put in place.
      await this.#db.feedSql`select pgbell.reset_feed(jsonb_build_object('epoch', ${check.epoch}::text))`;
      throw databaseUnavailable();
    }
    // On the connection that holds the wake-up lock, read_tail finds that lock free.
    const notifying = tail.notifying || this.#listener.holdsLock;
    this.#sleeping = notifying && this.#listener.hears;
    this.#pace.countRead(tail.events.length, this.#hub.countSendable(tail), notifying);
    this.#warnOfUnreachable(tail);
    for (const reader of this.#logReaders) reader.advance(tail);
    await this.#hub.advance(tail);
    this.#lastReadAt = readAt;
    this.#hub.startStreams(joining);
    if (this.problem && !this.#stopped.signal.aborted) {
      this.problem = undefined;
      this.#log.info("Changes are flowing");
    }
  }

  #warnOfUnreachable({ events }: Tail): void {
    const unreachable = events.filter(({ topic }) => topic === UNREACHABLE_KIND);
    if (unreachable.length === 0) return;
    this.#log.warn(
      { ids: unreachable.slice(0, 10).flatMap(({ ids }) => ids ?? []), recipients: unreachable.length },
      "Notifications reach nobody: their notifiable_id or notifiable_type is too long, or has bytes that are no UTF-8",
    );
  }

  /** Checks the log and asks what is due. Answers the tail if it is empty, so that it need not be read. */
  async #tick(): Promise<Tail | undefined> {
    // Ticks alternate between the pool and the listening connection, which shows that both still answer.
    const warmSql = this.#sleeping && this.#ticks++ % 2 === 0 ? this.#listener.warmSql : undefined;
    const questions = [...this.#dueQuestions];
    const seen = this.#hub.snapshot;
    const names = questions.map(([, name]) => name);
    const { check, dues, tail } = await readTick(warmSql ?? this.#db.feedSql, seen, names);
    if (warmSql) this.#listener.noteAnswer();
    for (const [index, [onAnswer]] of questions.entries()) {
      if (this.#dueQuestions.has(onAnswer)) onAnswer(dues[index] as Due);
    }
    this.#verify(check, tail.snapshot);
    return tail.overflow || seen !== this.#hub.snapshot ? undefined : tail;
  }

  /** Makes sure that the log still covers the hub's position, and restarts whoever it does not cover. */
  #verify(check: FeedCheck, snapshot: Snapshot): void {
    const previous = this.#check;
    const horizon = check.horizon === null ? Snapshot.BEGINNING : Snapshot.parse(check.horizon);
    if (!check.triggers_ok || check.epoch === null) {
      const problem = tableMissing();
      if (check.epoch !== null && check.log_id === previous?.log_id) {
        // The log is whole though the table is not, so the log's readers go on while the hub waits.
        this.#onlyLogWorks = problem;
        for (const reader of this.#logReaders) {
          if (reader.isBehind(horizon)) reader.restart(horizon, snapshot);
          else reader.skipTo(snapshot);
        }
      }
      throw problem;
    }
    const logLost = previous?.log_id !== check.log_id;
    if (check.epoch !== this.#hub.epoch || !this.#hub.snapshot.contains(horizon)) {
      const reason = check.epoch === this.#hub.epoch ? "cursor_expired" : logLost ? "log_lost" : check.reason;
      if (previous) this.#log.warn({ reason }, "The feed starts anew, and every client gets a reset");
      this.#hub.restart(check.epoch, snapshot, reason);
      for (const reader of this.#logReaders) {
        // A new log holds only what came after the loss, all of which is news.
        if (logLost) reader.restart(previous ? horizon : snapshot, snapshot);
        else reader.skipTo(snapshot);
      }
    }
    for (const reader of this.#logReaders) if (reader.isBehind(horizon)) reader.restart(horizon, this.#hub.snapshot);
    this.#check = check;
    this.#nextCheckAt = performance.now() + CHECK_INTERVAL_MS;
  }

  #fail(error: unknown): void {
    if (this.#stopped.signal.aborted) return;
    // After a switchover, the same address may by now lead to the new primary.
    if (isSilence(error) || isReadOnly(error)) this.#db.reconnect();
    const problem = toProblem(error);
    if (problem.message !== this.problem?.message) {
      this.#log.error({ code: problem.code, cause: messageOf(error), hint: problem.hint }, problem.message);
    }
    this.problem = problem;
    this.#sleeping = false;
    this.#nextCheckAt = 0;
    this.#alarm.ring();
  }
}
