import { createHash } from "node:crypto";
import { type Static, Type } from "typebox";
import type { TypedApp } from "../../http/recipient-routes.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { PgbellError } from "../../shared/errors.ts";
import { declareAction } from "../actions.ts";
import { checkChannelsAreOn } from "../channel-names.ts";
import type { RecipientList } from "../recipient-list.ts";
import type { Audience, SentCampaign } from "../shapes.ts";
import { namedArguments, SqlText, sqlText } from "../sql-text.ts";
import { checkedJson, messageFields, Name, recipientFields } from "./inputs.ts";

/** Room for the largest list, in base64. */
const bodyLimit = 12 * 2 ** 20;

const Campaign = Type.Object({
  name: Name,
  ...messageFields,
  topic: Type.Optional(Name),
  /** The bytes of a file, in base64. */
  list: Type.Optional(Type.String()),
  /** Of the list's ids, where it does not say. */
  notifiable_type: recipientFields.notifiable_type,
});
type Campaign = Static<typeof Campaign>;

/** Undefined for a campaign to a topic. */
async function listOf({ topic, list, notifiable_type }: Campaign): Promise<RecipientList | undefined> {
  if ((topic === undefined) === (list === undefined)) {
    throw new PgbellError("audience_invalid", "A campaign goes either to a topic or to a list.", {
      hint: "Give one of the two.",
    });
  }
  if (list === undefined) return undefined;
  const { readRecipientList } = await import("../recipient-list.ts");
  return readRecipientList(Buffer.from(list, "base64"), notifiable_type);
}

/**
 * One statement, so that the batch and all its rows are stored together or not at all. The batch keeps a hash of the
 * campaign, so sending it again, as after a lost answer, stores nothing, even while the first send still runs.
 */
function statementOf({ name, topic, type, data, via }: Campaign, list: RecipientList | undefined): SqlText {
  const campaign = JSON.stringify([name, topic, type, checkedJson(data), via, list?.kinds, list?.ids]);
  const hash = createHash("sha256").update(campaign).digest("base64url");
  const batch = sqlText`with batch as (
  insert into pgbell.batches (name, campaign_hash) values (${name}, ${hash}) on conflict (campaign_hash) do nothing returning id
)`;
  const message = sqlText`${type}, ${checkedJson(data)}${namedArguments({ via })}, batch_id => batch.id`;
  if (!list) {
    return sqlText`${batch}
select batch.id, pgbell.publish(${topic}, ${message}) as stored
from batch`;
  }
  const idsByKind = new Map(list.kinds.map((kind): [string, string[]] => [kind, []]));
  for (const [index, id] of list.ids.entries()) idsByKind.get(list.kinds[index] ?? "")?.push(id);
  const rows = [...idsByKind].map(([kind, ids]) => sqlText`(${kind}, ${ids})`.text);
  return sqlText`${batch}
select batch.id, sum(pgbell.notify_many(listed.ids, ${message}, notifiable_type => listed.kind)) as stored
from batch, (values ${new SqlText(rows.join(", "))}) listed (kind, ids)
group by batch.id`;
}

export function declareCampaignRoutes(app: TypedApp, runtime: Runtime): void {
  app.post("/audience", { schema: { body: Campaign }, bodyLimit }, async ({ body }): Promise<Audience> => {
    await checkChannelsAreOn(runtime.db, body.via);
    const list = await listOf(body);
    const [{ audience }] = await runtime.db.sqlFor("console")<[{ audience: Audience }]>`
      select pgbell.console_audience(${body.type}, ${body.via ?? null}::text[], ${body.topic ?? null},
        ${list?.kinds ?? []}::text[], ${list?.ids ?? []}::text[]) as audience`;
    return { ...audience, notes: list?.notes ?? [] };
  });

  declareAction(app, runtime, {
    route: "POST /campaigns",
    body: Campaign,
    bodyLimit,
    async statement(campaign) {
      await checkChannelsAreOn(runtime.db, campaign.via);
      return statementOf(campaign, await listOf(campaign));
    },
    answer([sent]: Record<keyof SentCampaign, string>[]) {
      if (sent) return { id: String(sent.id), stored: Number(sent.stored) };
      throw new PgbellError("campaign_already_sent", "This campaign has already been sent, so nobody got it again.", {
        hint: "It is listed under Batches. To send the same message once more, give it another name.",
        status: 409,
      });
    },
    isLong: true,
    logged: ["Sent a campaign", "name", "type", "topic"],
  });
}
