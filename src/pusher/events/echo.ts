import type { RenderedRow } from "../../feed/changes.ts";
import { withRows } from "../../feed/forward.ts";
import type { LogChange } from "../../feed/log-reader.ts";
import { memberTexts, objectText } from "../../shared/json-text.ts";
import { ownChannel } from "../protocol/names.ts";
import type { Service } from "../service.ts";
import type { Outgoing } from "../subscribers/packet.ts";

const NOTIFICATION_EVENT = "Illuminate\\Notifications\\Events\\BroadcastNotificationCreated";
/** On this event Filament's list fetches itself again. */
const FILAMENT_EVENT = "database-notifications.sent";
const FILAMENT_TYPE = "Filament\\Notifications\\DatabaseNotification";
const SIGNS_OF_HAVING_BEEN_SHOWN = ["seen_at", "read_at", "clicked_at"];

/** Laravel's shape: the data's own keys, over which go `id` and `type`. */
function toPayload(columns: Map<string, string>, { truncated }: RenderedRow): string {
  const data = columns.get("data") ?? "null";
  const payload = /^[{[]/.test(data) ? memberTexts(data) : new Map(data === "null" ? [] : [["data", data]]);
  if (truncated) payload.set("truncated", "true");
  for (const name of ["id", "type"]) payload.set(name, columns.get(name) ?? "null");
  return objectText(payload);
}

/** Sent as a notification, such a row would become a toast, and closing that would delete the row. */
function isFilaments(type: unknown, columns: Map<string, string>): boolean {
  const data = columns.get("data") ?? "";
  return type === FILAMENT_TYPE || (data.startsWith("{") && memberTexts(data).get("format") === '"filament"');
}

/** The ids of the rows that come back from a snooze. */
async function findSnoozed({ runtime }: Service, changes: readonly LogChange[]): Promise<Set<string>> {
  const ids = changes.filter(({ kind }) => kind === "entered").map(({ id }) => id);
  if (ids.length === 0) return new Set();
  const rows = await runtime.db.feedSql<
    { id: string }[]
  >`select id from pgbell.snoozes where id = any (${ids}::uuid[])`;
  return new Set(rows.map(({ id }) => id));
}

/** Whether a row arrived for a recipient whose channel has a subscriber on this node. */
export function hasSubscriber({ registry, settings }: Service, { kind, recipient }: LogChange): boolean {
  return (kind === "inserted" || kind === "entered") && registry.channels.has(ownChannel(recipient, settings));
}

/** For each of these arrivals, in order, its event for Echo's `.notification()`, or nothing if the row is not news. */
export async function* toEchoEvents(
  service: Service,
  changes: readonly LogChange[],
): AsyncGenerator<(Outgoing & { channel: string }) | undefined, undefined> {
  const { runtime, settings } = service;
  const returning = await findSnoozed(service, changes);
  for await (const [{ id, kind, recipient }, row] of withRows(runtime.feed, changes)) {
    const columns = memberTexts(row?.json ?? "");
    const type: unknown = JSON.parse(columns.get("type") ?? "null");
    const isWanted = settings.echoTypes.some((listed) => listed === type || listed === "*");
    const wasShown = SIGNS_OF_HAVING_BEEN_SHOWN.some((name) => (columns.get(name) ?? "null") !== "null");
    const isNew = kind === "inserted" || !(wasShown || returning.has(id));
    const channel = ownChannel(recipient, settings);
    if (!row || !isWanted || !isNew) yield undefined;
    else if (isFilaments(type, columns)) yield { event: FILAMENT_EVENT, channel, data: "[]" };
    else yield { event: NOTIFICATION_EVENT, channel, data: toPayload(columns, row) };
  }
}
