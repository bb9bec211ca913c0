import type { PgbellError } from "../../shared/errors.ts";
import { Alarm } from "../../shared/timers.ts";
import { Fanout } from "../subscribers/fanout.ts";
import type { Subscriber } from "../subscribers/subscriber.ts";
import { Channel, type Receipt } from "./channel.ts";
import type { Member } from "./member.ts";

const ANONYMOUS: Member = { id: "", info: null };
const MEMBERSHIPS_PER_REPORT = 500;

/** sql/functions/pusher/memberships.sql reads this. */
interface ChannelReport {
  channel: string;
  memberships: { userId: string; sockets: number; userInfo?: unknown; memberLimit?: number }[];
  wantsReceipt: boolean;
  wantsMembers: boolean;
}

export interface Report {
  version: number;
  channels: ChannelReport[];
}

/** This node's subscribers and channels, and what the database has yet to be told of them. */
export class Registry {
  readonly fanout = new Fanout();
  readonly subscribers = new Set<Subscriber>();
  readonly channels = new Map<string, Channel>();
  /** How many of the sockets are in a channel. */
  connections = 0;
  /** Rings when there is something to report. */
  readonly changed = new Alarm();
  /** User ids by channel. */
  readonly #unreported = new Map<string, Set<string>>();
  /** Channels that have to be reported again, and that no report has carried since. */
  readonly #toReportAgain = new Set<string>();
  readonly #maxMembers: number;
  #nextVersion = 1;

  constructor(maxMembers: number) {
    this.#maxMembers = maxMembers;
  }

  get isReported(): boolean {
    return this.#unreported.size === 0;
  }

  /** Whether every channel has been reported again. Unlike `isReported`, it ignores joins and leaves since then. */
  get hasReportedEverything(): boolean {
    return this.#toReportAgain.size === 0;
  }

  /** The subscriber is told `confirmed` or `refused` once the database has stored it. */
  join(subscriber: Subscriber, name: string, member: Member = ANONYMOUS): void {
    const channel = this.channels.get(name) ?? new Channel(name, this.fanout);
    if (channel.subscribers.has(subscriber)) subscriber.confirmed(name, channel.successData());
    if (subscriber.channels.has(name)) return;
    this.channels.set(name, channel);
    if (subscriber.channels.size === 0 && subscriber.socketId) this.connections++;
    subscriber.channels.add(name);
    channel.add(subscriber, member, this.#nextVersion);
    this.#mark(name, member.id);
  }

  leave(subscriber: Subscriber, name: string): void {
    const channel = this.channels.get(name);
    const membership = channel?.remove(subscriber);
    if (!channel || !membership) return;
    subscriber.channels.delete(name);
    if (subscriber.channels.size === 0 && subscriber.socketId) this.connections--;
    if (channel.memberships.size === 0) this.channels.delete(name);
    this.#mark(name, membership.id);
  }

  /** False if it was gone already. */
  drop(subscriber: Subscriber): boolean {
    for (const name of subscriber.channels) this.leave(subscriber, name);
    return this.subscribers.delete(subscriber);
  }

  applyReceipt(receipt: Receipt): void {
    this.channels.get(receipt.channel)?.applyReceipt(receipt, (subscriber, error) => {
      this.leave(subscriber, receipt.channel);
      subscriber.refused(receipt.channel, error);
    });
  }

  /** A channel's changed memberships always travel together, so its receipt answers all who wait. */
  takeReport(maxMemberships = MEMBERSHIPS_PER_REPORT): Report {
    const channels: ChannelReport[] = [];
    let size = 0;
    for (const [name, userIds] of this.#unreported) {
      if (size >= maxMemberships) break;
      size += userIds.size;
      this.#unreported.delete(name);
      this.#toReportAgain.delete(name);
      channels.push(this.#describe(name, userIds));
    }
    return { version: this.#nextVersion++, channels };
  }

  /** For a report that may not have arrived. */
  reportAgain({ channels }: Report): void {
    for (const { channel, memberships } of channels) {
      this.#toReportAgain.add(channel);
      for (const { userId } of memberships) this.#mark(channel, userId);
    }
  }

  /** Turns away a membership that the database cannot store. An empty one was never stored, and is no longer reported. */
  refuse(name: string, { userId, sockets }: ChannelReport["memberships"][number], error: PgbellError): void {
    const channel = this.channels.get(name);
    if (sockets === 0 && !channel?.memberships.has(userId)) {
      this.#unreported.get(name)?.delete(userId);
      if (this.#unreported.get(name)?.size === 0) {
        this.#unreported.delete(name);
        this.#toReportAgain.delete(name);
      }
    }
    for (const [subscriber, { membership }] of channel?.waiting ?? []) {
      if (membership.id !== userId) continue;
      this.leave(subscriber, name);
      subscriber.refused(name, error);
    }
  }

  reportEverything(): void {
    for (const channel of this.channels.values()) {
      channel.markStale();
      this.#toReportAgain.add(channel.name);
      for (const userId of channel.memberships.keys()) this.#mark(channel.name, userId);
    }
  }

  #describe(name: string, userIds: Set<string>): ChannelReport {
    const channel = this.channels.get(name);
    const memberships = [...userIds].map((userId) => {
      const membership = channel?.memberships.get(userId);
      if (!membership) return { userId, sockets: 0 };
      // A member who was confirmed before is reported without a limit, and so stays even in a full channel.
      const memberLimit = membership.confirmed === 0 ? this.#maxMembers : undefined;
      return { userId, sockets: membership.sockets, userInfo: membership.info, memberLimit };
    });
    const wantsReceipt = (channel?.waiting.size ?? 0) > 0;
    return { channel: name, memberships, wantsReceipt, wantsMembers: channel?.wantsMembers ?? false };
  }

  #mark(name: string, userId: string): void {
    this.#unreported.set(name, (this.#unreported.get(name) ?? new Set<string>()).add(userId));
    this.changed.ring();
  }
}
