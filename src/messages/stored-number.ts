import Big from "big.js";

/**
 * A number whose digits a double would change, such as 12.50 or a 64-bit id. It prints as it was stored, and counts
 * as a number. The comparisons are those that Liquid looks for.
 */
export class StoredNumber extends Number {
  readonly #digits: string;

  constructor(digits: string) {
    super(digits);
    this.#digits = digits;
  }

  override toString(): string {
    return this.#digits;
  }

  equals(other: unknown): boolean {
    return typeof other === "string" ? other === this.#digits : isNumber(other) && this.#compare(other) === 0;
  }

  gt(other: unknown): boolean {
    return this.#compare(other) > 0;
  }

  geq(other: unknown): boolean {
    return this.#compare(other) >= 0;
  }

  lt(other: unknown): boolean {
    return this.#compare(other) < 0;
  }

  leq(other: unknown): boolean {
    return this.#compare(other) <= 0;
  }

  #compare(other: unknown): number {
    return other instanceof StoredNumber ? Big(this.#digits).cmp(other.#digits) : Number(this) - Number(other);
  }
}

export function isNumber(value: unknown): value is number | StoredNumber {
  return typeof value === "number" || value instanceof StoredNumber;
}

export const survivesAsDouble = (digits: string): boolean => String(Number(digits)) === digits;
