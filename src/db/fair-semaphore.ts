import { PgbellError } from "../shared/errors.ts";

const LONGEST_WAIT_MS = 30_000;

interface Holder {
  key: string;
  share: number;
  held: number;
  waiting: Set<() => void>;
}

function nodeBusy(): PgbellError {
  return new PgbellError("node_busy", "Too many requests are waiting for their turn.", {
    hint: "Try again shortly, with fewer requests at once.",
    status: 503,
  });
}

/** Shares a number of places among keys. No key holds more than its share, and those that wait are served in rotation. */
export class FairSemaphore {
  #free: number;
  readonly #holders = new Map<string, Holder>();
  /** The keys that wait and hold less than their share, in the order in which they are served. */
  readonly #due = new Set<Holder>();

  constructor(places: number) {
    this.#free = places;
  }

  /** Whether anybody waits for lack of a free place. */
  get crowded(): boolean {
    return this.#due.size > 0;
  }

  /** Takes a place if one is free, and returns the function that gives it back. Call that function once. */
  tryTake(key: string, share: number): (() => void) | undefined {
    const holder = this.#holders.get(key) ?? { key, share, held: 0, waiting: new Set() };
    if (this.#free === 0 || holder.held >= holder.share) return undefined;
    this.#holders.set(key, holder);
    return this.#grant(holder);
  }

  /** Waits for a place, and fails with `node_busy` after `waitMs`. */
  async take(key: string, share: number, waitMs = LONGEST_WAIT_MS): Promise<() => void> {
    const taken = this.tryTake(key, share);
    if (taken) return taken;
    const holder = this.#holders.get(key) ?? { key, share, held: 0, waiting: new Set() };
    this.#holders.set(key, holder);
    return new Promise((resolve, reject) => {
      const serve = (): void => {
        clearTimeout(timer);
        resolve(this.#grant(holder));
      };
      const timer = setTimeout(() => {
        holder.waiting.delete(serve);
        this.#update(holder);
        reject(nodeBusy());
      }, waitMs).unref();
      holder.waiting.add(serve);
      this.#update(holder);
    });
  }

  async run<T>(key: string, share: number, work: () => PromiseLike<T>, waitMs?: number): Promise<T> {
    const release = await this.take(key, share, waitMs);
    try {
      return await work();
    } finally {
      release();
    }
  }

  #grant(holder: Holder): () => void {
    this.#free--;
    holder.held++;
    return () => {
      this.#free++;
      holder.held--;
      this.#update(holder);
      this.#serveNext();
    };
  }

  #serveNext(): void {
    const [holder] = this.#due;
    const [serve] = holder?.waiting ?? [];
    if (!holder || !serve) return;
    holder.waiting.delete(serve);
    this.#due.delete(holder);
    serve();
    this.#update(holder);
  }

  #update(holder: Holder): void {
    if (holder.waiting.size > 0 && holder.held < holder.share) this.#due.add(holder);
    else this.#due.delete(holder);
    if (holder.waiting.size === 0 && holder.held === 0) this.#holders.delete(holder.key);
  }
}
