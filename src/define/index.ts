// pgbell/define. Apps import it everywhere, so it takes nothing from the server, and nothing from Node.
import { PgbellError } from "../shared/errors.ts";
import type { Row } from "../shared/row.ts";
import { checkDefinitions } from "./check.ts";
import type { Database } from "./clients.ts";
import { type Audience, follow, type SendOptions, send, unfollow } from "./send.ts";
import type { AnyDefinition, AnyNotifications, DataOf, DefineOptions, Definition, GivenData, Stored } from "./types.ts";

export type { DefaultData, Row } from "../shared/row.ts";
export type { Actor, Button, OwnData, Schema } from "./schema.ts";
export type { Audience, FollowOptions, Id } from "./send.ts";
export type {
  ActionContext,
  DigestContext,
  InboxWords,
  MessageWords,
  Notification,
  Reader,
  RecipientDetails,
  RenderContext,
  Tenant,
} from "./types.ts";
export { type AnyNotifications, type Database, type DefineOptions, type Definition, PgbellError, type SendOptions };

/** `data` may be left out only where the schema needs no key. */
type DataOption<Data> = Record<never, never> extends Data ? { data?: Data } : { data: Data };

/** `Schemas` has each type's schema. The functions need no `this`. */
export interface Notifications<Schemas> extends AnyNotifications {
  readonly definitions: { readonly [Type in keyof Schemas]: Definition<Schemas[Type]> };
  /** Writes the rows on `db`, so nothing is sent unless its transaction commits. Answers how many it wrote. */
  send<Type extends keyof Schemas & string>(
    db: Database,
    type: Type,
    options: Audience & SendOptions & DataOption<GivenData<Schemas[Type]>>,
  ): Promise<number>;
  follow: typeof follow;
  unfollow: typeof unfollow;
}

/** The union of the rows that browsers get, for the client's and the hooks' type parameter. */
export type NotificationOf<Defined, Columns = unknown> =
  Defined extends Notifications<infer Schemas>
    ? {
        [Type in keyof Schemas & string]: Omit<Row, "type" | "data"> &
          Columns & { type: Type; data: Stored<DataOf<Schemas[Type]>> };
      }[keyof Schemas & string]
    : never;

/** Declares an app's notifications: for each type its data, its rules, its words on each channel, and its actions. */
export function defineNotifications<Schemas>(
  types: { [Type in keyof Schemas]: Definition<Schemas[Type]> },
  options: DefineOptions = {},
): Notifications<Schemas> {
  const definitions = checkDefinitions(types, options) as typeof types;
  return {
    definitions,
    recipient: options.recipient,
    follow,
    unfollow,
    async send(db, type, given) {
      if (Object.hasOwn(definitions, type)) return send(db, type, definitions[type] as AnyDefinition, given ?? {});
      throw new PgbellError("type_unknown", `The type "${type}" is not defined.`, {
        hint: "Check its spelling, or add it to defineNotifications.",
      });
    },
  };
}
