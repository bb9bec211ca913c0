// Adds to a delivery's facts what only the app's code knows: who its recipient is, and whether a digest's rows pass their schemas.
import { boundedRow } from "../../messages/bounded-row.ts";
import { addressesOf, callCode, type Definitions } from "../../messages/definitions.ts";
import { dig } from "../../messages/json.ts";
import { redact } from "../../messages/mask.ts";
import { codeOf, messageOf } from "../../shared/errors.ts";
import type { Delivery, Row, Shared } from "./facts.ts";
import type { QueueStore } from "./store.ts";

interface Sources {
  channel: string;
  definitions: Definitions;
  store: QueueStore;
}

/** The addresses join those of `route_for`, and a failure counts as a hook's does. */
async function findRecipient(delivery: Delivery, asked: Row[], { now }: Shared, sources: Sources): Promise<void> {
  const { channel, definitions, store } = sources;
  const { recipient, zoneless } = delivery;
  if (!recipient || !definitions.findsRecipients || asked.length === 0) return;
  try {
    const found = await callCode("recipient()", store.codeTimeoutMs, () => definitions.findRecipient(recipient));
    if (!found) return;
    if (zoneless && found.timezone) {
      Object.assign(delivery, await store.timesInZone(recipient, found.timezone, now, zoneless.digestsAfter));
    }
    Object.assign(delivery, { found, locale: delivery.locale ?? found.locale ?? null });
    const routes = addressesOf(found, channel).map((address) => ({ address, options: {} }));
    for (const row of asked) row.answers = { ...row.answers, routes: [...(row.answers?.routes ?? []), ...routes] };
  } catch (fault) {
    const error = redact(messageOf(dig(fault, "cause") ?? fault), []);
    for (const row of asked) row.answers = { failed: "recipient()", error };
  }
}

async function checkData(row: Row, { definitions, store }: Sources): Promise<void> {
  try {
    await callCode("The schema", store.codeTimeoutMs, () => definitions.dataOf(boundedRow(row.json ?? "{}")));
  } catch (fault) {
    // Any other fault is met again when the message is rendered.
    if (codeOf(fault) === "data_invalid") row.dataFault = redact(messageOf(fault), []);
  }
}

/** Never rejects. Like the hooks, the code is asked only about rows that can get as far as their step. */
export async function consult(delivery: Delivery, shared: Shared, sources: Sources): Promise<Delivery> {
  const asked = delivery.rows.filter(({ answers }) => answers && !answers.isDeclined);
  const digested = delivery.digestKey === null ? [] : asked.filter(({ type }) => sources.definitions.has(type));
  await Promise.all([
    findRecipient(delivery, asked, shared, sources),
    ...digested.map((row) => checkData(row, sources)),
  ]);
  return delivery;
}
