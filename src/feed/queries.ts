import type { Sql } from "../db/connect.ts";
import { SCHEMA_VERSION } from "../db/migrator/sources.ts";
import type { Recipient } from "../shared/recipient.ts";
import type { Scope } from "../shared/scope.ts";
import { type Change, listChanges } from "./changes.ts";
import type { Progress } from "./cursor.ts";
import { Snapshot } from "./snapshot.ts";

const MAX_TAIL_EVENTS = 5000;
const MAX_CHANGES_PER_PAGE = 2000;

/** In the tail, the kind of a change whose recipient's id or type is too long, or is not UTF-8. */
export const UNREACHABLE_KIND = "unreachable";
/** What a recipient has muted has changed. With the id `*` that goes for everybody. */
export const MUTES_KIND = "mutes";

export interface FeedCheck {
  epoch: string | null;
  log_id: string;
  reason: "log_lost" | "triggers_repaired" | "truncated";
  triggers_ok: boolean;
  horizon: string | null;
  id_type: string;
  server_started: string;
}

/** When a job's work is due, and how long it took the database to say so. */
export interface Due {
  waitMs: number;
  tookMs: number;
}

type DueAnswers = [waitMs: number, tookMs: number][];

function toDues(answers: DueAnswers): Due[] {
  return answers.map(([waitMs, tookMs]) => ({ waitMs, tookMs }));
}

export async function askWhenDue(sql: Sql, functionNames: string[]): Promise<Due[]> {
  const [{ dues }] = await sql<[{ dues: DueAnswers }]>`select pgbell.ask_when_due(${functionNames}::text[]) as dues`;
  return toDues(dues);
}

export interface Tick {
  check: FeedCheck;
  dues: Due[];
  /** Without its events: `overflow` says whether there are any. */
  tail: Tail;
}

/** All that an idle node asks, in one statement: is the log whole, is there news in it, and what work is due? */
export async function readTick(sql: Sql, seen: Snapshot, dueFunctions: string[]): Promise<Tick> {
  const [{ dues, head, has_news, ...check }] = await sql<
    [FeedCheck & { dues: DueAnswers; head: TailHead; has_news: boolean }]
  >`
    select *, pgbell.ask_when_due(${dueFunctions}::text[]) as dues from pgbell.check_feed(${SCHEMA_VERSION}), (
      select (array_agg(head))[1] as head, count(*) > 1 as has_news
      from pgbell.read_tail(${seen.toString()}::text::pg_snapshot, 0, 0)
    ) tail`;
  return { check, dues: toDues(dues), tail: toTail(head, [], has_news) };
}

/**
 * A message, with its kind in the column `topic`, or one statement's changes of one inbox. Those of a longer statement
 * come as their size alone.
 */
type TailEvent =
  | { topic: string; notifiable_type: string | null; notifiable_id: string | null; ids: string[] | null }
  | {
      topic: null;
      notifiable_type: string;
      notifiable_id: string;
      seq: number;
      logged_ms: number;
      size: number;
      changes: string | null;
      ids: string[] | null;
      notification: string | null;
      has_template: boolean;
    };

export interface Tail {
  snapshot: Snapshot;
  epoch: string | null;
  serverStarted: string;
  /** Some node holds the wake-up lock, so every commit sends a NOTIFY. */
  notifying: boolean;
  events: TailEvent[];
  /** There were more events than `events` holds. */
  overflow: boolean;
}

type TailHead = [snapshot: string, epoch: string | null, serverStarted: string, notifying: boolean];

function toTail([snapshot, epoch, serverStarted, notifying]: TailHead, events: TailEvent[], overflow: boolean): Tail {
  return { snapshot: Snapshot.parse(snapshot), epoch, serverStarted, notifying, events, overflow };
}

export async function readTail(sql: Sql, seen: Snapshot, maxRows: number): Promise<Tail> {
  const result = await sql<[{ head: TailHead }, ...TailEvent[]]>`
    select * from pgbell.read_tail(${seen.toString()}::text::pg_snapshot, ${MAX_TAIL_EVENTS}, ${maxRows})`;
  const events = result.slice(1) as TailEvent[];
  return toTail(result[0].head, events, events.length > MAX_TAIL_EVENTS);
}

/** Pairs of an index into `recipients` and its number of changes, for those that have any. */
export async function countChanges(
  sql: Sql,
  recipients: readonly Recipient[],
  seen: Snapshot,
  target: Snapshot,
): Promise<[index: number, changes: number][]> {
  const list = JSON.stringify(recipients.map(({ type, id }) => [type, id]));
  const result = await sql`
    select * from pgbell.count_changes(
      ${list}::text::json, ${seen.toString()}::text::pg_snapshot, ${target.toString()}::text::pg_snapshot)`.values();
  return [...result] as [number, number][];
}

export interface PageRequest {
  recipient: Recipient;
  scope: Scope | undefined;
  seen: Snapshot;
  progress: Progress;
  wantsCount: boolean;
}

export interface Page {
  /** Why the stream cannot go on from its position. */
  obstacle: "cursor_expired" | "mutes_changed" | "scope_invalid" | null;
  /** As of the request's target. Null if it was not asked for, or is over `maxCount`. */
  unread: number | null;
  /** The scope as a filter, in JSON; null if it narrows nothing. */
  filter: string | null;
  changes: Change[];
  /** The changes reach the request's target. */
  complete: boolean;
}

type PageEvent =
  [seq: number, changes: string, ids: string[]] | [seq: number, bulk: null, size: number, unreadChange: number];

function toChanges(event: PageEvent): Change[] {
  if (event.length === 3) return listChanges(...event);
  const [seq, , index, unreadChange] = event;
  return [{ seq, index, kind: "bulk", id: "", unreadChange }];
}

/** One page for each of the first requests, as many as fit; none if the epoch has ended. */
export async function readPages(
  sql: Sql,
  epoch: string,
  requests: readonly PageRequest[],
  maxCount: number | null,
): Promise<Page[]> {
  const list = JSON.stringify(
    requests.map(({ recipient, scope, seen, progress, wantsCount }) => [
      recipient.type,
      recipient.id,
      seen.toString(),
      progress.target.toString(),
      progress.seq,
      wantsCount,
      maxCount,
      scope?.text,
    ]),
  );
  const result = await sql<(Omit<Page, "changes"> & { events: PageEvent[] })[]>`
    select * from pgbell.read_pages(${epoch}, ${list}::text::json, ${MAX_CHANGES_PER_PAGE})`;
  return result.map(({ events, ...page }, position) => {
    const { seq = 0, index = 0 } = requests[position]?.progress ?? {};
    const changes = events.flatMap(toChanges).filter((change) => change.seq > seq || change.index > index);
    return { ...page, changes };
  });
}
