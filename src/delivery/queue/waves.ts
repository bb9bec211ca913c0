import { Alarm } from "../../shared/timers.ts";

/** How long results that are there wait for those that are not. */
const PATIENCE_MS = 50;

/** Takes a batch through steps that call the app's code. What is slow there follows in later waves, and holds up nothing. */
export class Waves {
  readonly #stopping: AbortSignal;
  readonly #later: Promise<void>[] = [];
  #fault: { error: unknown } | undefined;

  constructor(stopping: AbortSignal) {
    this.#stopping = stopping;
  }

  /** Resolves once `use` has dealt with the first wave. None of `work` may reject. */
  async run<Result>(work: readonly Promise<Result>[], use: (wave: Result[]) => Promise<void>): Promise<void> {
    const arrived: { place: number; result: Result }[] = [];
    const alarm = new Alarm();
    let awaited = work.length;
    for (const [place, one] of work.entries()) {
      void one.then((result) => {
        arrived.push({ place, result });
        if (--awaited === 0) alarm.ring();
      });
    }
    const next = async (): Promise<void> => {
      if (awaited > 0) await alarm.wait(PATIENCE_MS);
      const wave = arrived.splice(0).sort((a, b) => a.place - b.place);
      if (wave.length > 0) await use(wave.map(({ result }) => result));
    };
    const rest = async (): Promise<void> => {
      while (awaited + arrived.length > 0 && !this.#stopping.aborted) await next();
    };
    await next();
    this.#later.push(
      rest().catch((error: unknown) => {
        this.#fault = { error };
      }),
    );
  }

  /** Resolves after the last wave, or once the node stops. Rejects if a later wave has failed. */
  async ended(): Promise<void> {
    // A wave of one step may add waves of the next, which this loop then reaches too.
    for (const waves of this.#later) await waves;
    if (this.#fault) throw this.#fault.error;
  }
}
