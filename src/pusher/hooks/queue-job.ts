import { whenDue } from "../../runtime/jobs.ts";
import type { Task } from "../../runtime/repeat.ts";
import type { Runtime } from "../../runtime/runtime.ts";

interface QueueJob {
  wake(): void;
  /** At shutdown: waits for the current run, and handles what the leaving of the node's own members has queued. */
  finish(): Promise<void>;
}

export function startQueueJob(runtime: Runtime, name: string, dueFunction: string, task: Task): QueueJob {
  const job = whenDue(runtime, name, dueFunction, task, { needsTable: false });
  let hasStarted = false;
  runtime.onStart(() => {
    hasStarted = true;
  });
  return {
    wake: job.wake,
    async finish() {
      await job.ended;
      while (hasStarted && (await task().catch((err: unknown) => runtime.log.warn({ err }, `${name} failed`))));
    },
  };
}
