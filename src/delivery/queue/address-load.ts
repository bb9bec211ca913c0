/** How long an address may sit on most slots of its channel without one answer, before others are let past it. */
const PATIENCE_MS = 1000;
const MAX_REMEMBERED = 1000;

interface Load {
  running: number;
  /** Of its latest answer, or else of its first attempt. */
  quietSince: number;
}

/**
 * Notices, long before the timeout, an address that hangs with most of one channel's slots. Such an address is busy:
 * it is paused, and the channel gets spare slots for the others.
 */
export class AddressLoad {
  readonly #concurrency: number;
  readonly #spare: number;
  readonly #loads = new Map<string, Load>();
  /** Their latest answer took longer than patience, but it came. Putting off their backlog would only slow it more. */
  readonly #slow = new Set<string>();

  constructor(concurrency: number) {
    this.#concurrency = concurrency;
    this.#spare = Math.floor(concurrency / 4);
  }

  busyAddresses(): string[] {
    const busy: string[] = [];
    if (this.#spare === 0) return busy;
    for (const [address, { running, quietSince }] of this.#loads) {
      if (running > this.#concurrency / 2 && performance.now() - quietSince > PATIENCE_MS && !this.#slow.has(address))
        busy.push(address);
    }
    return busy;
  }

  spareSlots(): number {
    return this.busyAddresses().length > 0 ? this.#spare : 0;
  }

  /** Counts an attempt until the function that this returns is called. */
  begin(address: string): (answered: boolean) => void {
    const started = performance.now();
    const load = this.#loads.get(address) ?? { running: 0, quietSince: started };
    this.#loads.set(address, load);
    load.running++;
    return (answered) => {
      const ended = performance.now();
      if (answered) load.quietSince = ended;
      if (--load.running === 0) this.#loads.delete(address);
      this.#slow.delete(address);
      if (answered && ended - started > PATIENCE_MS) this.#rememberSlow(address);
    };
  }

  #rememberSlow(address: string): void {
    const [oldest = address] = this.#slow.add(address);
    if (this.#slow.size > MAX_REMEMBERED) this.#slow.delete(oldest);
  }
}
