/** What any message may take to render, at any time. */
const QUICK_MS = 20;
/** Slower ones get a quarter of the node's time, after a first burst. */
const REST_PER_MS = 3;
const BURST_MS = 250;
/** After so many slow messages of one kind in a row, the next are put off without a try. */
const MAX_MISSES = 5;

/** Rendering blocks the node. This rations the time of slow templates, so that sockets and other messages go on. */
export class RenderTime {
  #restUntil = 0;
  readonly #misses = new Map<string, number>();

  /** The time until a slow message may be rendered again. */
  get waitMs(): number {
    return Math.max(0, this.#restUntil - BURST_MS * REST_PER_MS - performance.now());
  }

  /** Gives undefined if the message must wait. `render` throws once it passes the limit that it is given. */
  spend<T>(kind: string, render: (limitMs?: number) => T): T | undefined {
    const started = performance.now();
    const tookMs = (): number => performance.now() - started;
    if (this.waitMs === 0) {
      this.#misses.clear();
      try {
        return render();
      } finally {
        if (tookMs() > QUICK_MS)
          this.#restUntil = Math.max(this.#restUntil, performance.now()) + tookMs() * REST_PER_MS;
      }
    }
    const misses = this.#misses.get(kind) ?? 0;
    if (misses >= MAX_MISSES) return undefined;
    try {
      return render(QUICK_MS);
    } catch (error) {
      if (tookMs() < QUICK_MS) throw error;
      return undefined;
    } finally {
      if (tookMs() < QUICK_MS) this.#misses.delete(kind);
      else this.#misses.set(kind, misses + 1);
    }
  }
}
