/** A `pg_snapshot`: every transaction below `xmax` that is not among the `running` has ended. */
export class Snapshot {
  /** Sees nothing. */
  static readonly BEGINNING = new Snapshot(1, []);

  readonly xmax: number;
  /** Ascending. */
  readonly running: readonly number[];
  #compact: string | undefined;

  private constructor(xmax: number, running: readonly number[]) {
    this.xmax = xmax;
    this.running = running;
  }

  /** Reads the text that Postgres gives. */
  static parse(text: string): Snapshot {
    const [, xmax, running] = text.split(":");
    return new Snapshot(Number(xmax), running ? running.split(",").map(Number) : []);
  }

  /** Reads `compact` from an untrusted source. Whatever it returns, Postgres accepts. */
  static fromCompact(text: string): Snapshot | undefined {
    if (!/^[\da-z]{1,10}(-[\da-z]{1,7})*$/.test(text)) return undefined;
    const [xmax = 0, ...gaps] = text.split("-").map((part) => Number.parseInt(part, 36));
    let xid = xmax;
    const running = gaps.map((gap) => {
      xid -= gap;
      return xid;
    });
    // Postgres refuses a bound whose lower half is zero.
    if (gaps.includes(0) || xid < 1 || xid % 2 ** 32 === 0 || xmax % 2 ** 32 === 0) return undefined;
    return new Snapshot(xmax, running.reverse());
  }

  /** `xmax`, then the gap down to each running transaction, in base 36. */
  get compact(): string {
    this.#compact ??= [this.xmax, ...this.running.toReversed()]
      .map((xid, index, all) => (index === 0 ? xid : (all[index - 1] ?? 0) - xid).toString(36))
      .join("-");
    return this.#compact;
  }

  /** Whether this sees all that `other` sees. Comparing `xmin` could not tell. */
  contains(other: Snapshot): boolean {
    if (this.xmax < other.xmax) return false;
    const runningForOther = new Set(other.running);
    return this.running.every((xid) => xid >= other.xmax || runningForOther.has(xid));
  }

  toString(): string {
    return `${this.running[0] ?? this.xmax}:${this.xmax}:${this.running.join(",")}`;
  }
}
