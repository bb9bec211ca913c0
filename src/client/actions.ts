import { PgbellError } from "../shared/errors.ts";
import { rowPath } from "./api.ts";
import { type Change, hide, stamp, takeAction, unstamp } from "./changes.ts";
import type { Session } from "./session.ts";
import type { Filter, Scope } from "./types.ts";

/** Narrows an action on many rows. Without it, the action covers the client's scope. */
export interface BulkFilter {
  type?: string;
  where?: Scope;
  status?: "read" | "unread";
}

/** It can be passed to `onClick` as it is: an event in place of the filter is ignored. */
type BulkAction = (filter?: BulkFilter | { preventDefault(): void }) => Promise<void>;

/** Each shows at once unless it says otherwise. If the server refuses, it is rolled back and rejects with a `PgbellError`. */
export interface InboxActions {
  markRead(id: string): Promise<void>;
  markUnread(id: string): Promise<void>;
  /** Sets `seen_at`, which leaves the unread count alone and shows only once the server has done it. */
  markSeen(id: string): Promise<void>;
  /** Records a click, which also reads the row. */
  markClicked(id: string): Promise<void>;
  archive(id: string): Promise<void>;
  unarchive(id: string): Promise<void>;
  /** With `unread`, the row comes back unread even if it has been read. */
  snooze(id: string, until: Date | string, options?: { unread?: boolean }): Promise<void>;
  /** Brings a snoozed row back now. It shows once the server has done it. */
  unsnooze(id: string): Promise<void>;
  /** Takes one of the row's `data.actions`. It shows only once the app's hook has accepted it. */
  takeAction(id: string, action: string): Promise<void>;
  remove(id: string): Promise<void>;
  /** Spares the rows that this client had not yet shown, as do the next two. */
  markAllRead: BulkAction;
  markAllSeen: BulkAction;
  archiveAll: BulkAction;
}

function toIsoTime(time: Date | string): string {
  const date = new Date(time);
  if (!Number.isNaN(date.getTime())) return date.toISOString();
  throw new PgbellError("time_invalid", `"${time}" is not a time.`, { hint: "Pass a Date or an ISO 8601 time." });
}

function filterOf(given: unknown): Filter {
  const { type, where, status, preventDefault } = Object(given);
  return preventDefault ? {} : { type, where, status };
}

export function createActions(session: () => Session): InboxActions {
  const post = (id: string, action: string, change: Change, body?: object): Promise<void> =>
    session().act(change, "POST", `${rowPath(id)}/${action}`, body);
  const postUnshown = async (id: string, action: string): Promise<void> => {
    await session().api.call("POST", `${rowPath(id)}/${action}`);
  };
  return {
    markRead: (id) => post(id, "read", stamp(id, "read_at")),
    markUnread: (id) => post(id, "unread", unstamp(id, "read_at")),
    markSeen: (id) => postUnshown(id, "seen"),
    markClicked: (id) => post(id, "click", stamp(id, "read_at", "clicked_at")),
    archive: (id) => post(id, "archive", stamp(id, "archived_at")),
    unarchive: (id) => post(id, "unarchive", unstamp(id, "archived_at")),
    snooze: async (id, until, options) =>
      post(id, "snooze", hide(id), { until: toIsoTime(until), unread: options?.unread }),
    unsnooze: async (id) => {
      await postUnshown(id, "unsnooze").catch((error) => {
        session().refreshIfOutdated(error);
        throw error;
      });
      // A snooze that is undone before its frame was sent gives no frame at all.
      if (session().replica.changes.some((change) => change.id === id)) await session().refresh();
    },
    takeAction: (id, action) => post(id, `actions/${encodeURIComponent(action)}`, takeAction(id, action)),
    remove: (id) => session().act(hide(id), "DELETE", rowPath(id)),
    markAllRead: (filter) => session().markAll("read", filterOf(filter)),
    markAllSeen: (filter) => session().markAll("seen", filterOf(filter)),
    archiveAll: (filter) => session().markAll("archive", filterOf(filter)),
  };
}
