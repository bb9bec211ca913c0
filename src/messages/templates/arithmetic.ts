// Liquid computes in doubles, where 19.90 times 3 is 59.699999999999996. These filters compute in decimals.
import Big from "big.js";
import { filters, type Liquid, toValue } from "liquidjs";
import { dig, textOf } from "../json.ts";
import { StoredNumber, survivesAsDouble } from "../stored-number.ts";
import type { Filter } from "./filters.ts";

/** Longer numbers, and what is no number, are left to the library. */
const DECIMAL = /^-?\d{1,40}(\.\d{1,40})?(e-?\d)?$/;

/** `right` is 0 if the filter has no argument. */
const OPERATIONS: Readonly<Record<string, (left: Big, right: Big) => Big>> = {
  plus: (left, right) => left.plus(right),
  minus: (left, right) => left.minus(right),
  times: (left, right) => left.times(right),
  modulo: (left, right) => left.mod(right).plus(right).mod(right),
  // A quotient may have no end, so it gets the digits of a double.
  divided_by: (left, right) => Big(left.div(right).toNumber()),
  abs: (left) => left.abs(),
  round: (left, places) => left.round(Math.max(-40, Math.min(places.round().toNumber(), 40))),
  floor: (left) => left.round(0, left.lt(0) ? Big.roundUp : Big.roundDown),
  ceil: (left) => left.round(0, left.lt(0) ? Big.roundDown : Big.roundUp),
  at_least: (left, right) => (left.lt(right) ? right : left),
  at_most: (left, right) => (left.gt(right) ? right : left),
};

function decimalOf(value: unknown): Big | undefined {
  const digits = textOf(toValue(value));
  return DECIMAL.test(digits) ? Big(digits) : undefined;
}

function numberOf(result: Big): number | StoredNumber {
  const digits = result.eq(0) ? "0" : result.toFixed();
  return survivesAsDouble(digits) ? Number(digits) : new StoredNumber(digits);
}

export function registerArithmetic(engine: Liquid): void {
  for (const [name, operate] of Object.entries(OPERATIONS)) {
    const filter: Filter = function (value, ...rest) {
      const [left, right] = [decimalOf(value), decimalOf(rest[0] ?? 0)];
      const dividesByZero = right?.eq(0) && (name === "divided_by" || name === "modulo");
      if (left && right && !dividesByZero && rest.length <= 1) return numberOf(operate(left, right));
      return (filters[name] as Filter).call(this, value, ...rest);
    };
    engine.registerFilter(name, filter);
  }
  engine.registerFilter("sum", (list: unknown, property?: unknown) => {
    const path = property ? textOf(property).split(".") : [];
    const terms = [toValue(list) ?? []].flat().map((item) => dig(item, ...path));
    const termOf = (term: unknown): Big | number =>
      decimalOf(term) ?? (Number.isFinite(Number(term)) ? Number(term) : 0);
    return numberOf(terms.reduce<Big>((sum, term) => sum.plus(termOf(term)), Big(0)));
  });
}
