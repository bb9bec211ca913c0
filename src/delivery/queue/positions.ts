// Where in a channel's queue the next claim starts.
import type { Claimed } from "./facts.ts";

/** A recipient who has had this many of the latest claimed deliveries has a backlog, which others may pass. */
const BACKLOG = 16;
const MAX_PASSED_OVER = 32;
/** The count of who had how many starts anew after so many different recipients. */
const MAX_COUNTED = 100;
/** Times lose their microseconds on the way to a node and back. */
const ROUNDING_MS = 1;
const NOWHERE = Number.POSITIVE_INFINITY;

export interface Position {
  priority: number;
  since: number;
  /** Values of `Claimed.recipient`. */
  passedOver: number[];
}

/** One priority's part of the queue. A time is `NOWHERE` while nothing is known to be due. */
interface Level {
  since: number;
  /** The same for the claims that pass over backlogs, and how far those have read. */
  passingSince: number;
  passedUntil: number;
  backlogs: Set<number>;
  counts: Map<number, number>;
  isPassersTurn: boolean;
}

/**
 * Claims go to the highest priority at which something may be due, and go on where the last one ended. Where recipients
 * have a backlog, every other claim is for what waits behind those, so the backlog is read past only once.
 */
export class QueuePositions {
  readonly #levels = new Map<number, Level>();

  get hasDue(): boolean {
    return [...this.#levels.values()].some((level) => Math.min(level.since, level.passingSince) < NOWHERE);
  }

  /** Something may be due from `runAt` on. `isHead` says that this is only the oldest of it, and no news. */
  note(priority: number, runAt: number, isHead = false): void {
    const level = this.#levels.get(priority) ?? {
      since: NOWHERE,
      passingSince: NOWHERE,
      passedUntil: 0,
      backlogs: new Set(),
      counts: new Map(),
      isPassersTurn: false,
    };
    this.#levels.set(priority, level);
    level.since = Math.min(level.since, runAt);
    if (level.backlogs.size > 0) level.passingSince = Math.min(level.passingSince, isHead ? level.passedUntil : runAt);
  }

  /** Call `advance` with the claim's answer. */
  take(): Position | undefined {
    for (const [priority, level] of [...this.#levels].sort(([a], [b]) => b - a)) {
      level.isPassersTurn = level.passingSince < NOWHERE && (!level.isPassersTurn || level.since === NOWHERE);
      const key = level.isPassersTurn ? "passingSince" : "since";
      const since = level[key];
      level[key] = NOWHERE;
      if (since < NOWHERE)
        return { priority, since: since - ROUNDING_MS, passedOver: level.isPassersTurn ? [...level.backlogs] : [] };
    }
    return undefined;
  }

  advance({ priority, passedOver }: Position, claimed: readonly Claimed[], isFull: boolean, now: number): void {
    const level = this.#levels.get(priority);
    if (!level) return;
    const reached = isFull ? Math.max(...claimed.map(({ runAt }) => runAt)) : NOWHERE;
    if (passedOver.length > 0) {
      level.passingSince = Math.min(level.passingSince, reached);
      level.passedUntil = Math.min(reached, now);
    } else {
      level.since = Math.min(level.since, reached);
      if (level.since === NOWHERE) this.#levels.delete(priority);
    }
    if (isFull) findBacklogs(level, claimed, reached);
    // The claims have caught up, so whoever was counted has no backlog, however often they get a message.
    else level.counts.clear();
  }
}

function findBacklogs(level: Level, claimed: readonly Claimed[], reached: number): void {
  for (const { recipient } of claimed) {
    if (level.counts.size > MAX_COUNTED) level.counts.clear();
    const count = (level.counts.get(recipient) ?? 0) + 1;
    level.counts.set(recipient, count);
    if (count < BACKLOG || level.backlogs.has(recipient) || level.backlogs.size >= MAX_PASSED_OVER) continue;
    if (level.backlogs.size === 0) level.passingSince = reached;
    level.backlogs.add(recipient);
  }
}
