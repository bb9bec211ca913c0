import { randomBytes } from "node:crypto";
import Fastify from "fastify";
import { MAX_HEADER_BYTES } from "../auth/tokens.ts";
import type { Env } from "../config/env.ts";
import { openClient, type Sql } from "../db/connect.ts";
import type { AnyNotifications } from "../define/types.ts";
import type { Message, Outcome } from "../messages/channel.ts";
import type { InboxTexts } from "../messages/inbox-texts.ts";
import { registerRoutes } from "../server/features.ts";
import { createNode } from "../server/node.ts";
import { PgbellError } from "../shared/errors.ts";
import { pause } from "../shared/timers.ts";
import { BUILT_IN_CHANNELS } from "../side-channels/built-in.ts";
import { createTestDatabase, type TestDatabaseOptions } from "./database.ts";
import { type Addressee, FakeChannels, type MessageFilter, matches } from "./fakes.ts";
import { readInboxes } from "./inboxes.ts";

export { createTestDatabase, type TestDatabase, type TestDatabaseOptions } from "./database.ts";
export type { Addressee, Message, MessageFilter };

const SETTLE_POLL_MS = 10;
const SETTLE_TIMEOUT_MS = 30_000;

export interface TestBellOptions<Defined extends AnyNotifications = AnyNotifications> extends TestDatabaseOptions {
  /** The app's definitions. A filter's `type` is then one of theirs. */
  notifications?: Defined;
  /** The names of your own channels, which are faked too. */
  channels?: readonly string[];
  /** Settings for the node. It reads none from the environment. */
  env?: Env;
}

/** A throwaway database and a node whose channels are all fake. What looks at messages first waits for `settle`. */
export interface TestBell<Type extends string = string> {
  databaseUrl: string;
  sql: Sql;
  /** The node, on loopback. */
  url: string;
  jwtSecret: string;
  apiKey: string;
  /** Resolves once everything that is committed and due has been sent, skipped or put off. */
  settle(): Promise<void>;
  sent(filter?: MessageFilter<Type>): Promise<Message[]>;
  /** Resolves with the first message that matches. */
  assertSentTo(to: Addressee, filter?: MessageFilter<Type>): Promise<Message>;
  assertNotSentTo(to: Addressee, filter?: MessageFilter<Type>): Promise<void>;
  assertCount(count: number, filter?: MessageFilter<Type>): Promise<void>;
  /** Decides how the next attempt on a channel ends; by default it is refused. */
  failNext(channel: string, outcome?: Outcome): void;
  /** Ends schedules, snoozes, delays, digest windows and waits for a retry. */
  fastForward(): Promise<void>;
  /** Forgets notifications, deliveries and messages. Routes, rules, preferences and templates stay. */
  reset(): Promise<void>;
  close(): Promise<void>;
}

async function settle(sql: Sql): Promise<void> {
  const deadline = performance.now() + SETTLE_TIMEOUT_MS;
  // A node would throttle a look at a whole view. The lock waits for a step that the node has in hand.
  await sql`select pgbell.run_watches() from (select count(*) from (select from pgbell.watch_definitions for no key update) w) locked`;
  while (performance.now() < deadline) {
    const [{ busy }] = await sql<[{ busy: boolean }]>`
      select exists (select from pgbell.delivery_signals)
        or exists (select from pgbell.deliveries where state = 'sending' or run_at <= now() + interval '100 ms')
        or exists (select from public.notifications where deliver_at <= now()) as busy`;
    if (!busy) return;
    await pause(SETTLE_POLL_MS);
  }
  throw new PgbellError("deliveries_unsettled", "Deliveries are still due after 30 s.", {
    hint: "Name each channel of your own in `channels`, and end transactions that lock notifications.",
  });
}

async function fastForward(sql: Sql): Promise<void> {
  // The row of someone who has muted the inbox stays hidden, so its scheduled deliveries are moved by themselves.
  await sql`
    with shown as (
      update public.notifications
      set deliver_at = now() + case when pgbell.is_muted_row(deliver_at) then pgbell.muted_row_delay() else '0' end
      where deliver_at is not null
    ) update pgbell.deliveries set run_at = now() where state = 'scheduled'`;
  await settle(sql);
  await sql`
    with hurried as (
      update pgbell.deliveries set run_at = now(), due_at = due_at - interval '3 years' where state = 'queued'
    ) select pgbell.wake_workers()`;
  await settle(sql);
}

async function describeUnsent(sql: Sql): Promise<string[]> {
  const rows = await sql<{ line: string }[]>`
    select format('%s to %s: %s', channel, coalesce(notifiable_id, address), concat_ws(', ', state, reason, detail)) as line
    from pgbell.deliveries where state not in ('sent', 'digested') order by id desc limit 10`;
  return rows.map(({ line }) => line);
}

export async function startTestBell<Defined extends AnyNotifications = AnyNotifications>(
  options: TestBellOptions<Defined> = {},
): Promise<TestBell<keyof Defined["definitions"] & string>> {
  const fakes = new FakeChannels([...BUILT_IN_CHANNELS.map(({ name }) => name), ...(options.channels ?? [])]);
  const database = await createTestDatabase(options);
  const sql = openClient(database.url, { max: 4 });
  const app = Fastify({ http: { maxHeaderSize: MAX_HEADER_BYTES } });
  const jwtSecret = options.env?.PGBELL_JWT_SECRET ?? randomBytes(32).toString("hex");
  const apiKey = options.env?.PGBELL_API_KEY ?? randomBytes(32).toString("hex");

  async function close(): Promise<void> {
    await app.close();
    await sql.end({ timeout: 1 });
    await database.close();
  }

  async function start(): Promise<{ url: string; texts: InboxTexts }> {
    const env = {
      ...options.env,
      DATABASE_URL: database.url,
      PGBELL_LISTEN_URL: undefined,
      PGBELL_TABLE_SCHEMA: undefined,
      PGBELL_JWT_SECRET: jwtSecret,
      PGBELL_API_KEY: apiKey,
      PGBELL_DELIVERY_CHANNELS: fakes.channels.map(({ name }) => name).join(),
    };
    const node = await createNode(env, app.log, { notifications: options.notifications });
    await registerRoutes(app, node, { channels: fakes.channels });
    await node.start();
    return { url: await app.listen({ host: "127.0.0.1", port: 0 }), texts: node.runtime.texts };
  }

  async function sent(filter: MessageFilter = {}): Promise<Message[]> {
    fakes.checkChannel(filter.channel);
    await settle(sql);
    return filter.channel === "inbox"
      ? (await readInboxes(sql, texts)).filter((row) => matches(row, filter))
      : fakes.sent(filter);
  }

  async function assertCount(count: number, filter: MessageFilter = {}): Promise<void> {
    const found = (await sent(filter)).length;
    if (found === count) return;
    throw fakes.mismatch(`${count} message${count === 1 ? "" : "s"}`, filter, found, await describeUnsent(sql));
  }

  const { url, texts } = await start().catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    databaseUrl: database.url,
    sql,
    url,
    jwtSecret,
    apiKey,
    sent,
    assertCount,
    close,
    settle: () => settle(sql),
    fastForward: () => fastForward(sql),
    assertNotSentTo: (to, filter) => assertCount(0, { ...filter, to }),
    failNext: (channel, outcome) => fakes.answerNext(channel, outcome),
    async assertSentTo(to, filter) {
      const [first] = await sent({ ...filter, to });
      if (first) return first;
      throw fakes.mismatch("a message", { ...filter, to }, 0, await describeUnsent(sql));
    },
    async reset() {
      await settle(sql);
      await sql`delete from public.notifications`;
      await settle(sql);
      await sql`delete from pgbell.deliveries`;
      fakes.clear();
    },
  };
}
