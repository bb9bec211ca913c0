import { askWhenDue, type Due } from "../feed/queries.ts";
import { Alarm, pause } from "../shared/timers.ts";
import { guardTask, mayRun, type Task, type TaskOptions } from "./repeat.ts";
import type { Runtime } from "./runtime.ts";

/** For work that stays due after a run, because it is locked, failed, or is another node's. */
const RETRY_MS = 400;
/** A job waits at least this long, so that work which comes due piece by piece is done in one run. */
const SHORTEST_WAIT_MS = 20;
/** Frames wait for the feed's tick, so a due function that takes longer than this is called outside the tick. */
const SLOW_ANSWER_MS = 50;
const LONGEST_WAIT_MS = 3_600_000;

interface JobOptions extends TaskOptions {
  /** The least time between two runs. */
  restMs?: number;
  /** For a task that only sets work going: wraps a drain's run of it, and answers true while that work goes on. */
  inDrain?(run: Task): Promise<boolean>;
}

export interface Job {
  /** Runs the task now, or again after the current run. */
  wake(): void;
  /** Resolves once the node is stopping and the last run is over. */
  readonly ended: Promise<void>;
}

/**
 * Runs `task` at the start, whenever the SQL function `pgbell.<dueFunction>()` says that work is due, and at once again
 * while it answers true. The feed's tick asks that function, so an idle job costs no statement of its own.
 */
export function whenDue(
  runtime: Runtime,
  name: string,
  dueFunction: string,
  task: Task,
  options: JobOptions = {},
): Job {
  const { db, feed, stopping } = runtime;
  const attempt = guardTask(runtime, name, task, options);
  const alarm = new Alarm();
  const wake = (): void => alarm.ring();
  let ended = Promise.resolve();

  async function waitUntilDue(): Promise<void> {
    const [due] = !mayRun(runtime, options) ? [] : await askWhenDue(db.sql, [dueFunction]).catch(() => []);
    if (!due || due.tookMs > SLOW_ANSWER_MS) return alarm.wait(RETRY_MS);
    let timer = setTimeout(wake, due.waitMs === 0 ? RETRY_MS : Math.max(due.waitMs + 1, SHORTEST_WAIT_MS));
    const stopAsking = feed.askEachTick(dueFunction, ({ waitMs, tookMs }: Due) => {
      clearTimeout(timer);
      timer = setTimeout(wake, tookMs > SLOW_ANSWER_MS ? 0 : waitMs + 1);
    });
    await alarm.wait(LONGEST_WAIT_MS);
    stopAsking();
    clearTimeout(timer);
  }

  async function run(): Promise<void> {
    while (!stopping.aborted) {
      const more = await attempt();
      if (options.restMs) await pause(options.restMs, stopping);
      if (!more && !stopping.aborted) await waitUntilDue();
    }
  }

  async function runIfDue(): Promise<boolean> {
    const [due] = await askWhenDue(db.sql, [dueFunction]);
    return due?.waitMs === 0 && attempt();
  }

  runtime.chores.push({ run: () => options.inDrain?.(runIfDue) ?? runIfDue(), isUpkeep: false });
  stopping.addEventListener("abort", wake);
  runtime.onStart(() => {
    ended = run();
    return ended;
  });
  return {
    wake,
    get ended() {
      return ended;
    },
  };
}
