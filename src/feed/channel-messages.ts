/** The kind of the log's messages about what happens in Pusher channels. sql/functions/pusher/ writes the same shapes. */
export const CHANNEL_MESSAGE_KIND = "channels";

export interface ChannelEvent {
  kind: "event";
  channels: string[];
  event: string;
  /** As published; usually JSON text. */
  data: string;
  /** The socket that does not get it. */
  socketId?: string | null;
}

/** What a client sends to the others in a channel; Echo calls it a whisper. */
interface ClientEvent {
  kind: "client_event";
  channel: string;
  event: string;
  /** JSON text, as the client wrote it. */
  data: string;
  socketId: string;
  /** In presence channels. */
  userId?: string;
}

export interface MemberChange {
  kind: "member_added" | "member_removed";
  channel: string;
  userId: string;
  userInfo: unknown;
}

interface Termination {
  kind: "terminate";
  userId: string;
}

interface CountChange {
  kind: "subscription_count";
  channel: string;
  count: number;
}

export type ChannelMessage = (ChannelEvent | ClientEvent | MemberChange | CountChange | Termination) & {
  /** The id of the app that it is for. Those of `pgbell.broadcast` name none. */
  app?: string | null;
};

export function parseChannelMessage(payload: string): ChannelMessage {
  return JSON.parse(payload) as ChannelMessage;
}
