// The node's calls of sql/functions/delivery.
import type { DeliverySettings } from "../../config/delivery.ts";
import type { Database } from "../../db/database.ts";
import type { Definitions } from "../../messages/definitions.ts";
import { parseJson } from "../../shared/json.ts";
import type { Recipient } from "../../shared/recipient.ts";
import type { Change } from "./changes.ts";
import type { Claimed, Delivery, Lease, Row, Shared, Unloaded } from "./facts.ts";
import type { Position } from "./positions.ts";
import type { Routing } from "./steps.ts";

/** A lease outlasts the attempt's timeout by this much, in which the delivery is prepared and its outcome recorded. */
export const LEASE_MARGIN_MS = 10_000;
const SMALL_MESSAGE_BYTES = 64 * 1024;
const LARGE_MESSAGE_BYTES = 16 * 1024 * 1024;
/** A batch's load is cancelled after this long. The delivery that was at fault is then loaded by itself. */
const BATCH_LOAD_MS = 1000;
const LONGEST_LOAD_MS = 10_000;
const PRUNE_ROWS = 5000;

export interface Gathering extends Lease {
  key: string;
  closesAt: number;
  keepsQuietHours: boolean;
}

export interface Applicant extends Lease {
  address: string;
  provider: string | undefined;
  spellings: string[];
  copies: string[];
}

export interface Admission {
  blocked: string[];
  paused: string[];
  wholeChannel: boolean;
  allowed: number;
  restMs: number;
}

export interface QueueHead {
  channel: string;
  large: boolean;
  priority: number;
  runAt: number;
  overdueMs: number;
}

type Times = Pick<Delivery, "quietUntil" | "nextDigests">;

/** `facts` and `answers` come as text, since options may hold numbers that a double would round. */
interface LoadedEntry {
  id: string | null;
  facts: string;
  rendered: string | null;
  answers: string | null;
}

/** Postgres takes no NUL and no half of a surrogate pair, and one would fail all that shares its statement. */
function toJson(value: unknown): string {
  const json = JSON.stringify(value);
  if (!json.includes("\\u")) return json;
  return JSON.stringify(value, (_, part) =>
    typeof part === "string" ? Buffer.from(part).toString().replaceAll("\0", "") : part,
  );
}

export class QueueStore {
  readonly #db: Database;
  readonly settings: DeliverySettings;

  /** How long the app's `recipient()` may take, and then its renderer. A lease has room for both. */
  readonly codeTimeoutMs: number;
  /** How many deliveries this node has claimed so far. */
  claimedCount = 0;
  readonly #ownTypes: string;

  constructor(db: Database, settings: DeliverySettings, definitions: Definitions) {
    this.#db = db;
    this.settings = settings;
    this.#ownTypes = toJson(definitions.types);
    this.codeTimeoutMs = definitions.isEmpty ? 0 : this.loadTimeoutMs(true);
  }

  loadTimeoutMs(large: boolean): number {
    return Math.min(large ? LONGEST_LOAD_MS : BATCH_LOAD_MS, this.settings.timeoutSeconds * 1000);
  }

  /** What preparing a delivery may take beyond the lease's margin. */
  extraTimeMs(large: boolean): number {
    return (large ? this.loadTimeoutMs(large) : 0) + 2 * this.codeTimeoutMs;
  }

  async claim(
    channel: string,
    large: boolean,
    from: Position,
    wanted: number,
  ): Promise<{ now: number; claimed: Claimed[] }> {
    const leaseMs = this.settings.timeoutSeconds * 1000 + LEASE_MARGIN_MS + this.extraTimeMs(large);
    const [{ answer }] = await this.#db.sql<[{ answer: { now: number; claimed: Claimed[] } }]>`
      select pgbell.claim_deliveries(${channel}, ${large}, ${from.priority}, to_timestamp(${from.since / 1000}),
        ${`{${from.passedOver}}`}::text::integer[], ${wanted}, make_interval(secs => ${leaseMs / 1000}), ${this.#ownTypes}::text::jsonb) as answer`;
    this.claimedCount += answer.claimed.length;
    return answer;
  }

  /** Hooks run here, so it uses connections on which no other part of the queue depends. */
  async load(
    channel: string,
    large: boolean,
    claimed: readonly Claimed[],
  ): Promise<{ shared: Shared; deliveries: (Delivery | Unloaded)[] }> {
    const timeoutMs = this.loadTimeoutMs(large);
    const entries = await this.#db.watchSql(timeoutMs)<LoadedEntry[]>`
      select id, facts::text, rendered, answers::text from pgbell.load_deliveries(${channel}, ${`{${claimed.map(({ id }) => id)}}`}::text::uuid[],
        ${large ? LARGE_MESSAGE_BYTES : SMALL_MESSAGE_BYTES}, make_interval(secs => ${this.settings.maxAgeSeconds}),
        make_interval(secs => ${timeoutMs / 4000}))`;
    const loaded = new Map<string | null, object>();
    const rowsOf = new Map(claimed.map(({ id }): [string | null, Row[]] => [id, []]));
    for (const entry of entries) {
      const facts = parseJson<object>(entry.facts);
      const rows = rowsOf.get(entry.id);
      if ("lease" in facts)
        rows?.push(
          Object.assign(facts as Row, { json: entry.rendered, answers: entry.answers && parseJson(entry.answers) }),
        );
      else loaded.set(entry.id, "routes" in facts ? Object.assign(facts, { rows }) : facts);
    }
    const deliveries = claimed.map((one) => Object.assign(loaded.get(one.id) ?? {}, { claimed: one }));
    return { shared: loaded.get(null) as Shared, deliveries };
  }

  /** Undefined for a zone that Postgres does not know. */
  async timesInZone(
    { type, id }: Recipient,
    zone: string,
    now: number,
    digestsAfter: number | null,
  ): Promise<Times | undefined> {
    const [times] = await this.#db.sql<Times[]>`
      select * from pgbell.times_in_zone(${type}, ${id}, ${zone}, to_timestamp(${now / 1000}), to_timestamp(${(digestsAfter ?? now) / 1000}))`;
    return times;
  }

  /** Answers the ids that joined a digest. */
  async gather(gatherings: readonly Gathering[]): Promise<string[]> {
    const [{ ids }] = await this.#db.sql<
      [{ ids: string[] }]
    >`select to_json(pgbell.gather_deliveries(${toJson(gatherings)}::text::json)) as ids`;
    return ids;
  }

  async route(routings: readonly (Lease & Routing)[]): Promise<{ id: string; routed: boolean }[]> {
    return this.#db.sql<
      { id: string; routed: boolean }[]
    >`select * from pgbell.route_deliveries(${toJson(routings)}::text::jsonb)`;
  }

  async admit(channel: string, applicants: readonly Applicant[], freeSlots: number): Promise<Admission> {
    const { limit = null, seconds = null } = this.settings.rates?.get(channel) ?? {};
    const [{ answer }] = await this.#db.sql<[{ answer: Admission }]>`
      select pgbell.admit_deliveries(${channel}, ${toJson(applicants)}::text::jsonb, ${limit}::integer, ${seconds}::integer, ${freeSlots}) as answer`;
    return answer;
  }

  /** Answers the ids that another transaction has locked, and that are not recorded yet. */
  async finish(changes: readonly Change[]): Promise<string[]> {
    // Of two changes for one delivery, only that of the later lease can count.
    const byId = Object.fromEntries(changes.toSorted((a, b) => a.lease - b.lease).map((change) => [change.id, change]));
    const [{ locked }] = await this.#db.sql<
      [{ locked: string[] }]
    >`select to_json(pgbell.finish_deliveries(${toJson(byId)}::text::jsonb)) as locked`;
    return locked;
  }

  async pauseBusyAddress(channel: string, address: string): Promise<void> {
    await this.#db.sql`
      select pgbell.start_pause(${channel}, ${address}, 'address_busy', 'The address has yet to answer the attempts that are under way.', '5 seconds', null)`;
  }

  async tend(takeOver: boolean): Promise<boolean> {
    const [{ acted }] = await this.#db.sql<[{ acted: boolean }]>`select pgbell.tend_queue(${takeOver}) as acted`;
    return acted;
  }

  async heads(): Promise<QueueHead[]> {
    return this.#db.sql<QueueHead[]>`
      select pgbell.printable(channel) as channel, large, priority, pgbell.to_ms(run_at) as "runAt",
        pgbell.to_ms(pgbell.clock()) - pgbell.to_ms(run_at) as "overdueMs"
      from pgbell.queue_heads()`;
  }

  async offer(channels: readonly string[], isStarting: boolean): Promise<void> {
    await this.#db
      .sql`select pgbell.offer_channels(${[...channels]}::text[], make_interval(secs => ${this.settings.maxAgeSeconds}), ${isStarting})`;
  }

  async failUnserved(channel: string, why: string, graceMs: number): Promise<number> {
    const [{ failed }] = await this.#db.sql<[{ failed: number }]>`
      select pgbell.fail_unserved(${channel}, ${why}, make_interval(secs => ${this.settings.maxAgeSeconds}), make_interval(secs => ${graceMs / 1000}),
        ${this.#ownTypes}::text::jsonb) as failed`;
    return failed;
  }

  async prune(): Promise<boolean> {
    const [{ more }] = await this.#db.sql<[{ more: boolean }]>`
      select pgbell.prune_deliveries(make_interval(secs => ${this.settings.retentionSeconds}), ${PRUNE_ROWS}) as more`;
    return more;
  }
}
