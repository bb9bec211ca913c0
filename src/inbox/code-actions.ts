// Runs an action that the app has defined as a function, never twice at once for a row, on any node.
import { randomUUID } from "node:crypto";
import type { Identity } from "../auth/identity.ts";
import { boundedRow } from "../messages/bounded-row.ts";
import { dig } from "../messages/json.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";
import { pause } from "../shared/timers.ts";

/** After a node's crash, the action can be taken again this much later. */
const LEASE_SECONDS = 10;
const RENEWAL_MS = 2000;
/** A click waits this long for its function, and for that of an earlier click. */
const PATIENCE_MS = 30_000;
const POLL_MS = 100;

export interface Click {
  identity: Identity;
  id: string;
  action: string;
  /** The caller's scope, as the SQL functions' options. */
  options: string;
}

interface Begun {
  is_held: boolean;
  document: string;
  former_item: string;
}

/** Only a `PgbellError` that the app throws is meant for the user. It is known by name, since the app may bundle its own copy. */
function toRefusal({ log }: Runtime, action: string, err: unknown): PgbellError {
  const isForUser = dig(err, "name") === "PgbellError" && dig(err, "code") !== "data_invalid";
  if (!isForUser) log.error({ err, action }, "The function of an action failed");
  return new PgbellError("action_refused", isForUser ? messageOf(err) : "The action could not be carried out.", {
    hint: isForUser ? "The notification is unchanged." : "The notification is unchanged. The node's log has the cause.",
    status: 409,
  });
}

function stillRunning(): PgbellError {
  const hint = "Fetch the row again shortly.";
  return new PgbellError("action_refused", "An action is still being carried out.", { hint, status: 409 });
}

/** Waits for the row's lease until `patience` aborts, and then holds it for as long as the function takes. */
async function carryOut(runtime: Runtime, click: Click, patience: AbortSignal): Promise<string | undefined> {
  const { definitions, db, stopping } = runtime;
  const { identity, id, action, options } = click;
  const { recipient, claims } = identity;
  const types = definitions.typesWithAction(action);
  if (types.length === 0) return undefined;
  const sql = db.sqlFor(recipient);
  const holder = randomUUID();
  const hold = (seconds: number): Promise<unknown> =>
    // A lease that is not renewed or ended runs out.
    sql`select pgbell.hold_action(${id}, ${holder}, make_interval(secs => ${seconds}))`.catch(() => undefined);

  async function begin(): Promise<Begun | undefined> {
    if (patience.aborted) throw stillRunning();
    const [begun] = await sql<Begun[]>`
      select * from pgbell.begin_action(${recipient.type}, ${recipient.id}, ${id}, ${action}, ${options}::text::jsonb,
        ${JSON.stringify(types)}::text::jsonb, ${holder}, make_interval(secs => ${LEASE_SECONDS}))`;
    if (!begun || begun.is_held) return begun;
    if (stopping.aborted) throw stillRunning();
    await pause(POLL_MS);
    return begin();
  }

  const begun = await begin();
  if (!begun) return undefined;
  const renewal = setInterval(() => void hold(LEASE_SECONDS), RENEWAL_MS).unref();
  try {
    await definitions.run(action, boundedRow(begun.document), recipient, claims).catch((error: unknown) => {
      throw toRefusal(runtime, action, error);
    });
    const [{ item }] = await sql<[{ item: string }]>`
      select pgbell.end_action(${recipient.type}, ${recipient.id}, ${id}, ${action}, ${options}::text::jsonb,
        ${begun.former_item}) as item`;
    return item;
  } finally {
    clearInterval(renewal);
    await hold(0);
  }
}

/**
 * Answers the row afterwards, or undefined if this node has no function to run for it. A function cannot be stopped, so
 * one that outlasts its click keeps the row, and is still recorded when it ends.
 */
export function runCodeAction(runtime: Runtime, click: Click): Promise<string | undefined> {
  const patience = AbortSignal.timeout(PATIENCE_MS);
  return new Promise((resolve, reject) => {
    patience.onabort = () => reject(stillRunning());
    carryOut(runtime, click, patience).then(resolve, reject);
  });
}
