// `send` only calls notify(), notify_many() or publish(), so that every other way to send stays equal to it.
import { messageOf, PgbellError } from "../shared/errors.ts";
import { isJsonObject } from "../shared/json.ts";
import { DEFAULT_RECIPIENT_TYPE, MAX_ID_LENGTH } from "../shared/recipient.ts";
import { type Database, selectCount } from "./clients.ts";
import { invalidData, parseData } from "./schema.ts";
import type { AnyDefinition } from "./types.ts";

export type Id = string | number | bigint;

export type Audience =
  | { /** One recipient, or many. */ to: Id | readonly Id[]; topic?: never; thread?: never }
  | { /** All who follow it. */ topic: string; to?: never /** The label in "Unfollow ENG-12". */; thread?: string };

export interface SendOptions {
  /** A second send with this key updates the recipient's row. */
  dedupeKey?: string;
  /** Counts the sends with one `dedupeKey`, as in "Ada and 4 others". */
  group?: boolean;
  /** With `group`: keeps the data of the last so many sends, up to 20, in `data.items`. */
  items?: number;
  /** A repeat changes the row without ringing again. */
  quiet?: boolean;
  /** The id of who caused it, and so is left out. */
  actor?: Id | null;
  /** Others who are left out, as when they get a mention instead. */
  except?: readonly Id[];
  /** Fills the column that `pgbell.set_tenant_column` has named. */
  tenant?: Id | null;
  /** The side channels, in place of the definition's. */
  via?: readonly string[];
  batchId?: Id;
  notifiableType?: string;
  /** Values for other columns of the table, such as `deliver_at`. */
  columns?: Record<string, unknown>;
}

type Given = Audience & SendOptions & { data?: unknown };

const MAX_ITEMS = 20;
const MAX_EXCEPT = 10_000;
const KEYS = [
  ...["to", "topic", "data", "dedupeKey", "actor", "via", "batchId", "notifiableType", "columns"],
  ...["group", "quiet", "items", "except", "thread", "tenant"],
];
/** NUL, and half of a surrogate pair, as `JSON.stringify` writes them. Postgres refuses both. */
const UNSTORABLE = /(?<!\\)(?:\\\\)*\\u(?:0000|d[89a-f])/;

function invalidSend(message: string, hint: string): PgbellError {
  return new PgbellError("send_invalid", message, { hint });
}

function idText(id: unknown): string {
  const isId = typeof id === "string" || typeof id === "bigint" || Number.isSafeInteger(id);
  const text = String(id);
  if (isId && text !== "" && text.length <= MAX_ID_LENGTH && !text.includes("\0")) return text;
  throw invalidSend(
    `${JSON.stringify(text.slice(0, 64))} cannot be an id.`,
    `Give a text of 1 to ${MAX_ID_LENGTH} characters, a bigint, or a whole number below 2^53.`,
  );
}

const arrayText = (items: readonly string[]): string =>
  `{${items.map((item) => `"${item.replace(/["\\]/g, "\\$&")}"`)}}`;

function sortKeys(_key: string, value: unknown): unknown {
  return isJsonObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}

/** A node parses the stored JSON again for the renderers, so that must give what was sent. */
async function storedData(type: string, { data: schema, actions }: AnyDefinition, given: unknown): Promise<string> {
  const output = await parseData(type, schema, given);
  const buttons = Object.entries(actions ?? {}).map(([id, { label, style }]) => ({ id, label, style }));
  try {
    const others = isJsonObject(output) && Array.isArray(output.actions) ? output.actions : [];
    const links = others.filter((other) => !buttons.some(({ id }) => id === other?.id));
    const data = buttons.length > 0 && isJsonObject(output) ? { ...output, actions: [...buttons, ...links] } : output;
    const json = JSON.stringify(data);
    if (json.includes("\\u") && UNSTORABLE.test(json)) throw new Error("Postgres takes no NUL and no half of an emoji");
    const again = await parseData(type, schema, JSON.parse(json));
    if (JSON.stringify(again) === json || JSON.stringify(again, sortKeys) === JSON.stringify(data, sortKeys))
      return json;
    throw new Error("the schema changes its own output again");
  } catch (cause) {
    throw invalidData(
      type,
      `cannot be stored as JSON and read back: ${messageOf(cause).replace(/\.$/, "")}`,
      "Use a schema that takes its own output as JSON, such as z.coerce.date() in place of z.date().",
      cause,
    );
  }
}

function defaultVia({ channels = {} }: AnyDefinition): string[] {
  return Object.keys(channels).filter((name) => name !== "inbox" && channels[name]?.byDefault !== false);
}

function checkKeys(given: Given): void {
  const unknown = Object.keys(given).find((key) => !KEYS.includes(key));
  if (unknown) throw invalidSend(`send has no option "${unknown}".`, `It takes ${KEYS.join(", ")}.`);
  if ((given.to !== undefined) === (typeof given.topic === "string")) {
    throw invalidSend("send needs either `to` or `topic`.", "Give an id or a list of ids as `to`, or else a topic.");
  }
  if (given.group && given.dedupeKey === undefined) {
    throw invalidSend("A group needs a dedupeKey.", 'Pass the key that its sends share, such as "post:7".');
  }
}

function jsonOf(values: Record<string, unknown>): string | undefined {
  const json = JSON.stringify(values, (_, value) => (typeof value === "bigint" ? `${value}` : value));
  return json === "{}" ? undefined : json;
}

/** The SQL functions' `options`. They would refuse the same, but that would abort the caller's transaction. */
function optionsOf({ group, quiet, items, except, thread, topic }: Given): Record<string, unknown> {
  if (items !== undefined && !(group && Number.isInteger(items) && items >= 1 && items <= MAX_ITEMS)) {
    throw invalidSend(
      `items is not a whole number from 1 to ${MAX_ITEMS}, or the send is no group.`,
      "Write { group: true, items: 5 }.",
    );
  }
  if (except !== undefined && !(Array.isArray(except) && except.length <= MAX_EXCEPT)) {
    throw invalidSend("except is not a list of up to 10,000 ids.", "Write { except: [7, 9] }.");
  }
  if (thread !== undefined && !(topic && typeof thread === "string" && /^[^\0\p{Surrogate}]{1,255}$/u.test(thread))) {
    throw invalidSend(
      "thread is not a label of 1 to 255 characters, or the send has no topic.",
      'With `to`, set data.thread to { topic: "issue:12", label: "ENG-12" }.',
    );
  }
  return {
    group: group || undefined,
    quiet: quiet || undefined,
    items,
    thread,
    except: except?.length ? except.map(idText) : undefined,
  };
}

/** The function to call, and its arguments that say who gets the row. */
function audienceOf({ to, topic, actor, notifiableType }: Given): [name: string, Record<string, string | undefined>] {
  const actorId = actor === undefined || actor === null ? undefined : idText(actor);
  if (typeof topic === "string") return ["publish", { topic, actor: actorId, actor_type: notifiableType }];
  const ids = [to]
    .flat()
    .map(idText)
    .filter((id) => id !== actorId);
  return Array.isArray(to) || ids.length === 0
    ? ["notify_many", { notifiable_ids: arrayText(ids), notifiable_type: notifiableType }]
    : ["notify", { notifiable_id: ids[0], notifiable_type: notifiableType }];
}

/** For the arguments that are no texts. */
const CASTS: Readonly<Record<string, string>> = {
  ...{ notifiable_ids: "::text[]", via: "::text[]", batch_id: "::bigint" },
  ...{ data: "::jsonb", columns: "::jsonb", options: "::jsonb" },
};

export async function send(db: Database, type: string, definition: AnyDefinition, given: Given): Promise<number> {
  checkKeys(given);
  const [name, audience] = audienceOf(given);
  const tenant = given.tenant === undefined || given.tenant === null ? undefined : idText(given.tenant);
  const all = {
    ...audience,
    type,
    data: await storedData(type, definition, given.data === undefined ? {} : given.data),
    via: arrayText(given.via ?? defaultVia(definition)),
    dedupe_key: given.dedupeKey,
    batch_id: given.batchId?.toString(),
    columns: jsonOf({ ...given.columns, pgbell_tenant: tenant }),
    options: jsonOf(optionsOf(given)),
  };
  const values: string[] = [];
  const list = Object.entries(all).flatMap(([argument, value]) =>
    value === undefined || value === null
      ? []
      : `${argument} => $${values.push(String(value))}::text${CASTS[argument] ?? ""}`,
  );
  const call = `pgbell.${name}(${list.join(", ")})`;
  return selectCount(db, `select (${name === "notify" ? `${call} is not null` : call})::integer as written`, values);
}

export interface FollowOptions {
  notifiableType?: string;
}

function changeFollowers(statement: string) {
  return async (db: Database, topic: string, ids: Id | readonly Id[], options: FollowOptions = {}): Promise<number> => {
    const values = [topic, options.notifiableType ?? DEFAULT_RECIPIENT_TYPE, arrayText([ids].flat().map(idText))];
    return selectCount(
      db,
      `with changed as (${statement} returning 1) select count(*)::integer as changed from changed`,
      values,
    );
  };
}

/** Subscribes recipients to a topic. Answers how many did not follow it yet. */
export const follow = changeFollowers(
  // In one order, so that two calls cannot deadlock.
  `insert into pgbell.subscriptions (topic, notifiable_type, notifiable_id)
  select $1::text, $2::text, id from unnest($3::text::text[]) id order by id on conflict do nothing`,
);

/** Deletes their subscriptions to a topic. Answers how many there were. */
export const unfollow = changeFollowers(
  "delete from pgbell.subscriptions where topic = $1::text and notifiable_type = $2::text and notifiable_id = any ($3::text::text[])",
);
