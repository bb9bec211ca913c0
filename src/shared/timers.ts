import { setTimeout as sleep } from "node:timers/promises";

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** Resolves after `ms`, or early once `signal` aborts. */
export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  await sleep(ms, undefined, { signal }).catch(() => undefined);
}

/** Calls back at a time that may lie further off than one timer can reach. Returns the way to cancel it. */
export function runAt(timeMs: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const arm = (): void => {
    const remaining = timeMs - Date.now();
    timer = setTimeout(remaining > LONGEST_TIMEOUT_MS ? arm : callback, Math.min(remaining, LONGEST_TIMEOUT_MS));
  };
  arm();
  return () => clearTimeout(timer);
}

/** A wait that `ring` ends early. If nobody is waiting, `ring` ends the next wait at once. */
export class Alarm {
  #rung = false;
  #wake: (() => void) | undefined;

  ring(): void {
    this.#rung = true;
    this.#wake?.();
  }

  /** Drops a ring that nobody has waited for. */
  forget(): void {
    this.#rung = false;
  }

  async wait(ms: number): Promise<void> {
    if (!this.#rung) {
      let timer: NodeJS.Timeout | undefined;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, ms);
      });
      clearTimeout(timer);
      this.#wake = undefined;
    }
    this.#rung = false;
  }
}
