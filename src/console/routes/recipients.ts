import { Type } from "typebox";
import type { TypedApp } from "../../http/recipient-routes.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { declareAction } from "../actions.ts";
import { maskDelivery, maskRoute } from "../masks.ts";
import type { InboxItem, LookUp, RecipientProfile } from "../shapes.ts";
import type { SocketSurvey } from "../socket-survey.ts";
import { sqlText } from "../sql-text.ts";
import { Name, recipientFields } from "./inputs.ts";
import { After, type Keyed, pageOf, ROWS_TO_READ } from "./paging.ts";

const Address = Type.String({ minLength: 1, maxLength: 2048 });

export function declareRecipientRoutes(app: TypedApp, runtime: Runtime, survey: SocketSurvey): void {
  const { db } = runtime;
  const schema = { querystring: Type.Object({ ...recipientFields, after: After }) };

  // A POST, since an address may be a credential, and proxies log what is in a URL.
  const body = Type.Object({ text: Address, notifiable_type: recipientFields.notifiable_type });
  app.post("/look-up", { schema: { body } }, async ({ body: { text, notifiable_type } }): Promise<LookUp> => {
    const [{ found }] = await db.sqlFor("console")<[{ found: LookUp }]>`
      select pgbell.console_look_up(${notifiable_type}, ${text}) as found`;
    return { ...found, deliveries: found.deliveries.map(maskDelivery) };
  });

  app.get("/recipient", { schema }, async ({ query }): Promise<RecipientProfile> => {
    const [{ profile }] = await db.sqlFor("console")<[{ profile: RecipientProfile }]>`
      select pgbell.console_recipient(${query.notifiable_type}, ${query.notifiable_id}) as profile`;
    return { ...profile, routes: profile.routes.map(maskRoute) };
  });

  app.get("/connections", { schema }, ({ query }) =>
    survey.ask({ type: query.notifiable_type, id: query.notifiable_id }),
  );

  app.get("/notifications", { schema }, async ({ query: { notifiable_type, notifiable_id, after = null } }) => {
    const rows = await db.sqlFor("console")<{ item: Keyed<InboxItem> }[]>`
      select pgbell.console_notifications(${notifiable_type}, ${notifiable_id}, ${after}, ${ROWS_TO_READ}) as item`;
    return pageOf(rows.map(({ item }) => ({ ...item, deliveries: item.deliveries.map(maskDelivery) })));
  });
}

export function declareRecipientActions(app: TypedApp, runtime: Runtime): void {
  declareAction(app, runtime, {
    route: "POST /routes/enable",
    body: Type.Object({ ...recipientFields, channel: Name, address: Address, address_sha256: Type.Optional(Name) }),
    statement({ notifiable_id, notifiable_type, channel, address, address_sha256 }) {
      const isAddress = address_sha256
        ? sqlText`encode(sha256(convert_to(address, 'UTF8')), 'hex') = ${address_sha256}`
        : sqlText`address = ${address}`;
      // A trigger lifts the block of a route that is enabled. An address without a route must not get one.
      return sqlText`with route as (
  update pgbell.routes set disabled_at = null, disabled_reason = null
  where notifiable_id = ${notifiable_id} and notifiable_type = ${notifiable_type} and channel = ${channel} and ${isAddress}
  returning channel
), block as (
  delete from pgbell.blocks where channel = ${channel} and ${isAddress} and not exists (select from route) returning channel
)
select channel from route union all select channel from block`;
    },
    answer: (rows) => ({ enabled: rows.length }),
    logged: ["Enabled an address", "notifiable_type", "notifiable_id", "channel"],
  });

  declareAction(app, runtime, {
    route: "POST /recipient/export",
    body: Type.Object(recipientFields),
    // As text, so that no number is rounded.
    statement: ({ notifiable_id, notifiable_type }) =>
      sqlText`select pgbell.export_recipient(${notifiable_id}, notifiable_type => ${notifiable_type})::text as json`,
    answer: ([exported]: { json: string }[]) => exported,
    isLong: true,
    logged: ["Exported a recipient", "notifiable_type", "notifiable_id"],
  });

  declareAction(app, runtime, {
    route: "DELETE /recipient",
    body: Type.Object(recipientFields),
    statement: ({ notifiable_id, notifiable_type }) =>
      sqlText`select pgbell.forget_recipient(${notifiable_id}, notifiable_type => ${notifiable_type}) as deleted`,
    answer: ([result]: { deleted: string }[]) => ({ deleted: Number(result?.deleted) }),
    isLong: true,
    logged: ["Erased a recipient", "notifiable_type", "notifiable_id"],
  });
}
