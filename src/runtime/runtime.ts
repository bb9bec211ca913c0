import type { Authenticator } from "../auth/authenticator.ts";
import type { Env } from "../config/env.ts";
import type { NodeSettings } from "../config/node.ts";
import type { Database } from "../db/database.ts";
import type { Feed } from "../feed/feed.ts";
import type { Definitions } from "../messages/definitions.ts";
import type { InboxTexts } from "../messages/inbox-texts.ts";
import type { Log } from "../shared/log.ts";
import type { Shift } from "./shift.ts";
import type { SocketCounter } from "./socket-limits.ts";

/** What the features of a node share. */
export interface Runtime extends Shift {
  /** The environment, with the plugin's options laid over it. */
  env: Env;
  settings: NodeSettings;
  log: Log;
  db: Database;
  feed: Feed;
  auth: Authenticator;
  definitions: Definitions;
  texts: InboxTexts;
  sockets: SocketCounter;
  /** False where the process may freeze between requests. Then the node's `onStart` tasks never run, and drains do the work. */
  background: boolean;
  /** False inside a host app, whose server and root path are its own. */
  isStandalone: boolean;
  /** Runs once the database is migrated, before changes flow. If it rejects, the node does not start. */
  beforeStart(check: () => Promise<void>): void;
  /** For work that goes on between the runs of its job. `setUp` gets a runtime that stops with the shift. */
  inEachShift(setUp: (runtime: Runtime) => void): void;
}

/** Refuses at once while the database is known to be away, where a query would wait for a timeout. */
export function requireDatabase({ feed }: Runtime): void {
  if (feed.problem?.code === "database_unavailable") throw feed.problem;
}
