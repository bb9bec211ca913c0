import { pause } from "../shared/timers.ts";
import type { Runtime } from "./runtime.ts";

/** Answers whether more may be left to do. */
export type Task = () => Promise<boolean>;

export interface TaskOptions {
  /** False for work that goes on while the table notifications is gone, or not adopted. */
  needsTable?: boolean;
}

export function mayRun({ feed }: Runtime, { needsTable = true }: TaskOptions): boolean {
  return needsTable ? !feed.problem : feed.carriesMessages;
}

/** The task, made to do nothing while changes do not flow, and to log a failure once, until it has succeeded again. */
export function guardTask(runtime: Runtime, name: string, task: Task, options: TaskOptions = {}): Task {
  const { stopping, log, db } = runtime;
  let failing = false;
  return async () => {
    try {
      const more = mayRun(runtime, options) && (await task());
      failing = false;
      return more;
    } catch (error) {
      await db.examine(error);
      if (!failing && !stopping.aborted) log.warn({ err: error }, `${name} failed, and will be tried again`);
      failing = true;
      return false;
    }
  };
}

/**
 * Runs `task` again and again while the node is up: at once if it answers true, else after the interval. Work that
 * must be done within seconds uses `whenDue`, which costs an idle node nothing.
 */
export function repeat(runtime: Runtime, name: string, intervalMs: number, task: Task, options?: TaskOptions): void {
  const attempt = guardTask(runtime, name, task, options);
  runtime.chores.push({ run: attempt, isUpkeep: true });
  runtime.onStart(async () => {
    while (!runtime.stopping.aborted) if (!(await attempt())) await pause(intervalMs, runtime.stopping);
  });
}
