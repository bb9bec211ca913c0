export function percentile(values: number[], fraction: number): number {
  return (
    values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * fraction), values.length - 1)] ?? Number.NaN
  );
}

export const median = (values: number[]): number => percentile(values, 0.5);

export function format(value: number): string {
  return value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

/** Measures each contestant once a round, starting with another each time, and gives each one's values. */
export async function alternate<Name extends string, Value>(
  rounds: number,
  names: readonly Name[],
  measure: (name: Name) => Promise<Value>,
): Promise<Record<Name, Value[]>> {
  const values = Object.fromEntries(names.map((name) => [name, [] as Value[]])) as Record<Name, Value[]>;
  for (let round = 0; round < rounds; round++) {
    const first = round % names.length;
    for (const name of [...names.slice(first), ...names.slice(0, first)]) values[name].push(await measure(name));
  }
  return values;
}

export function summarize<Name extends string, Value>(
  values: Record<Name, Value[]>,
  summary: (values: Value[]) => number,
): Record<Name, number> {
  return Object.fromEntries(Object.entries<Value[]>(values).map(([name, list]) => [name, summary(list)])) as Record<
    Name,
    number
  >;
}

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}
