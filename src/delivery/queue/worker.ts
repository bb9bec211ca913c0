// Watches the whole queue, keeps it up, and wakes the worker of each channel that has something due.
import type { LogEntry } from "../../feed/log-reader.ts";
import { whenDue } from "../../runtime/jobs.ts";
import { repeat, type Task } from "../../runtime/repeat.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { pause } from "../../shared/timers.ts";
import { whyChannelIsOff } from "../../side-channels/index.ts";
import type { Announce } from "../events.ts";
import type { UnsubscribeLinks } from "../unsubscribe/links.ts";
import { ChannelWorker, type ChannelWorkerParts } from "./channel-worker.ts";
import { Composer } from "./composer.ts";
import { LargeMessageRoom } from "./limits.ts";
import { EVERYTHING } from "./outdated.ts";
import { Recorder } from "./recorder.ts";

/** Between two looks at the queue, however often the node is woken. */
const REST_MS = 20;
const OFFER_INTERVAL_MS = 30_000;
const PRUNE_INTERVAL_MS = 60_000;
/** After a gap in its looks, which may be an outage of the database, other nodes get this long to record what they sent meanwhile. */
const TAKE_OVER_AFTER_MS = 2000;
const OUTAGE_MS = 5000;
/** How long a delivery waits for some node to turn its channel on, as in a rolling deploy. */
const UNSERVED_GRACE_MS = 30_000;
/** How many channels that no node has are dealt with in one look, since `via` may name any number. */
const MAX_UNSERVED = 20;
/** Of the 5 s that a node has to stop: until attempts are cut short, and then to record them. */
const FINISH_MS = 3500;
const RECORD_MS = 1000;
const DRAIN_ROUND_MS = 250;

/** From `pgbell.announce_deliveries`, where new deliveries stand; from `pgbell.signal_deleted`, what has gone. */
type News = [channel: string, priority: number, runAt: number][] | { gone: string[] | null };

interface WorkerParts extends Pick<ChannelWorkerParts, "store" | "channels" | "announce" | "attempts"> {
  /** Those that this node sends on, out of those that are on. */
  served: readonly string[];
  links: UnsubscribeLinks;
}

/** Returns the way to wait for its end. */
export function runWorker(runtime: Runtime, parts: WorkerParts): () => Promise<void> {
  const { feed, log, stopping, definitions, background, tally } = runtime;
  const { store, channels, served, links } = parts;
  const job = whenDue(runtime, "Watching the delivery queue", "deliveries_due_at", look, { inDrain });
  const recorder = new Recorder(store, log);
  const stopped = new AbortController();
  const shared = {
    ...parts,
    recorder,
    definitions,
    announce: ((name, event) => {
      if (name === "sent") tally.sent++;
      parts.announce(name, event);
    }) satisfies Announce,
    composer: new Composer(channels, links, definitions, store.codeTimeoutMs),
    room: new LargeMessageRoom(),
    log,
    stopping,
    look: job.wake,
  };
  const workers = new Map(served.map((name) => [name, new ChannelWorker(name, shared)]));
  /** The first and the latest of the looks that followed each other without a gap. */
  const contact = { since: 0, latest: Number.NEGATIVE_INFINITY };
  let hasStarted = false;
  let isUpkeepFailing = false;

  /** Says which channels this node serves, and fetches the key of unsubscribe links, which the first message needs. */
  async function offer(): Promise<void> {
    await store.offer(served, !hasStarted);
    await links.refresh();
    if (!hasStarted) for (const worker of workers.values()) void worker.run();
    hasStarted = true;
  }

  /** What is queued already is sent even while this fails. */
  async function tend(): Promise<boolean> {
    if (performance.now() - contact.latest > OUTAGE_MS) contact.since = performance.now();
    try {
      const acted = await store.tend(!background || performance.now() - contact.since > TAKE_OVER_AFTER_MS);
      isUpkeepFailing = false;
      return acted;
    } catch (err) {
      if (!isUpkeepFailing && !stopping.aborted)
        log.warn({ err }, "Upkeep of deliveries failed, and will be tried again");
      isUpkeepFailing = true;
      return false;
    }
  }

  /** Answers whether to look again at once. */
  async function look(): Promise<boolean> {
    if (!hasStarted) await offer();
    let more = await tend();
    let unserved = 0;
    for (const { channel, large, priority, runAt, overdueMs } of await store.heads()) {
      const worker = workers.get(channel);
      if (worker && overdueMs >= 0) worker.wake(large, priority, runAt, true);
      else if (worker) more ||= -overdueMs < REST_MS;
      else if (overdueMs > UNSERVED_GRACE_MS && !channels.names.includes(channel) && unserved < MAX_UNSERVED) {
        const why = whyChannelIsOff(channel);
        const failed = await store.failUnserved(channel, why, UNSERVED_GRACE_MS);
        if (failed === 0) continue;
        log.warn({ failed }, why);
        unserved++;
        more = true;
      }
    }
    contact.latest = performance.now();
    await pause(more ? 0 : REST_MS, stopping);
    return more;
  }

  function onEntries(entries: LogEntry[]): void {
    for (const entry of entries) {
      const news: News = "payload" in entry && entry.payload ? JSON.parse(entry.payload) : { gone: [] };
      if (Array.isArray(news)) {
        for (const [channel, priority, runAt] of news) workers.get(channel)?.wake(false, priority, runAt);
        continue;
      }
      for (const worker of workers.values())
        if (!worker.isIdle) for (const key of news.gone ?? [EVERYTHING]) worker.outdated.mark(key);
      job.wake();
    }
  }

  /** Answers whether it became so. */
  async function untilIdle(longestMs: number): Promise<boolean> {
    const deadline = performance.now() + longestMs;
    const isIdle = (): boolean =>
      recorder.isIdle && [...workers.values()].every((worker) => worker.isIdle && (stopping.aborted || !worker.hasDue));
    while (!isIdle() && performance.now() < deadline) await pause(REST_MS);
    return isIdle();
  }

  /** What is due but another node's is never claimed here, and so does not keep a drain going. */
  async function inDrain(run: Task): Promise<boolean> {
    const claimedBefore = store.claimedCount;
    const more = await run();
    return more || !(await untilIdle(DRAIN_ROUND_MS)) || store.claimedCount > claimedBefore;
  }

  stopping.addEventListener("abort", feed.readLog({ kinds: ["delivery"], onEntries, onGap: job.wake }));
  runtime.onStart(() => recorder.run(stopped.signal));
  // A delivery ages once its channel has had no offer for the maximum age.
  repeat(
    runtime,
    "Offering the channels",
    Math.min(OFFER_INTERVAL_MS, (store.settings.maxAgeSeconds * 1000) / 3),
    async () => {
      if (hasStarted) await offer();
      return false;
    },
  );
  repeat(runtime, "Pruning deliveries", PRUNE_INTERVAL_MS, () => store.prune());

  return async () => {
    await untilIdle(FINISH_MS);
    for (const worker of workers.values()) worker.interrupt();
    await untilIdle(RECORD_MS);
    stopped.abort();
  };
}
