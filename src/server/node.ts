import { setMaxListeners } from "node:events";
import { Authenticator, type Identify } from "../auth/authenticator.ts";
import { createVerifier } from "../auth/tokens.ts";
import type { Env } from "../config/env.ts";
import { readNodeSettings } from "../config/node.ts";
import { Database } from "../db/database.ts";
import { refuseRowSecurity } from "../db/doctor/rights.ts";
import { migrateAtStart } from "../db/migrator/start.ts";
import { Feed } from "../feed/feed.ts";
import { InboxTexts } from "../messages/inbox-texts.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { SocketCounter } from "../runtime/socket-limits.ts";
import type { Log } from "../shared/log.ts";
import { pause } from "../shared/timers.ts";

const STOP_TASKS_TIMEOUT_MS = 5000;

/** A runtime and its life cycle. */
export interface Node {
  runtime: Runtime;
  /** Migrates if needed, and resolves once changes flow. After a failure it may be called again. */
  start(): Promise<void>;
  /** Ends streams and background work. */
  stop(): Promise<void>;
}

interface NodeOptions {
  identify?: Identify;
  isStandalone?: boolean;
}

export async function createNode(
  env: Env,
  log: Log,
  { identify, isStandalone = false }: NodeOptions = {},
): Promise<Node> {
  const settings = readNodeSettings(env);
  const db = new Database(settings.database, log);
  const feed = new Feed(db, log);
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const startTasks: (() => void | Promise<void>)[] = [];
  const startChecks: typeof startTasks = [];
  const stopTasks: typeof startTasks = [];
  return {
    runtime: {
      env,
      settings,
      log,
      db,
      feed,
      auth: new Authenticator(settings, createVerifier(settings.tokens, log), identify),
      texts: new InboxTexts(db, env, log),
      sockets: new SocketCounter(settings),
      stopping: stopping.signal,
      isStandalone,
      beforeStart: (check) => void startChecks.push(check),
      onStart: (task) => void startTasks.push(task),
      onStop: (task) => void stopTasks.push(task),
    },

    async start() {
      await db.connect();
      await migrateAtStart(settings.database, log, stopping.signal);
      await refuseRowSecurity(db.sql);
      for (const check of startChecks) await check();
      await feed.start();
      for (const task of startTasks) void task();
    },

    async stop() {
      if (stopping.signal.aborted) return;
      stopping.abort();
      const finished = new AbortController();
      const tasks = Promise.allSettled([feed.stop(), ...stopTasks.map(async (task) => task())]);
      await Promise.race([tasks, pause(STOP_TASKS_TIMEOUT_MS, finished.signal)]);
      finished.abort();
    },
  };
}
