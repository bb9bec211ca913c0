import { Authenticator, type Identify } from "../auth/authenticator.ts";
import { createVerifier } from "../auth/tokens.ts";
import type { Env } from "../config/env.ts";
import { readNodeSettings } from "../config/node.ts";
import { Database } from "../db/database.ts";
import { refuseRowSecurity } from "../db/doctor/rights.ts";
import { migrateAtStart } from "../db/migrator/start.ts";
import type { AnyNotifications } from "../define/types.ts";
import { Feed } from "../feed/feed.ts";
import { Definitions } from "../messages/definitions.ts";
import { InboxTexts } from "../messages/inbox-texts.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { createShift } from "../runtime/shift.ts";
import { SocketCounter } from "../runtime/socket-limits.ts";
import type { Log } from "../shared/log.ts";
import { loadNotifications, storeDefinitions } from "./definitions.ts";
import { type Drained, type DrainOptions, runChores, workTimeMs } from "./drain.ts";

/** A runtime and its life cycle. */
export interface Node {
  runtime: Runtime;
  /** Migrates if needed, and resolves once changes flow. After a failure it may be called again. */
  start(): Promise<void>;
  /** Keeps a node with `background: false` awake until the answer is called. Without a hold it has no connection and no timer. */
  hold(): () => Promise<void>;
  drain(options?: DrainOptions): Promise<Drained>;
  /** Ends streams and background work. */
  stop(): Promise<void>;
}

export interface NodeOptions {
  identify?: Identify;
  notifications?: AnyNotifications;
  isStandalone?: boolean;
  background?: boolean;
}

export async function createNode(env: Env, log: Log, options: NodeOptions = {}): Promise<Node> {
  const { identify, isStandalone = false, background = true } = options;
  const settings = readNodeSettings(env);
  const notifications = await loadNotifications(env, options.notifications);
  const definitions = new Definitions(notifications);
  const db = new Database(settings.database, log);
  const feed = new Feed(db, log);
  const life = createShift();
  const startChecks: (() => Promise<void>)[] = [];
  const shiftWork: ((runtime: Runtime) => void)[] = [];
  const drains = new Set<Promise<unknown>>();
  let holds = 0;
  const runtime: Runtime = {
    ...{ env, settings, log, db, feed, definitions, isStandalone, background },
    ...life.shift,
    auth: new Authenticator(settings, createVerifier(settings.tokens, log), identify),
    texts: new InboxTexts(db, env, log, definitions),
    sockets: new SocketCounter(settings),
    beforeStart: (check) => void startChecks.push(check),
    inEachShift: (setUp) => (background ? setUp(runtime) : void shiftWork.push(setUp)),
  };
  runtime.onStop(() => feed.stop());
  runtime.onStop(async () => void (await Promise.allSettled(drains)));

  function hold(): () => Promise<void> {
    if (background) return async () => undefined;
    if (holds++ === 0) feed.follow({ isLazy: true });
    return async () => {
      if (--holds === 0) await feed.rest();
      if (holds === 0) await db.rest();
    };
  }

  /** A node that works in the background anyway has no shift's work left to set up, and only waits for its own. */
  async function drain(timeMs: number): Promise<Drained> {
    // Waking the database counts against the time.
    const deadline = performance.now() + timeMs;
    await feed.refresh();
    if (feed.problem) throw feed.problem;
    const { shift, start, stop } = createShift();
    const { tally } = background ? runtime : shift;
    const sentBefore = tally.sent;
    for (const setUp of shiftWork) setUp({ ...runtime, ...shift });
    const started = start();
    // Whatever went on after the drain would open a connection again.
    shift.onStop(async () => void (await started));
    await runChores(shift, runtime, Math.max(0, deadline - performance.now())).finally(stop);
    const [{ remaining }] = await db.sql<[{ remaining: number }]>`select pgbell.count_due_work() as remaining`;
    return { sent: tally.sent - sentBefore, remaining };
  }

  return {
    runtime,
    hold,
    stop: life.stop,

    async start() {
      await db.connect();
      await migrateAtStart(settings.database, log, runtime.stopping);
      await refuseRowSecurity(db.sql);
      // Old deployments start again and again on a serverless host, and must not undo the rules of a newer one.
      if (notifications) await storeDefinitions(db.sql, notifications, !background);
      for (const check of startChecks) await check();
      await feed.start();
      if (!background) return db.rest();
      feed.follow();
      void life.start();
    },

    async drain(drainOptions = {}) {
      const timeMs = workTimeMs(drainOptions);
      const draining = drain(timeMs).finally(hold());
      drains.add(draining);
      return draining.finally(() => drains.delete(draining));
    },
  };
}
