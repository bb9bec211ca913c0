import { PgbellError } from "../../shared/errors.ts";
import type { JsonObject } from "../../shared/json.ts";
import { memberTexts } from "../../shared/json-text.ts";
import type { Publication } from "../events/publisher.ts";
import { checkChannelName, checkEventName, checkEventSize } from "../protocol/limits.ts";
import { isEncrypted, needsSignature } from "../protocol/names.ts";
import type { Service } from "../service.ts";
import type { Subscriber } from "./subscriber.ts";

function refusal(message: string, hint: string): PgbellError {
  return new PgbellError("client_event_refused", message, { hint });
}

/** Checks a client event. `text` is the message as it came, and `count` its number within the current second. */
export function readClientEvent(
  { settings, registry }: Service,
  sender: Subscriber & { socketId: string },
  message: JsonObject,
  text: string,
  count: number,
): Publication {
  const limit = settings.clientEventsPerSecond;
  if (limit === 0)
    throw refusal(
      "Client events are turned off.",
      "Check PGBELL_CLIENT_EVENTS_PER_SECOND, and REVERB_APP_ACCEPT_CLIENT_EVENTS_FROM.",
    );
  if (count > limit) {
    throw refusal(
      `The client event was dropped: the rate limit is ${limit} a second.`,
      "Send fewer, or raise PGBELL_CLIENT_EVENTS_PER_SECOND.",
    );
  }
  const event = checkEventName(message.event);
  if (!event.startsWith("client-")) throw refusal("The event is no client event.", "Start its name with client-.");
  const channel = checkChannelName(message.channel);
  if (!needsSignature(channel) || isEncrypted(channel)) {
    throw refusal("This kind of channel takes no client events.", "Use a private or presence channel, not encrypted.");
  }
  const membership = registry.channels.get(channel)?.membershipOf(sender);
  // Only a presence channel can still turn a waiting subscriber away.
  if (!membership || (membership.id !== "" && membership.confirmed === 0)) {
    throw refusal("The socket is not subscribed to the channel.", "Wait for the subscription to succeed.");
  }
  const data = checkEventSize(memberTexts(text).get("data") ?? "{}");
  const { socketId } = sender;
  const userId = membership.id || undefined;
  const publication: Publication = { message: { kind: "client_event", channel, event, data, socketId, userId } };
  if (!settings.webhookEvents.includes("client_event")) return publication;
  const sent = typeof message.data === "string" ? message.data : data;
  const hook = { name: "client_event", channel, event, data: sent, socket_id: socketId, user_id: userId };
  return { ...publication, webhook: { channel, event: JSON.stringify(hook) } };
}
