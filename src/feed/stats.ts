import type { ResetReason } from "./frames.ts";

/** Running totals, for metrics. */
export class FeedStats {
  frames = 0;
  readonly resets = new Map<ResetReason, number>();
  /** Told the milliseconds from a write to its frames, by the database's clock and the node's. */
  onLag: ((lagMs: number) => void) | undefined;

  countReset(reason: ResetReason): void {
    this.resets.set(reason, (this.resets.get(reason) ?? 0) + 1);
  }
}
