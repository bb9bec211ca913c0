import { helpersFor, startWorker, testChannel } from "../delivery/queue/harness.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { tokenFor } from "../support/tokens.ts";

const PUBLIC_URL = "https://bell.example";

/** A database whose tenant column is `org_id`, a node for requests, and one that sends on `mail`, `slack` and `fcm`. */
export async function startWorkspaces() {
  const db = await createDatabase();
  const { sql } = db;
  await sql.unsafe("alter table notifications add org_id bigint; select pgbell.set_tenant_column('org_id')");
  const [mail, slack, fcm] = ["mail", "slack", "fcm"].map(testChannel);
  await startWorker(db, {
    channels: [mail, slack, fcm],
    publicUrl: PUBLIC_URL,
    appName: "Tracker",
    appUrl: "https://app.example",
  });
  const node = await startNode(db, { PGBELL_DELIVERY_CHANNELS: "none" });
  return {
    ...{ db, sql, node, mail, slack, fcm, ...helpersFor(db) },
    walled: (who, org_id) => tokenFor(who, { pgbell_scope: { org_id } }),
    /** A link of a message, at the node that is running. */
    local: (url) => url.replace(PUBLIC_URL, node.url),
    async notify(who, org_id, { type = "test", data = {}, key = null, via = null, options = {} } = {}) {
      const [{ id }] =
        await sql`select pgbell.notify(${who}::text, ${type}, ${sql.json(data)}, ${key}, via => ${via}::text[],
        columns => ${sql.json(org_id === null ? {} : { org_id })}, options => ${sql.json(options)}) as id`;
      return id;
    },
  };
}

export const rowsOf = (message) => message.notifications.map(({ value }) => value);
