// Does the background work that is due, for a host on which no timer can be relied on.
import type { Chore, Shift } from "../runtime/shift.ts";
import { PgbellError } from "../shared/errors.ts";
import { pause } from "../shared/timers.ts";

const DEFAULT_SECONDS = 20;
const MAX_SECONDS = 86_400;
/** What is under way gets this long to end. */
const FINISH_SECONDS = 5;
/** One job's last step may leave work for another, as a watch's rows do for delivery. */
const QUIET_ROUNDS = 2;

export interface DrainOptions {
  /** How long it may take; 20 by default. The last 5 s are for ending what is under way, so under 10 it may take longer. */
  seconds?: number;
}

export interface Drained {
  /** The messages that providers have accepted. */
  sent: number;
  /** How much is still due: deliveries, watches and schedules. */
  remaining: number;
}

/** For how long new work is begun. A host's limit can be given as it is, and a short drain still gets work done. */
export function workTimeMs({ seconds = DEFAULT_SECONDS }: DrainOptions): number {
  if (typeof seconds === "number" && seconds >= 0 && seconds <= MAX_SECONDS)
    return Math.max(seconds - FINISH_SECONDS, Math.min(seconds, FINISH_SECONDS)) * 1000;
  throw new PgbellError("seconds_invalid", `A drain cannot last ${seconds} seconds.`, {
    hint: `Give a number from 0 to ${MAX_SECONDS}.`,
  });
}

/** Runs rounds of all chores until none finds work, the time is up, or the node stops. The shift's end waits for the last. */
export async function runChores(shift: Shift, node: Shift, timeMs: number): Promise<void> {
  const left = new Set([...node.chores, ...shift.chores]);
  const runOnce = async (chore: Chore): Promise<boolean> => {
    const more = await chore.run();
    if (!more && chore.isUpkeep) left.delete(chore);
    return more;
  };
  let round: Promise<boolean[]> | undefined;
  shift.onStop(async () => void (await round));
  const over = new AbortController();
  const end = (): void => over.abort();
  node.stopping.addEventListener("abort", end, { signal: over.signal });
  const timeUp = pause(timeMs, over.signal).then(end);
  try {
    for (let quiet = 0; quiet < QUIET_ROUNDS && !over.signal.aborted && !node.stopping.aborted; ) {
      round = Promise.all([...left].map(runOnce));
      quiet = (await Promise.race([round, timeUp]))?.includes(true) ? 0 : quiet + 1;
    }
  } finally {
    end();
  }
}
