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
/** A second click waits this long for the first one's function. */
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

/** Answers the row afterwards, or undefined if this node has no function to run for it. */
export async function runCodeAction(runtime: Runtime, click: Click): Promise<string | undefined> {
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

  async function begin(deadline: number): Promise<Begun | undefined> {
    const [begun] = await sql<Begun[]>`
      select * from pgbell.begin_action(${recipient.type}, ${recipient.id}, ${id}, ${action}, ${options}::text::jsonb,
        ${JSON.stringify(types)}::text::jsonb, ${holder}, make_interval(secs => ${LEASE_SECONDS}))`;
    if (!begun || begun.is_held) return begun;
    if (performance.now() > deadline || stopping.aborted) {
      const hint = "Fetch the row again shortly.";
      throw new PgbellError("action_refused", "An action is still being carried out.", { hint, status: 409 });
    }
    await pause(POLL_MS);
    return begin(deadline);
  }

  const begun = await begin(performance.now() + PATIENCE_MS);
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
