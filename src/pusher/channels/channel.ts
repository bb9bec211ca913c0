import type { ChannelEvent } from "../../feed/channel-messages.ts";
import { PgbellError } from "../../shared/errors.ts";
import { isCache, isPresence } from "../protocol/names.ts";
import type { Fanout } from "../subscribers/fanout.ts";
import type { Subscriber } from "../subscribers/subscriber.ts";
import type { Member } from "./member.ts";
import { SUBSCRIPTION_COUNT_EVENT, SubscriptionCount } from "./subscription-count.ts";

const CACHE_LIFETIME_MS = 30 * 60_000;

/** The database's answer to one channel of a report. It arrives through the log, in order with the channel's events. */
export interface Receipt {
  channel: string;
  version: number;
  /** Users for whom there was no room. */
  refused: string[];
  /** A `ChannelEvent` as JSON text. */
  cached: string | null;
  members: [id: string, info: unknown][] | null;
}

/** One user's sockets in a channel on this node. Outside presence channels all share one membership, with an empty id. */
interface Membership extends Member {
  sockets: number;
  /** How many of those sockets the database has confirmed. */
  confirmed: number;
}

/** A channel as this node knows it, for as long as it has a subscriber here. */
export class Channel {
  readonly name: string;
  readonly subscribers = new Map<Subscriber, Membership>();
  /** Each with the version of the first report that carries it. */
  readonly waiting = new Map<Subscriber, { membership: Membership; version: number }>();
  readonly memberships = new Map<string, Membership>();
  /** The member list has not arrived yet, or changes to it may have been missed. */
  wantsMembers: boolean;
  readonly #fanout: Fanout;
  readonly #isCache: boolean;
  /** Of all nodes, as of this node's place in the log. */
  #members = new Map<string, unknown>();
  #count: SubscriptionCount | undefined;
  #latest: { message: ChannelEvent; expiresAt: number } | undefined;

  constructor(name: string, fanout: Fanout) {
    this.name = name;
    this.#fanout = fanout;
    this.#isCache = isCache(name);
    this.wantsMembers = isPresence(name);
  }

  membershipOf(subscriber: Subscriber): Membership | undefined {
    return this.subscribers.get(subscriber) ?? this.waiting.get(subscriber)?.membership;
  }

  add(subscriber: Subscriber, { id, info }: Member, version: number): void {
    const membership = this.memberships.get(id) ?? { id, info, sockets: 0, confirmed: 0 };
    membership.sockets++;
    this.memberships.set(id, membership);
    this.waiting.set(subscriber, { membership, version });
  }

  remove(subscriber: Subscriber): Membership | undefined {
    const membership = this.membershipOf(subscriber);
    if (!membership) return undefined;
    this.waiting.delete(subscriber);
    if (this.subscribers.delete(subscriber)) membership.confirmed--;
    if (--membership.sockets === 0) this.memberships.delete(membership.id);
    return membership;
  }

  publish(message: ChannelEvent): void {
    if (this.#isCache) this.#latest = { message, expiresAt: Date.now() + CACHE_LIFETIME_MS };
    const { event, data, socketId } = message;
    this.#fanout.send(this.subscribers, { event, channel: this.name, data }, socketId ?? undefined);
  }

  addMember(id: string, info: unknown): void {
    if (this.#members.has(id)) return;
    this.#members.set(id, info);
    this.#announce("pusher_internal:member_added", { user_id: id, user_info: info });
  }

  /** Keeps a user who has a socket here: another node cleared this one's expired lease, and the user will be reported again. */
  removeMember(id: string): void {
    if (this.memberships.get(id)?.confirmed || !this.#members.delete(id)) return;
    this.#announce("pusher_internal:member_removed", { user_id: id });
  }

  setCount(count: number): void {
    this.#count ??= new SubscriptionCount(() => {
      this.#announce(SUBSCRIPTION_COUNT_EVENT, { subscription_count: this.#count?.latest });
      // It may be a timer that calls, after which nothing else would flush.
      void this.#fanout.flush();
    });
    this.#count.set(count);
  }

  /** What the log told of this channel can no longer be relied on. */
  markStale(): void {
    this.wantsMembers = isPresence(this.name);
    this.#latest = undefined;
  }

  /** Confirms the subscribers that waited for this receipt. `refuse` must remove the subscriber. */
  applyReceipt(receipt: Receipt, refuse: (subscriber: Subscriber, error: PgbellError) => void): void {
    if (receipt.members) this.#setMembers(new Map(receipt.members));
    this.#fanout.writePending();
    let successData: string | undefined;
    const cached = this.#isCache ? this.#cachedEvent(receipt) : undefined;
    for (const [subscriber, { membership, version }] of this.waiting) {
      if (version > receipt.version) continue;
      if (receipt.refused.includes(membership.id)) {
        const hint = "Split the channel, or raise PGBELL_MAX_PRESENCE_MEMBERS.";
        const message = "The presence channel has as many members as it may have.";
        refuse(subscriber, new PgbellError("channel_full", message, { hint, status: 403 }));
        continue;
      }
      this.waiting.delete(subscriber);
      this.subscribers.set(subscriber, membership);
      membership.confirmed++;
      successData ??= this.successData();
      subscriber.confirmed(this.name, successData);
      if (this.#count) {
        const data = JSON.stringify({ subscription_count: this.#count.latest });
        subscriber.send({ event: SUBSCRIPTION_COUNT_EVENT, channel: this.name, data });
      }
      if (cached) subscriber.send({ event: cached.event, channel: this.name, data: cached.data });
      else if (this.#isCache) subscriber.send({ event: "pusher:cache_miss", channel: this.name, data: "" });
    }
  }

  successData(): string {
    if (!isPresence(this.name)) return "{}";
    const members = this.#members;
    return JSON.stringify({
      presence: { ids: [...members.keys()], hash: Object.fromEntries(members), count: members.size },
    });
  }

  /** An event that came through the log goes first: it may have committed just after the receipt read the cache. */
  #cachedEvent({ cached }: Receipt): ChannelEvent | undefined {
    if (this.#latest && this.#latest.expiresAt > Date.now()) return this.#latest.message;
    return cached === null ? undefined : (JSON.parse(cached) as ChannelEvent);
  }

  #setMembers(members: Map<string, unknown>): void {
    this.wantsMembers = false;
    for (const id of this.#members.keys()) if (!members.has(id)) this.removeMember(id);
    for (const [id, info] of members) this.addMember(id, info);
    // Changes that came ahead of the list must not decide the order of joining.
    this.#members = new Map([...members, ...this.#members]);
  }

  #announce(event: string, data: object): void {
    if (this.subscribers.size === 0) return;
    this.#fanout.send(this.subscribers, { event, channel: this.name, data: JSON.stringify(data) });
  }
}
