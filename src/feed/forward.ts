import type { Recipient } from "../shared/recipient.ts";
import { type RenderedRow, type RenderedRows, rowOf } from "./changes.ts";
import type { Feed } from "./feed.ts";
import { changeBody } from "./frames.ts";
import type { LogChange } from "./log-reader.ts";

/** One change of one inbox. Unlike frames, these list bulk statements row by row. */
export type FeedEvent =
  | {
      event: "notification.created" | "notification.updated";
      recipient: Recipient;
      id: string;
      /** The row as JSON text. `JSON.parse` would round its 64-bit numbers. */
      json: string;
      surfaced: boolean;
    }
  | { event: "notification.deleted"; recipient: Recipient; id: string }
  /** Changes may have been lost, as after a database crash. */
  | { event: "reset" };

/** Each change with its row as it stands now, or without if it is not in that inbox. Holds few rows at a time. */
export async function* withRows(
  feed: Feed,
  changes: readonly LogChange[],
): AsyncGenerator<[LogChange, RenderedRow | undefined]> {
  let rows: RenderedRows = new Map();
  for (const [index, change] of changes.entries()) {
    if (!rows.has(change.id)) rows = await feed.readRows(changes.slice(index, index + 1000).map(({ id }) => id));
    yield [change, rowOf(change.recipient, rows.get(change.id))];
  }
}

/** Calls `listener` for every change, in order, waiting for it each time. Returns the way to stop. */
export function forwardFeed(
  feed: Feed,
  listener: (event: FeedEvent) => void | Promise<void>,
  onError: (error: unknown) => void,
): () => void {
  const tell = async (event: FeedEvent): Promise<void> => {
    try {
      await listener(event);
    } catch (error) {
      onError(error);
    }
  };
  // A page that failed halfway comes again. This many of its changes have already gone to the listener.
  let told = 0;
  // Rises at a gap in the log and when forwarding stops. The rest of the current page is then dropped.
  let generation = 0;
  const stop = feed.readLog({
    changes: true,
    onGap: () => {
      generation++;
      told = 0;
      void tell({ event: "reset" });
    },
    async onEntries(entries) {
      const changes = entries.filter((entry) => "recipient" in entry).slice(told);
      const pageGeneration = generation;
      for await (const [{ recipient, id, kind }, row] of withRows(feed, changes)) {
        if (generation !== pageGeneration) return;
        told++;
        const event = changeBody({ kind, id }, row)?.event;
        if (event === "notification.deleted") await tell({ event, recipient, id });
        else if (row && (event === "notification.created" || event === "notification.updated")) {
          await tell({ event, recipient, id, json: row.json, surfaced: kind === "surfaced" });
        }
      }
      told = 0;
    },
  });
  return () => {
    generation++;
    stop();
  };
}
