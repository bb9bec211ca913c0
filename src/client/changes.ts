import { fieldOf, matches } from "./rows.ts";
import type { Filter, Row } from "./types.ts";

/** An action's expected effect. It is applied on top of the server's rows, so dropping it rolls the action back. */
export interface Change {
  /** The row that it is about; none for a change of many. */
  id?: string;
  /** The same object if there is nothing to change, `undefined` if the row leaves the inbox. */
  apply(row: Row): Row | undefined;
  /** For a change of many: the rows that arrived after it. */
  spared?: Set<string>;
  /** It leaves no row unread, not even among those that are not loaded. */
  clearsUnread?: boolean;
  /** The server may well refuse it, so it shows only once accepted. */
  uncertain?: boolean;
  /** The server has carried it out. */
  accepted?: boolean;
}

type Stamp = "read_at" | "clicked_at" | "archived_at";

export function stamp(id: string, ...columns: Stamp[]): Change {
  const now = new Date().toISOString();
  return {
    id,
    apply: (row) => {
      const unset = columns.filter((column) => !row[column]).map((column) => [column, now]);
      return unset.length > 0 ? { ...row, ...Object.fromEntries(unset) } : row;
    },
  };
}

export function unstamp(id: string, column: Stamp): Change {
  return { id, apply: (row) => (row[column] ? { ...row, [column]: null } : row) };
}

export function hide(id: string): Change {
  return { id, apply: () => undefined };
}

export function stampAll(column: Stamp, filter: Filter, spared: Set<string>): Change {
  const now = new Date().toISOString();
  return {
    spared,
    clearsUnread: filter.status !== "read" && filter.type === undefined && filter.where === undefined,
    apply: (row) => (!row[column] && matches(row, filter) && !spared.has(row.id) ? { ...row, [column]: now } : row),
  };
}

export function takeAction(id: string, action: string): Change {
  const read = stamp(id, "read_at");
  return {
    id,
    uncertain: true,
    apply: (row) =>
      fieldOf(row.data, "action_taken") === action
        ? row
        : read.apply({ ...row, data: { ...(row.data as object), action_taken: action } }),
  };
}

export function applyChange(change: Change, row: Row): Row | undefined {
  return change.id === undefined || change.id === row.id ? change.apply(row) : row;
}

export function overlap(a: Change, b: Change): boolean {
  return a.id === undefined || b.id === undefined || a.id === b.id;
}
