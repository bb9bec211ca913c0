import { setImmediate as nextTurn } from "node:timers/promises";
import { FairSemaphore } from "../db/fair-semaphore.ts";

const SLICE_MS = 1;

function processorMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Runs computations a millisecond at a time, so that sockets and requests are served in between. */
export class TimeSlices {
  /** One slice at a time: a step that cannot be paused may be long, and the event loop must get a turn after each. */
  readonly #turns = new FairSemaphore(1);
  #turnBegan = 0;

  /**
   * Slices rotate among keys. `spend` is told the processor time of each slice after which more is left to do, and
   * throws to give up.
   */
  async run<Result>(key: string, steps: Iterator<void, Result>, spend: (ms: number) => void): Promise<Result> {
    for (;;) {
      const step = await this.#turns.run(key, 1, () => this.#slice(steps, spend));
      if (step.done) return step.value;
    }
  }

  async #slice<Result>(
    steps: Iterator<void, Result>,
    spend: (ms: number) => void,
  ): Promise<IteratorResult<void, Result>> {
    if (performance.now() - this.#turnBegan > SLICE_MS) {
      await nextTurn();
      this.#turnBegan = performance.now();
    }
    const [began, usedBefore] = [performance.now(), processorMs()];
    let step = steps.next();
    while (!step.done && performance.now() - began < SLICE_MS) step = steps.next();
    // The clock also runs while the process is not scheduled, and the processor's count includes other threads.
    if (!step.done) spend(Math.min(performance.now() - began, processorMs() - usedBefore));
    return step;
  }
}
