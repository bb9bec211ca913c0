// One channel's work on this node, apart from every other channel's: it claims, keeps its slots filled, and records.
import type { Definitions } from "../../messages/definitions.ts";
import type { AttemptCounts } from "../../runtime/attempt-counts.ts";
import type { Log } from "../../shared/log.ts";
import { Alarm, pause } from "../../shared/timers.ts";
import type { Channels } from "../../side-channels/index.ts";
import type { Announce, DeliveryEvent } from "../events.ts";
import { Batch, type BatchParts, type Prepared } from "./batch.ts";
import { type Change, changeForResult, changeForStep, type Result, type Subject } from "./changes.ts";
import type { Composer } from "./composer.ts";
import { type LargeMessageRoom, Throughput } from "./limits.ts";
import { addressKey, EVERYTHING, Outdated } from "./outdated.ts";
import { QueuePositions } from "./positions.ts";
import type { Recorder } from "./recorder.ts";
import { Sender } from "./sender.ts";
import { PUT_BACK, type Settlement } from "./steps.ts";
import { LEASE_MARGIN_MS, type QueueStore } from "./store.ts";

const MAX_BATCH = 200;
/** A message that has waited this long for a slot is put back, since its row may have been read or deleted meanwhile. */
const FRESH_MS = 200;
/** The rest after a failure, and between two batches while the whole channel is paused. */
const REST_MS = 250;
/** The tick finds what is due later than this in good time. */
const TICK_MS = 1000;
const IDLE_MS = 60_000;

export interface ChannelWorkerParts {
  store: QueueStore;
  recorder: Recorder;
  composer: Composer;
  channels: Channels;
  definitions: Definitions;
  room: LargeMessageRoom;
  announce: Announce;
  attempts: AttemptCounts;
  log: Log;
  stopping: AbortSignal;
  /** Has the node look at the whole queue. */
  look(): void;
}

/** Small deliveries are claimed in batches. Large and slow ones are claimed one by one, beside those. */
interface Lane {
  large: boolean;
  positions: QueuePositions;
  alarm: Alarm;
  isPreparing: boolean;
}

interface Place {
  lane: Lane;
  priority: number;
}

interface Ready extends Prepared, Place {
  /** These two are by `performance.now()`. */
  claimedAt: number;
  readyAt: number;
  /** Its share of the room for large messages. */
  bytes: number;
}

const newLane = (large: boolean): Lane => ({
  large,
  positions: new QueuePositions(),
  alarm: new Alarm(),
  isPreparing: false,
});

export class ChannelWorker {
  readonly outdated = new Outdated();
  readonly #channel: string;
  readonly #parts: ChannelWorkerParts;
  readonly #sender: Sender;
  readonly #concurrency: number;
  readonly #hasRate: boolean;
  readonly #large = newLane(true);
  readonly #small = newLane(false);
  readonly #throughput = new Throughput();
  #ready: Ready[] = [];
  #running = 0;
  #runningLarge = 0;
  /** Batches of which a part still waits for the app's code. */
  #unfinished = 0;
  #restUntil = 0;
  #isChannelPaused = false;

  constructor(channel: string, parts: ChannelWorkerParts) {
    this.#channel = channel;
    this.#parts = parts;
    this.#sender = new Sender(parts.channels, parts.store.settings);
    this.#concurrency = parts.store.settings.concurrency;
    this.#hasRate = parts.store.settings.rates?.has(channel) ?? false;
    parts.stopping.addEventListener("abort", () => this.#rouse());
  }

  get isIdle(): boolean {
    return (
      this.#running + this.#ready.length + this.#unfinished === 0 &&
      !this.#small.isPreparing &&
      !this.#large.isPreparing
    );
  }

  get hasDue(): boolean {
    return this.#small.positions.hasDue || this.#large.positions.hasDue;
  }

  /** Something may be due from `runAt` on. */
  wake(large: boolean, priority: number, runAt: number, isHead = false): void {
    const lane = large ? this.#large : this.#small;
    lane.positions.note(priority, runAt, isHead);
    lane.alarm.ring();
  }

  /** Ends all attempts that are under way. */
  interrupt(): void {
    this.#sender.interrupt();
  }

  async run(): Promise<void> {
    await Promise.all([this.#serve(this.#large), this.#serve(this.#small)]);
  }

  async #serve(lane: Lane): Promise<void> {
    const { stopping, log } = this.#parts;
    let isFailing = false;
    while (!stopping.aborted) {
      this.#dispatch();
      const restMs = this.#restUntil - performance.now();
      const wanted = restMs <= 0 && lane.positions.hasDue ? this.#wanted(lane) : 0;
      if (wanted <= 0) {
        const isWaiting = lane.positions.hasDue || this.#ready.length > 0;
        await lane.alarm.wait(isWaiting ? Math.min(FRESH_MS / 2, restMs > 0 ? restMs : FRESH_MS) : IDLE_MS);
        continue;
      }
      lane.isPreparing = true;
      try {
        await (lane.large ? this.#parts.room.occupy(() => this.#takeUp(lane, wanted)) : this.#takeUp(lane, wanted));
        isFailing = false;
      } catch (err) {
        if (!isFailing) log.warn({ err, channel: this.#channel }, "The delivery queue failed, and will be tried again");
        isFailing = true;
      }
      lane.isPreparing = false;
      if (isFailing) await pause(REST_MS, stopping);
    }
  }

  #freeSlots(): number {
    return this.#concurrency + this.#sender.load.spareSlots() - this.#running - this.#ready.length;
  }

  /** Beyond the free slots, it claims ahead as many as have lately passed in a moment, so a slow provider gets none ahead. */
  #wanted(lane: Lane): number {
    const { recorder, room } = this.#parts;
    if (recorder.backlog > 2 * MAX_BATCH) return 0;
    const ahead = this.#isChannelPaused
      ? MAX_BATCH
      : Math.min(Math.max(this.#throughput.recent() - this.#concurrency, 0), MAX_BATCH);
    if (lane.large) {
      const hasTurn =
        room.isFree &&
        this.#runningLarge < Math.max(1, this.#concurrency / 2) &&
        !this.#ready.some((one) => one.lane.large);
      return hasTurn && this.#freeSlots() + this.#ready.length + ahead > 0 ? 1 : 0;
    }
    const reserved = this.#large.isPreparing && this.#concurrency > 1 ? 1 : 0;
    const free = this.#freeSlots() - reserved;
    return this.#ready.length > ahead / 2 || (this.#hasRate && free <= 0) ? 0 : free + ahead;
  }

  async #takeUp(lane: Lane, wanted: number): Promise<void> {
    const { store, composer, channels, definitions, stopping, log } = this.#parts;
    const position = lane.positions.take();
    if (!position) return;
    const claimedAt = performance.now();
    for (const address of this.#sender.load.busyAddresses())
      await store.pauseBusyAddress(this.#channel, address).catch(() => undefined);
    const claim = await store.claim(this.#channel, lane.large, position, wanted);
    lane.positions.advance(position, claim.claimed, claim.claimed.length === wanted, claim.now);
    if (claim.claimed.length === 0) return;

    const place = { lane, priority: position.priority };
    const parts: BatchParts = {
      ...{ channel: this.#channel, store, composer, channels, definitions, stopping },
      handOn: (prepared) => this.#makeReady(prepared, place, claimedAt),
      freeSlots: () => this.#freeSlots(),
      settle: (subject, step) => this.#settle(subject, step, place, claim.now),
      refuse: (subject, event, result) => this.#recordResult(subject, event, result, 0, place),
    };
    const batch = new Batch(parts, lane.large, claim);
    const finish = (): Promise<void> => batch.finish().finally(() => this.#unfinished--);
    this.#unfinished++;
    try {
      await batch.prepare();
    } finally {
      // A large delivery keeps its room meanwhile, which bounds the memory of those that wait for the app's code.
      if (lane.large) await finish();
      else void finish().catch((err) => log.warn({ err }, "Some deliveries could not be prepared, and are put back"));
    }
    this.#isChannelPaused = batch.isChannelPaused;
    this.#restUntil =
      performance.now() + Math.min(Math.max(batch.restMs, batch.isChannelPaused ? REST_MS : 0), TICK_MS);
    this.#throughput.add(claim.claimed.length - batch.handedOn - batch.putBack - batch.unfinished);
  }

  #makeReady(prepared: readonly Prepared[], place: Place, claimedAt: number): void {
    for (const one of prepared) {
      const bytes = place.lane.large ? this.#parts.room.fill(one.message) : 0;
      this.#ready.push(Object.assign(one, place, { claimedAt, readyAt: performance.now(), bytes }));
    }
    this.#ready.sort((a, b) => b.priority - a.priority || b.bytes - a.bytes);
    this.#rouse();
  }

  #rouse(): void {
    this.#dispatch();
    for (const lane of [this.#large, this.#small]) lane.alarm.ring();
  }

  /** Whether what was loaded may be out of date, or its lease too short for an attempt. */
  #isStale(ready: Ready, now: number): boolean {
    const { claimedAt, readyAt, lane } = ready;
    const { stopping, store } = this.#parts;
    const longestMs = LEASE_MARGIN_MS / 2 + store.extraTimeMs(lane.large);
    return (
      stopping.aborted ||
      this.outdated.concerns(ready, claimedAt) ||
      now - readyAt > FRESH_MS ||
      now - claimedAt > longestMs
    );
  }

  /** Starts ready messages in the free slots, and puts back those that have gone stale. */
  #dispatch(): void {
    const now = performance.now();
    while (this.#ready[0]) {
      const isStale = this.#isStale(this.#ready[0], now);
      if (!isStale && this.#freeSlots() + this.#ready.length <= 0) break;
      const next = this.#ready.shift() as Ready;
      if (isStale) {
        this.#parts.room.release(next.bytes);
        this.#settle(next.subject, PUT_BACK, next, next.loadedAt);
      } else void this.#attempt(next);
    }
  }

  async #attempt(ready: Ready): Promise<void> {
    const { event } = ready;
    const started = performance.now();
    this.#running++;
    this.#runningLarge += Number(ready.lane.large);
    this.#parts.announce("sending", event);
    const result = await this.#sender.send(ready);
    this.#recordResult(ready.subject, event, result, Math.round(performance.now() - started), ready);
    this.#running--;
    this.#runningLarge -= Number(ready.lane.large);
    this.#parts.room.release(ready.bytes);
    if (!this.#hasRate) this.#throughput.add(1);
    this.#dispatch();
    for (const lane of [this.#large, this.#small])
      if (lane.positions.hasDue && this.#wanted(lane) > 0) lane.alarm.ring();
  }

  #settle(subject: Subject, step: Settlement, place: Place, now: number): void {
    const change = changeForStep(subject, step, this.#parts.store.settings.maxAttempts);
    this.#parts.recorder.add(change, () => this.#noteWait(change, place, now));
  }

  #noteWait({ state, until, waitMs, large, reason }: Change, { lane, priority }: Place, now: number): void {
    if (state === "queued" && until !== undefined && until <= now) this.wake(large ?? lane.large, priority, until);
    else if (reason === "digest_empty" || (until === undefined ? (waitMs ?? TICK_MS) : until - now) < TICK_MS)
      this.#parts.look();
  }

  #recordResult(subject: Subject, event: DeliveryEvent, result: Result, ms: number, place: Place): void {
    const { store, recorder, attempts, announce, log, look } = this.#parts;
    const change = changeForResult(subject, result, { address: event.address, ms }, store.settings.maxAttempts);
    const { effect, outcome = "failed", reason, state } = change;
    const refused = effect && (outcome === "paused" ? EVERYTHING : addressKey(event.address));
    if (refused !== undefined) this.outdated.mark(refused, false);
    recorder.add(change, () => {
      if (refused !== undefined) this.outdated.mark(refused);
      if (effect?.kind === "pause") look();
      this.#noteWait(change, place, 0);
      attempts.add(this.#channel, outcome);
      if (result.status === "sent") return announce("sent", { ...event, providerId: result.providerId });
      const facts = { reason: reason ?? "", error: result.error, willRetry: state === "queued" };
      const text =
        outcome === "paused"
          ? "The provider is down or refuses the account, so its deliveries pause"
          : "A delivery failed";
      log[facts.willRetry && outcome !== "paused" ? "debug" : "warn"](
        { id: event.id, channel: this.#channel, ...facts },
        text,
      );
      announce("failed", { ...event, ...facts });
    });
  }
}
