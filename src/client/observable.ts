/** Listeners, of which one that throws does not keep the others from being called. */
export class Listeners<T> {
  readonly #entries = new Set<{ listener: (value: T) => void }>();
  readonly #onCountChange: () => void;

  constructor(onCountChange: () => void) {
    this.#onCountChange = onCountChange;
  }

  get size(): number {
    return this.#entries.size;
  }

  add(listener: (value: T) => void): () => void {
    const entry = { listener };
    this.#entries.add(entry);
    this.#onCountChange();
    return () => {
      if (this.#entries.delete(entry)) this.#onCountChange();
    };
  }

  /** Asks for the value at each call, since a listener may itself cause a newer one. */
  emit(current: () => T): void {
    for (const entry of [...this.#entries]) {
      try {
        if (this.#entries.has(entry)) entry.listener(current());
      } catch (error) {
        console.error(error);
      }
    }
  }
}

export function shallowEqual<T extends object>(a: T, b: T): boolean {
  const keys = Object.keys({ ...a, ...b }) as (keyof T)[];
  return keys.every((key) => a[key] === b[key]);
}
