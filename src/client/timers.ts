export const REQUEST_TIMEOUT_MS = 20_000;

/** A longer delay overflows, and fires at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Ends early, without an error, when `signal` aborts. */
export function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, signal.aborted ? 0 : Math.min(ms, LONGEST_TIMER_MS));
    signal.addEventListener("abort", wake);
  });
}

export function withDeadline<T>(work: T | Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("no answer in time")), REQUEST_TIMEOUT_MS);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}
