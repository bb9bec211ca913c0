import { AssertionError } from "node:assert";
import type { Channel, Message, Outcome } from "../messages/channel.ts";
import { PgbellError } from "../shared/errors.ts";
import { DEFAULT_RECIPIENT_TYPE } from "../shared/recipient.ts";

const MESSAGES_IN_AN_ERROR = 10;

/** An id, or an id with its `notifiable_type`. */
export type Addressee = string | number | bigint | { type: string; id: string | number | bigint };

export interface MessageFilter<Type extends string = string> {
  to?: Addressee;
  /** `inbox` matches the rows that are in inboxes. Without a channel, only side channels count. */
  channel?: string;
  /** The type of the notification, or of any in a digest. */
  type?: Type;
  address?: string;
  where?(message: Message): boolean;
}

function isFor({ recipient }: Message, to: Addressee): boolean {
  const { type, id } = typeof to === "object" ? to : { type: DEFAULT_RECIPIENT_TYPE, id: to };
  return recipient?.type === type && recipient.id === String(id);
}

export function matches(message: Message, { to, channel, type, address, where }: MessageFilter): boolean {
  return (
    (to === undefined || isFor(message, to)) &&
    (channel === undefined || message.channel === channel) &&
    (type === undefined || message.notifications.some(({ value }) => value.type === type)) &&
    (address === undefined || message.address === address) &&
    (where?.(message) ?? true)
  );
}

/** Channels that keep their messages instead of sending them. */
export class FakeChannels {
  readonly channels: readonly Channel[];
  #sent: Message[] = [];
  #planned: { channel: string; outcome: Outcome }[] = [];

  constructor(names: readonly string[]) {
    this.channels = [...new Set(names)].map((name) => ({ name, send: async (message) => this.#take(message) }));
  }

  sent(filter: MessageFilter): Message[] {
    return this.#sent.filter((message) => matches(message, filter));
  }

  /** No message could match a misspelt channel, so `assertNotSentTo` would always pass. */
  checkChannel(channel: string | undefined): void {
    if (channel === undefined || channel === "inbox" || this.channels.some(({ name }) => name === channel)) return;
    throw new PgbellError("channel_unknown", `The test bell has no channel ${JSON.stringify(channel)}.`, {
      hint: "Check its spelling, or name it in the option `channels`.",
    });
  }

  answerNext(channel: string, outcome: Outcome = { status: "failed", error: "The test refused it." }): void {
    this.checkChannel(channel);
    this.#planned.push({ channel, outcome });
  }

  clear(): void {
    this.#sent = [];
    this.#planned = [];
  }

  /** The error for an assertion that does not hold. It lists what was sent, and what was not. */
  mismatch(expected: string, filter: MessageFilter, found: number, unsent: readonly string[]): AssertionError {
    const wanted = JSON.stringify(filter, (_key, value: unknown) =>
      typeof value === "bigint" || typeof value === "function" ? String(value) : value,
    );
    const sent = this.#sent
      .slice(-MESSAGES_IN_AN_ERROR)
      .map(({ channel, recipient, address, subject }) => `${channel} to ${recipient?.id ?? address}: ${subject}`);
    const lines = [
      `Expected ${expected} matching ${wanted}, and found ${found}.`,
      ...sent.map((line) => `  sent: ${line}`),
      ...unsent.map((line) => `  not sent: ${line}`),
    ];
    return new AssertionError({ message: lines.join("\n") });
  }

  #take(message: Message): Outcome {
    const index = this.#planned.findIndex(({ channel }) => channel === message.channel);
    const outcome: Outcome = (index >= 0 && this.#planned.splice(index, 1)[0]?.outcome) || { status: "sent" };
    if (outcome.status === "sent") this.#sent.push(message);
    return outcome;
  }
}
