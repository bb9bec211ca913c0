import { setMaxListeners } from "node:events";
import { pause } from "../shared/timers.ts";
import type { Task } from "./repeat.ts";

const STOP_TASKS_TIMEOUT_MS = 5000;

/** One round of a job, for a drain. */
export interface Chore {
  run: Task;
  /** Upkeep is not asked again once it has found nothing more to do. */
  isUpkeep: boolean;
}

/** A stretch of time in which background work is done: a node's life or, with `background: false`, one drain. */
export interface Shift {
  /** Aborts when the shift begins to end. */
  stopping: AbortSignal;
  chores: Chore[];
  /** How many messages it has sent. */
  tally: { sent: number };
  /** Runs once the database is migrated and changes flow. It is not awaited, and must not reject. */
  onStart(task: () => void | Promise<void>): void;
  /** Runs at the end, while the database is still connected. It has 5 s. */
  onStop(task: () => void | Promise<void>): void;
}

/** `start` resolves once its tasks have ended, which most do only after `stop`. */
export function createShift(): { shift: Shift; start(): Promise<unknown>; stop(): Promise<void> } {
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const startTasks: (() => void | Promise<void>)[] = [];
  const stopTasks: typeof startTasks = [];
  let stopped: Promise<void> | undefined;

  async function stop(): Promise<void> {
    stopping.abort();
    const finished = new AbortController();
    const tasks = Promise.allSettled(stopTasks.map(async (task) => task()));
    await Promise.race([tasks, pause(STOP_TASKS_TIMEOUT_MS, finished.signal)]);
    finished.abort();
  }

  return {
    shift: {
      stopping: stopping.signal,
      chores: [],
      tally: { sent: 0 },
      onStart: (task) => void startTasks.push(task),
      onStop: (task) => void stopTasks.push(task),
    },
    start: () => Promise.all(startTasks.map((task) => task())),
    stop: () => (stopped ??= stop()),
  };
}
