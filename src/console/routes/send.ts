import { Type } from "typebox";
import type { TypedApp } from "../../http/recipient-routes.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { declareAction } from "../actions.ts";
import { checkChannelsAreOn } from "../channel-names.ts";
import { namedArguments, sqlText } from "../sql-text.ts";
import { checkedJson, messageFields, Name, recipientFields } from "./inputs.ts";

export function declareSendingRoutes(app: TypedApp, runtime: Runtime): void {
  declareAction(app, runtime, {
    route: "POST /notifications",
    body: Type.Object({ ...recipientFields, ...messageFields }),
    async statement({ notifiable_id, notifiable_type, type, data, via }) {
      await checkChannelsAreOn(runtime.db, via);
      return sqlText`select pgbell.notify(${notifiable_id}, ${type}, ${checkedJson(data)}${namedArguments({ notifiable_type, via })}) as id`;
    },
    // `id` is null if the recipient has muted the inbox for this type.
    answer: ([sent]: { id: string | null }[]) => sent,
    logged: ["Sent a notification", "notifiable_type", "notifiable_id", "type"],
  });

  declareAction(app, runtime, {
    route: "POST /events",
    body: Type.Object({ channel: Name, event: Name, data: Type.String() }),
    statement: ({ channel, event, data }) =>
      sqlText`select coalesce((select subscription_count from pgbell.occupied_channels where channel = ${channel}), 0) as subscribers
from pgbell.broadcast(${channel}, ${event}, ${checkedJson(data)})`,
    answer: ([sent]: { subscribers: number }[]) => sent,
    logged: ["Sent an event", "channel", "event"],
  });
}
