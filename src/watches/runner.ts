import { FairSemaphore } from "../db/fair-semaphore.ts";
import { whenDue } from "../runtime/jobs.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { Alarm, pause } from "../shared/timers.ts";

const STEPS_AT_ONCE = 4;
/** A step that takes longer no longer counts against STEPS_AT_ONCE, so the next step opens a further connection. */
const SLOW_STEP_MS = 500;
/** Watches whose last step timed out have a limit of their own, so that they hold up no others. */
const TIMED_OUT_AT_ONCE = 2;
const POLL_MS = 10;
const DRAIN_ROUND_MS = 250;
/** How long a drain whose time is up waits for the steps in hand. */
const FINISH_MS = 4000;

interface DueWatch {
  type: string;
  timeout_ms: number;
  timed_out: boolean;
  failing: boolean;
}

/** Takes the steps of each watch that has work, side by side. A row lock keeps other nodes off a watch meanwhile. */
export function registerWatches(runtime: Runtime): void {
  const { db, log, stopping } = runtime;
  const running = new Set<string>();
  const reported = new Set<string>();
  const turns = new FairSemaphore(STEPS_AT_ONCE);
  const timedOutTurns = new FairSemaphore(TIMED_OUT_AT_ONCE);

  /** Logs a failure once, until the watch has worked again. */
  function report(type: string, cause: object): void {
    if (!reported.has(type) && !stopping.aborted)
      log.warn({ watch: type, ...cause }, "A watch failed, and will be tried again");
    reported.add(type);
  }

  async function step({ type, timeout_ms }: DueWatch): Promise<boolean> {
    const [{ outcome }] = await db.watchSql(timeout_ms)<
      [{ outcome: string }]
    >`select pgbell.step_watch(${type}) as outcome`;
    return outcome === "more";
  }

  async function stepInTurn(watch: DueWatch): Promise<boolean> {
    const release = await turns.take("", STEPS_AT_ONCE);
    const stepping = step(watch);
    const slow = new Alarm();
    const end = (): void => slow.ring();
    stepping.then(end, end);
    await slow.wait(SLOW_STEP_MS);
    release();
    return stepping;
  }

  async function run(watch: DueWatch): Promise<void> {
    const { type, failing, timed_out } = watch;
    try {
      if (failing && !reported.has(type)) {
        const [stored] = await db.sql`select error from pgbell.watches where type = ${type}`;
        report(type, { error: stored?.error });
      }
      let more = await (timed_out ? timedOutTurns.run("", TIMED_OUT_AT_ONCE, () => step(watch)) : stepInTurn(watch));
      while (more && !stopping.aborted) more = await stepInTurn(watch);
      if (!failing) reported.delete(type);
    } catch (error) {
      await db.examine(error);
      report(type, { err: error });
    } finally {
      running.delete(type);
    }
  }

  async function isStillRunning(longestMs: number): Promise<boolean> {
    const deadline = performance.now() + longestMs;
    while (running.size > 0 && performance.now() < deadline) await pause(POLL_MS);
    return running.size > 0;
  }

  async function startDue(): Promise<boolean> {
    for (const watch of await db.sql<DueWatch[]>`select * from pgbell.due_watches()`) {
      if (running.has(watch.type)) continue;
      running.add(watch.type);
      void run(watch);
    }
    return false;
  }

  whenDue(runtime, "Looking for the work of watches", "watches_due_at", startDue, {
    inDrain: (run) => run().then(() => isStillRunning(DRAIN_ROUND_MS)),
  });
  if (!runtime.background) runtime.onStop(async () => void (await isStillRunning(FINISH_MS)));
}
