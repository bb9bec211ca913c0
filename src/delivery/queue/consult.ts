// Adds to a delivery's facts what only the app's code knows: who its recipient is, whether its rows pass their schemas, and who reads them.
import { boundedRow } from "../../messages/bounded-row.ts";
import { addressesOf, callCode, type Definitions } from "../../messages/definitions.ts";
import { dig, textOf } from "../../messages/json.ts";
import { redact } from "../../messages/mask.ts";
import { hashOfAudience } from "../../messages/templates/audience.ts";
import { tenantOf } from "../../messages/tenant.ts";
import { codeOf, messageOf } from "../../shared/errors.ts";
import { profileOf } from "./composer.ts";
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

/** With exactly one address to stand in, it is enough to learn a renderer's `address` when the message is rendered. */
function needsAddress(row: Row, { recipient, routes }: Delivery, { channel, definitions }: Sources): boolean {
  const [first, ...others] = [...routes, ...(row.answers?.routes ?? [])];
  return (
    recipient !== null && definitions.renders(row.type, channel) && (!first || first.isDisabled || others.length > 0)
  );
}

async function askRenderer(row: Row, delivery: Delivery, { tenants }: Shared, sources: Sources): Promise<void> {
  const { channel, definitions, store } = sources;
  const { recipient, locale, tenant, isRouted, rowCount } = delivery;
  const mayPart = rowCount > 1 && !isRouted;
  try {
    await callCode("The renderer", store.codeTimeoutMs, async () => {
      const notification = boundedRow(row.json ?? "{}");
      if (!mayPart && !needsAddress(row, delivery, sources)) return definitions.dataOf(notification);
      const reading = {
        recipient,
        profile: profileOf(delivery),
        locale: locale ?? "",
        tenant: tenantOf(tenant, tenants?.[tenant ?? ""]),
      };
      const readers = await definitions.readersOf(notification, channel, reading);
      Object.assign(row, { address: textOf(readers.address), audience: mayPart ? hashOfAudience(readers) : undefined });
    });
  } catch (fault) {
    if (codeOf(fault) === "data_invalid") row.dataFault = redact(messageOf(fault), []);
    // The row goes alone, and meets the fault again when it is rendered.
    else if (mayPart) row.audience = row.id;
  }
}

/** Never rejects. Like the hooks, the code is asked only about rows that can get as far as their step. */
export async function consult(delivery: Delivery, shared: Shared, sources: Sources): Promise<Delivery> {
  const asked = delivery.rows.filter(({ answers }) => answers && !answers.isDeclined);
  await findRecipient(delivery, asked, shared, sources);
  const open = asked.filter((row) =>
    delivery.digestKey === null ? needsAddress(row, delivery, sources) : sources.definitions.has(row.type),
  );
  await Promise.all(open.map((row) => askRenderer(row, delivery, shared, sources)));
  return delivery;
}
