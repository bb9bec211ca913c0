import type { Duplex } from "node:stream";
import type { WebSocket } from "ws";
import { tokenExpired, unauthorized } from "../../auth/identity.ts";
import { RateLimit } from "../../auth/rate-limit.ts";
import { toPgbellError } from "../../http/errors.ts";
import { CLOSE_GRACE_MS } from "../../http/websocket.ts";
import { PgbellError } from "../../shared/errors.ts";
import { isJsonObject, type JsonObject, parseObject } from "../../shared/json.ts";
import { runAt } from "../../shared/timers.ts";
import { channelAuth, checkAuth, expiringChannelAuth, expiryOf, userAuth } from "../auth/signatures.ts";
import { type Member, readMember } from "../channels/member.ts";
import { checkChannelName } from "../protocol/limits.ts";
import { isPresence, isPublic, needsSignature, newSocketId, USER_CHANNEL_PREFIX } from "../protocol/names.ts";
import type { Service } from "../service.ts";
import { readClientEvent } from "./client-event.ts";
import { type EndReason, Subscriber } from "./subscriber.ts";

const ACTIVITY_TIMEOUT_SECONDS = 30;
/** A socket may subscribe, in one second, to this many times its limit of channels. */
const SUBSCRIBE_ROUNDS_PER_SECOND = 5;

const MESSAGES_PER_WINDOW = 60;
const WINDOW_SECONDS = 60;

export const CODES = {
  messageTooLarge: 1009,
  // The client gives up.
  unknownApp: 4001,
  overQuota: 4004,
  unsupportedProtocol: 4007,
  unauthorized: 4009,
  // It reconnects: after a pause, or from 4200 at once.
  overCapacity: 4100,
  reconnect: 4200,
  pongMissing: 4201,
  // Only in `pusher:error`; the socket stays open.
  messageRefused: 4301,
} as const;

type SocketEndReason = EndReason | "expired" | "silent" | "too_large" | "too_fast";

const ENDINGS: Readonly<Record<SocketEndReason, [code: number, message: string]>> = {
  shutdown: [CODES.reconnect, "The node is shutting down."],
  expired: [CODES.reconnect, "The authorization of the inbox's channel has expired."],
  too_slow: [CODES.overCapacity, "The client reads too slowly."],
  terminated: [CODES.unauthorized, "The app has ended this user's connections."],
  app_conflict: [CODES.overCapacity, "Another app is running on the node's database."],
  too_large: [CODES.messageTooLarge, "The message is larger than REVERB_APP_MAX_MESSAGE_SIZE."],
  too_fast: [CODES.overCapacity, "The client sends too many messages."],
  silent: [CODES.pongMissing, "The client did not answer a ping."],
};

export function closeWith(socket: WebSocket, code: number, message: string): void {
  socket.send(JSON.stringify({ event: "pusher:error", data: { code, message } }));
  socket.close(code, message.slice(0, 120));
  setTimeout(() => socket.terminate(), CLOSE_GRACE_MS).unref();
}

/** One WebSocket that speaks protocol 7. */
export class Connection extends Subscriber {
  override readonly socketId = newSocketId();
  /** Who has signed in. */
  user: Member | undefined;
  readonly #service: Service;
  readonly #socket: WebSocket;
  #unansweredPings = 0;
  /** By channel, the ways to cancel the timers of authorizations that expire. */
  #expiries: Map<string, () => void> | undefined;
  #messages: RateLimit | undefined;
  #second = { endsAt: 0, clientEvents: 0, subscribes: 0 };

  /** The caller has counted it with `runtime.sockets.take()`. It releases that count when it ends. */
  constructor(service: Service, socket: WebSocket, output: Duplex) {
    super(output, "webSocket");
    this.#service = service;
    this.#socket = socket;
    service.registry.subscribers.add(this);
    socket.on("message", (data) => this.#receive(data as Buffer));
    socket.on("pong", () => {
      this.#unansweredPings = 0;
    });
    socket.on("close", () => this.#drop());
    const activity_timeout = service.settings.reverb.activityTimeoutSeconds ?? ACTIVITY_TIMEOUT_SECONDS;
    const data = JSON.stringify({ socket_id: this.socketId, activity_timeout });
    this.send({ event: "pusher:connection_established", data });
  }

  protected get isOpen(): boolean {
    return this.#socket.readyState === this.#socket.OPEN;
  }

  confirmed(channel: string, successData: string): void {
    this.send({ event: "pusher_internal:subscription_succeeded", channel, data: successData });
  }

  /** Pusher itself sends only `pusher:error`, which never reaches Echo's `.error()`. */
  refused(channel: string, error: PgbellError): void {
    const { status, code, message, hint } = error;
    const details = { type: status === 401 ? "AuthError" : code, error: `${message} ${hint}`, status };
    this.send({ event: "pusher:subscription_error", channel, json: JSON.stringify(details) });
    this.#sendError(error);
  }

  heartbeat(): void {
    if (this.#unansweredPings++ > 0) this.end("silent");
    else this.#socket.ping();
  }

  end(reason: SocketEndReason): void {
    this.#drop();
    closeWith(this.#socket, ...ENDINGS[reason]);
  }

  #drop(): void {
    for (const cancel of this.#expiries?.values() ?? []) cancel();
    if (this.#service.registry.drop(this)) this.#service.runtime.sockets.release();
  }

  /** Counts a message against Reverb's limits, where they are set, and refuses one that passes them. */
  #isWithinLimits(bytes: number): boolean {
    const { reverb } = this.#service.settings;
    const { maxMessageBytes = bytes, limitsRate } = reverb;
    if (bytes > maxMessageBytes) this.end("too_large");
    if (!limitsRate || !this.isOpen) return this.isOpen;
    const { messagesPerWindow = MESSAGES_PER_WINDOW, windowSeconds = WINDOW_SECONDS } = reverb;
    this.#messages ??= new RateLimit(messagesPerWindow, windowSeconds * 1000);
    if (this.#messages.use("") === 0) return true;
    const message = `The message was dropped: the rate limit is ${messagesPerWindow} in ${windowSeconds} s.`;
    const hint = "Send fewer, or raise REVERB_APP_RATE_LIMIT_MAX_ATTEMPTS.";
    this.#sendError(new PgbellError("rate_limited", message, { hint }), CODES.messageRefused);
    if (reverb.closesOverRate) this.end("too_fast");
    return false;
  }

  #receive(bytes: Buffer): void {
    this.#unansweredPings = 0;
    if (!this.isOpen || !this.#isWithinLimits(bytes.length)) return;
    const text = bytes.toString();
    const message = parseObject(text);
    try {
      if (typeof message?.event !== "string") {
        throw new PgbellError("message_invalid", "The message names no event.", { hint: "Send JSON: {event, data}." });
      }
      if (message.event.startsWith("pusher:")) this.#runCommand(message.event, message.data);
      else this.#relayClientEvent(message, text);
    } catch (error) {
      this.#sendError(error);
    }
  }

  /** Unknown commands are left for later versions. */
  #runCommand(command: string, given: unknown): void {
    const data = (isJsonObject(given) ? given : parseObject(given)) ?? {};
    if (command === "pusher:ping") this.send({ event: "pusher:pong", data: "{}" });
    else if (command === "pusher:subscribe") this.#subscribe(data);
    else if (command === "pusher:signin") this.#signIn(data);
    else if (command === "pusher:unsubscribe" && typeof data.channel === "string") {
      this.#expiries?.get(data.channel)?.();
      this.#service.registry.leave(this, data.channel);
    }
  }

  #subscribe(request: JsonObject): void {
    const { registry, settings } = this.#service;
    const limit = settings.maxChannelsPerSocket;
    try {
      const channel = checkChannelName(request.channel);
      if (this.channels.size >= limit && !this.channels.has(channel)) {
        throw new PgbellError("too_many_channels", `The socket is in ${limit} channels, which is its limit.`, {
          hint: "Leave some, or raise PGBELL_MAX_CHANNELS_PER_SOCKET.",
          status: 403,
        });
      }
      if (++this.#thisSecond().subscribes > limit * SUBSCRIBE_ROUNDS_PER_SECOND) {
        throw new PgbellError("rate_limited", "The socket subscribes too often.", {
          hint: "Wait a second.",
          status: 429,
        });
      }
      registry.join(this, channel, isPublic(channel) ? undefined : this.#authorize(channel, request));
    } catch (error) {
      if (!(error instanceof PgbellError) || typeof request.channel !== "string") throw error;
      this.refused(request.channel, error);
    }
  }

  /** Throws unless the socket may enter. In a presence channel, answers as whom. */
  #authorize(channel: string, { auth, channel_data }: JsonObject): Member | undefined {
    if (!needsSignature(channel)) {
      if (this.user && channel === USER_CHANNEL_PREFIX + this.user.id) return undefined;
      throw unauthorized("signin_missing", "The channel is not that of the signed-in user.", "Call signin() first.");
    }
    const expiresAtMs = expiryOf(auth);
    if (expiresAtMs !== undefined) {
      checkAuth(auth, expiringChannelAuth(this.#service.settings.app, this.socketId, channel, expiresAtMs));
      if (expiresAtMs < Date.now()) throw tokenExpired();
      // The protocol has no way to ask for a new signature but to make the client connect again.
      this.#expiries ??= new Map();
      this.#expiries.get(channel)?.();
      this.#expiries.set(
        channel,
        runAt(expiresAtMs, () => this.end("expired")),
      );
      return undefined;
    }
    const channelData = typeof channel_data === "string" ? channel_data : undefined;
    checkAuth(auth, channelAuth(this.#service.settings.app, this.socketId, channel, channelData));
    if (!isPresence(channel)) return undefined;
    return !channelData && this.user ? this.user : readMember(channelData, "user_id");
  }

  #signIn({ auth, user_data }: JsonObject): void {
    checkAuth(
      auth,
      userAuth(this.#service.settings.app, this.socketId, typeof user_data === "string" ? user_data : ""),
    );
    const user = readMember(user_data, "id");
    if (this.user && this.user.id !== user.id) {
      throw unauthorized("signin_differs", "The socket is signed in as another user.", "Open a new connection.");
    }
    this.user = user;
    this.send({ event: "pusher:signin_success", json: JSON.stringify({ user_data }) });
  }

  #relayClientEvent(message: JsonObject, text: string): void {
    const refuse = (error: unknown): void => this.#sendError(error, CODES.messageRefused);
    try {
      const publication = readClientEvent(this.#service, this, message, text, ++this.#thisSecond().clientEvents);
      this.#service.publisher.publish([publication]).catch(refuse);
    } catch (error) {
      refuse(error);
    }
  }

  #thisSecond(): { clientEvents: number; subscribes: number } {
    const now = performance.now();
    if (now >= this.#second.endsAt) this.#second = { endsAt: now + 1000, clientEvents: 0, subscribes: 0 };
    return this.#second;
  }

  #sendError(error: unknown, code?: number): void {
    const { status, message, hint } = toPgbellError(error);
    if (status === 500) this.#service.runtime.log.error({ err: error }, "A Pusher socket failed");
    const data = { code: code ?? (status === 401 ? CODES.unauthorized : null), message: `${message} ${hint}` };
    this.send({ event: "pusher:error", json: JSON.stringify(data) });
  }
}
