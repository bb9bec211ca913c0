const MAX_REMEMBERED = 1000;
/** How long others wait for a trial's answer, so that an address which is back costs them no attempt. */
const PATIENCE_MS = 1000;

interface Silence {
  /** Set while a trial runs. Resolves at its end, or when patience does. */
  trial?: Promise<void>;
}

/** Lets an address that has stopped answering hold one slot of its channel, and not all, until it answers again. */
export class SilentAddresses {
  readonly #silences = new Map<string, Silence>();

  /** Resolves with undefined, and does not call `send`, while another attempt hangs at a silent address. */
  async attempt<T>(key: string, send: () => Promise<T>, isSilence: (result: T) => boolean): Promise<T | undefined> {
    const running = this.#silences.get(key)?.trial;
    if (running) {
      await running;
      if (this.#silences.has(key)) return undefined;
    }
    const endTrial = this.#beginTrial(key);
    try {
      const result = await send();
      if (isSilence(result)) this.#remember(key);
      else this.#silences.delete(key);
      return result;
    } finally {
      endTrial?.();
    }
  }

  #beginTrial(key: string): (() => void) | undefined {
    const silence = this.#silences.get(key);
    if (!silence) return undefined;
    let release: () => void;
    silence.trial = new Promise((resolve) => {
      release = resolve;
    });
    const timer = setTimeout(() => release(), PATIENCE_MS);
    return () => {
      clearTimeout(timer);
      silence.trial = undefined;
      release();
    };
  }

  #remember(key: string): void {
    const silence = this.#silences.get(key) ?? {};
    this.#silences.delete(key);
    this.#silences.set(key, silence);
    const [oldest = key] = this.#silences.keys();
    if (this.#silences.size > MAX_REMEMBERED) this.#silences.delete(oldest);
  }
}
