// Does the background work that is due, for a host on which no timer can be relied on.
import type { Chore } from "../runtime/shift.ts";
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

export class Chores {
  /** The latest round, which may outlast the time. */
  round: Promise<boolean[]> | undefined;
  readonly #left: Set<Chore>;

  constructor(chores: readonly Chore[]) {
    this.#left = new Set(chores);
  }

  /** Runs rounds of all chores until none finds work, the time is up, or the node stops. */
  async run(timeMs: number, stopping: AbortSignal): Promise<void> {
    const over = new AbortController();
    const end = (): void => over.abort();
    stopping.addEventListener("abort", end);
    const timeUp = pause(timeMs, over.signal).then(end);
    try {
      for (let quiet = 0; quiet < QUIET_ROUNDS && !over.signal.aborted && !stopping.aborted; ) {
        this.round = Promise.all([...this.#left].map((chore) => this.#runOnce(chore)));
        const answers = await Promise.race([this.round, timeUp]);
        quiet = answers?.includes(true) ? 0 : quiet + 1;
      }
    } finally {
      stopping.removeEventListener("abort", end);
      end();
    }
  }

  async #runOnce(chore: Chore): Promise<boolean> {
    const more = await chore.run();
    if (!more && chore.isUpkeep) this.#left.delete(chore);
    return more;
  }
}
