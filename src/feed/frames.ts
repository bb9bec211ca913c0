import type { Change, RenderedRow } from "./changes.ts";

type FrameEvent = "ready" | "notification.created" | "notification.updated" | "notification.deleted" | "reset" | "ping";

export type ResetReason =
  | "cursor_invalid"
  | "cursor_expired"
  | "scope_changed"
  | "mutes_changed"
  | "log_lost"
  | "triggers_repaired"
  | "truncated"
  | "bulk_change";

/** A frame without its count and cursor. `fields` is JSON text that starts with a comma, or empty. */
export interface FrameBody {
  event: FrameEvent;
  fields: string;
  row?: RenderedRow;
}

export interface Frame {
  event: FrameEvent;
  cursor: string;
  unread: number;
  json: string;
  /** The row that `json` holds. */
  row: RenderedRow | undefined;
}

export const READY: FrameBody = { event: "ready", fields: "" };
export const PING: FrameBody = { event: "ping", fields: "" };

export function resetBody(reason: ResetReason): FrameBody {
  return { event: "reset", fields: `,"reason":"${reason}"` };
}

function deletedBody(id: string): FrameBody {
  return { event: "notification.deleted", fields: `,"id":"${id}"` };
}

/**
 * The row's present state decides, since a user's own trigger can log out of order. A change that no longer fits the
 * row gets no frame, since a later change gives the final state.
 */
export function changeBody(
  { kind, id }: Pick<Change, "kind" | "id">,
  row: RenderedRow | undefined,
): FrameBody | undefined {
  if (kind === "bulk") return resetBody("bulk_change");
  if (kind === "left") return row ? undefined : deletedBody(id);
  if (!row) return undefined;
  const fields = `,"notification":${row.json}${row.truncated ? ',"truncated":true' : ""}`;
  if (kind === "inserted" || kind === "entered") return { event: "notification.created", fields, row };
  return { event: "notification.updated", fields: kind === "surfaced" ? `${fields},"surfaced":true` : fields, row };
}

/** For a row that is in the inbox but outside the scope. The reader may hold it from before, unless it is new. */
export function outOfScopeBody({ kind, id }: Change): FrameBody | undefined {
  return kind === "inserted" || kind === "entered" ? undefined : deletedBody(id);
}

export function toFrame({ event, fields, row }: FrameBody, count: number, cursor: string): Frame {
  const unread = Math.max(count, 0);
  return { event, cursor, unread, row, json: `{"event":"${event}"${fields},"unread":${unread},"cursor":"${cursor}"}` };
}
