import type { Change, RenderedRows } from "./changes.ts";
import type { InboxStream, Stretch } from "./inbox-stream.ts";
import type { RowReader, RowTests } from "./row-reader.ts";

/** A shared query stops after the item that ends its 100 ms. If it took this long, that last item is slow. */
export const SLOW_QUERY_MS = 300;

/** The next changes of one stream. */
export interface Batch {
  stream: InboxStream;
  stretch: Stretch;
  changes: readonly Change[];
  /** They reach the end of the stretch. */
  complete: boolean;
}

/** Reads the rows that these changes name, unless `rows` has them, and sends the frames. */
export async function sendBatches(reader: RowReader, batches: readonly Batch[], rows: RenderedRows): Promise<void> {
  const missing = new Set<string>();
  const tests: RowTests = new Map();
  let freeBytes = 0;
  for (const { stream, changes } of batches) {
    const { filter } = stream;
    freeBytes += Math.max(stream.freeBytes, 0);
    for (const { id, kind } of changes) {
      if (kind === "bulk" || (filter === null && rows.has(id))) continue;
      missing.add(id);
      if (filter !== null) tests.set(filter, (tests.get(filter) ?? new Set<string>()).add(id));
    }
  }
  let ordered = batches;
  if (missing.size > 0) {
    const ids = [...missing];
    const startedAt = performance.now();
    const failedFilters = await reader.read(ids, rows, { wantedBytes: freeBytes, tests });
    const wasSlow = performance.now() - startedAt > SLOW_QUERY_MS;
    const lastRead = ids.findLast((id) => rows.has(id));
    for (const { stream, stretch, changes } of wasSlow || failedFilters.size > 0 ? batches : []) {
      // The new count then refuses a scope that no longer fits the table.
      if (failedFilters.has(stream.filter ?? "") && stream.isAt(stretch)) stream.restart("scope_changed");
      else if (wasSlow && lastRead !== ids.at(-1) && changes.some(({ id }) => id === lastRead)) stream.lane = "slow";
    }
    if (lastRead !== ids.at(-1) || tests.size > 1) ordered = unservedFirst(batches, rows);
  }
  for (const { stream, stretch, changes, complete } of ordered) stream.deliver(stretch, changes, complete, rows);
}

/** Streams queue again in this order, so one inbox of large rows cannot fill every read ahead of the others. */
function unservedFirst(batches: readonly Batch[], rows: RenderedRows): Batch[] {
  const isServed = ({ stream: { filter }, changes }: Batch): number => {
    const row = rows.get(changes[0]?.id ?? "");
    return Number(row !== undefined && (filter === null || row?.passes?.has(filter) !== false));
  };
  return batches.toSorted((a, b) => isServed(a) - isServed(b));
}
