import type { ChannelEvent } from "../../feed/channel-messages.ts";
import { PgbellError } from "../../shared/errors.ts";
import { isJsonObject } from "../../shared/json.ts";
import { checkChannelName, checkEventName, checkEventSize, checkSocketId } from "../protocol/limits.ts";

const MAX_CHANNELS_PER_EVENT = 100;
const MAX_EVENTS_PER_BATCH = 100;

export interface Trigger {
  message: ChannelEvent;
  /** What the caller wants back. */
  info: string[];
}

function invalid(message: string, hint: string): PgbellError {
  return new PgbellError("body_invalid", message, { hint });
}

export function readInfo(info: unknown): string[] {
  return typeof info === "string" ? info.split(",").flatMap((name) => name.trim() || []) : [];
}

export function readTrigger(body: unknown): Trigger {
  if (!isJsonObject(body)) throw invalid("The event is no JSON object.", "Send {name, channels, data}.");
  const { name, data, channel, channels = channel === undefined ? [] : [channel], socket_id, info } = body;
  if (!Array.isArray(channels) || channels.length === 0 || channels.length > MAX_CHANNELS_PER_EVENT) {
    throw invalid(`An event needs 1 to ${MAX_CHANNELS_PER_EVENT} channels.`, "Name them in channel or channels.");
  }
  if (typeof data !== "string") throw invalid("The event's data is no string.", "Encode it as JSON text.");
  const message: ChannelEvent = {
    kind: "event",
    channels: [...new Set(channels.map(checkChannelName))],
    event: checkEventName(name),
    data: checkEventSize(data),
    socketId: socket_id ? checkSocketId(socket_id) : undefined,
  };
  return { message, info: readInfo(info) };
}

export function readBatch(body: unknown): Trigger[] {
  const batch = isJsonObject(body) ? body.batch : undefined;
  if (Array.isArray(batch) && batch.length <= MAX_EVENTS_PER_BATCH) return batch.map(readTrigger);
  throw invalid(
    `The batch is no list of up to ${MAX_EVENTS_PER_BATCH} events.`,
    "Send {batch: [{name, channel, data}]}.",
  );
}
