import type { Sql } from "../db/connect.ts";
import type { Snapshot } from "./snapshot.ts";

/** The places of this many events take about 12 MB. */
const MAX_LOCATED_EVENTS = 1_000_000;

/** One event, or a slice of a large one. Payload and recipient are null if the database cannot send them. */
export interface LogRow {
  seq: string;
  last_index: number;
  /** The kind of a message. Changes have none. */
  topic: string | null;
  payload: string | null;
  notifiable_type: string | null;
  notifiable_id: string;
  ids: string[];
  changes: string;
  more: boolean;
}

interface PlaceList {
  file: string;
  places: string;
  events: number;
}

export interface LogRange {
  seen: Snapshot;
  target: Snapshot;
  kinds: readonly string[];
  changes: boolean;
}

/** The log between two positions, page by page, in time linear in its length. sql/functions/feed/log_scan.sql says how. */
export class LogScan {
  readonly #range: LogRange;
  #after = { seq: "0", last_index: 0 };
  /** Where the events after `#after` lie, as far as that is known. */
  #lists: PlaceList[] = [];
  /** What is done once `#lists` is used up. */
  #next: "read" | "locate" | "end" = "read";

  constructor(range: LogRange) {
    this.#range = range;
  }

  get isDone(): boolean {
    return this.#next === "end" && this.#lists.length === 0;
  }

  /** The next page, which may be empty. It is the same one again until `pass` is called. */
  async read(sql: Sql): Promise<LogRow[]> {
    const { seen, target, kinds, changes } = this.#range;
    const rest = () => sql`${seen.toString()}::text::pg_snapshot, ${target.toString()}::text::pg_snapshot,
      ${this.#after.seq}, ${this.#after.last_index}, ${[...kinds]}::text[], ${changes}`;
    if (this.#next === "locate" && this.#lists.length === 0) {
      this.#lists = [...(await sql<PlaceList[]>`select * from pgbell.locate_events(${rest()}, ${MAX_LOCATED_EVENTS})`)];
      if (this.#lists.reduce((sum, { events }) => sum + events, 0) < MAX_LOCATED_EVENTS) this.#next = "end";
      if (this.isDone) return [];
    }
    const { file = null, places = null } = this.#lists[0] ?? {};
    return await sql<LogRow[]>`select * from pgbell.read_log_at(${rest()}, ${file}::text::oid, ${places}::text::tid[])`;
  }

  /** Moves past the page that `read` gave. */
  pass(page: readonly LogRow[]): void {
    const last = page.at(-1);
    if (last) this.#after = { seq: last.seq, last_index: last.last_index };
    if (!last?.more) this.#lists.shift();
    if (this.#next === "read") this.#next = last?.more ? "locate" : "end";
  }
}
