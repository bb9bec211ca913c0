import type { ResetReason } from "./frames.ts";

/** Running totals, for metrics. */
export class FeedStats {
  frames = 0;
  readonly resets = new Map<ResetReason, number>();
  readonly #lagListeners: ((lagMs: number) => void)[] = [];

  /** `listener` is told the milliseconds from a write to its frames, by the database's clock and the node's. */
  watchLag(listener: (lagMs: number) => void): void {
    this.#lagListeners.push(listener);
  }

  onLag(lagMs: number): void {
    for (const listener of this.#lagListeners) listener(lagMs);
  }

  countReset(reason: ResetReason): void {
    this.resets.set(reason, (this.resets.get(reason) ?? 0) + 1);
  }
}
