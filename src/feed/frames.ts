import type { Change, RenderedRow } from "./changes.ts";

type FrameEvent = "ready" | "notification.created" | "notification.updated" | "notification.deleted" | "reset" | "ping";

export type ResetReason =
  "cursor_invalid" | "cursor_expired" | "log_lost" | "triggers_repaired" | "truncated" | "bulk_change";

/** A frame without its count and cursor. `fields` is JSON text that starts with a comma, or empty. */
export interface FrameBody {
  event: FrameEvent;
  fields: string;
}

export interface Frame {
  event: FrameEvent;
  cursor: string;
  unread: number;
  json: string;
}

export const READY: FrameBody = { event: "ready", fields: "" };
export const PING: FrameBody = { event: "ping", fields: "" };

export function resetBody(reason: ResetReason): FrameBody {
  return { event: "reset", fields: `,"reason":"${reason}"` };
}

/**
 * The row's present state decides, since a user's own trigger can log out of order. A change that the row has
 * outgrown gets no frame: a later one says how things ended.
 */
export function changeBody(
  { kind, id }: Pick<Change, "kind" | "id">,
  row: RenderedRow | undefined,
): FrameBody | undefined {
  if (kind === "bulk") return resetBody("bulk_change");
  if (kind === "left") return row ? undefined : { event: "notification.deleted", fields: `,"id":"${id}"` };
  if (!row) return undefined;
  const fields = `,"notification":${row.json}${row.truncated ? ',"truncated":true' : ""}`;
  if (kind === "inserted" || kind === "entered") return { event: "notification.created", fields };
  return { event: "notification.updated", fields: kind === "surfaced" ? `${fields},"surfaced":true` : fields };
}

export function toFrame({ event, fields }: FrameBody, count: number, cursor: string): Frame {
  const unread = Math.max(count, 0);
  return { event, cursor, unread, json: `{"event":"${event}"${fields},"unread":${unread},"cursor":"${cursor}"}` };
}
