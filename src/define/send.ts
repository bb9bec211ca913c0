// `send` only calls notify(), notify_many() or publish(), so that every other way to send stays equal to it.
import { messageOf, PgbellError } from "../shared/errors.ts";
import { DEFAULT_RECIPIENT_TYPE, MAX_ID_LENGTH } from "../shared/recipient.ts";
import { type Database, selectCount } from "./clients.ts";
import { invalidData, isRecord, parseData } from "./schema.ts";
import type { AnyDefinition } from "./types.ts";

export type Id = string | number | bigint;

export type Audience =
  | { /** One recipient, or many. */ to: Id | readonly Id[]; topic?: never }
  | { /** All who follow it. */ topic: string; to?: never };

export interface SendOptions {
  /** A second send with this key updates the recipient's row. */
  dedupeKey?: string;
  /** Counts the sends with one `dedupeKey`, as in "Ada and 4 others". */
  group?: boolean;
  /** A repeat changes the row without ringing again. */
  quiet?: boolean;
  /** The id of who caused it, and so is left out. */
  actor?: Id | null;
  /** The side channels, in place of the definition's. */
  via?: readonly string[];
  batchId?: Id;
  notifiableType?: string;
  /** Values for other columns of the table, such as `deliver_at`. */
  columns?: Record<string, unknown>;
}

type Given = Audience & SendOptions & { data?: unknown };

/** These go into the SQL functions' `options` under the same names. */
const SQL_OPTIONS = ["group", "quiet"] as const;
const KEYS = [
  ...["to", "topic", "data", "dedupeKey", "actor", "via", "batchId", "notifiableType", "columns"],
  ...SQL_OPTIONS,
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
  return isRecord(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
}

/** A node parses the stored JSON again for the renderers, so that must give what was sent. */
async function storedData(type: string, { data: schema, actions }: AnyDefinition, given: unknown): Promise<string> {
  const output = await parseData(type, schema, given);
  const buttons = Object.entries(actions ?? {}).map(([id, { label, style }]) => ({ id, label, style }));
  try {
    const others = isRecord(output) && Array.isArray(output.actions) ? output.actions : [];
    const links = others.filter((other) => !buttons.some(({ id }) => id === other?.id));
    const data = buttons.length > 0 && isRecord(output) ? { ...output, actions: [...buttons, ...links] } : output;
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
  const options = SQL_OPTIONS.filter((option) => given[option]).map((option) => [option, given[option]]);
  const all = {
    ...audience,
    type,
    data: await storedData(type, definition, given.data === undefined ? {} : given.data),
    via: arrayText(given.via ?? defaultVia(definition)),
    dedupe_key: given.dedupeKey,
    batch_id: given.batchId?.toString(),
    columns:
      given.columns && JSON.stringify(given.columns, (_, value) => (typeof value === "bigint" ? `${value}` : value)),
    options: options.length > 0 ? JSON.stringify(Object.fromEntries(options)) : undefined,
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
