import Fastify from "fastify";
import { expect } from "vitest";
import { pgbell } from "../../../src/server/plugin.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { uniqueName } from "../../support/database.ts";
import { Mailbox } from "../../support/mailbox.ts";
import { JWT_SECRET } from "../../support/tokens.ts";

/** A channel whose attempts can be awaited. `answers` holds, by address, what to do in place of sending. */
export function testChannel(name) {
  const attempts = new Mailbox();
  const answers = new Map();
  return {
    name,
    attempts,
    answers,
    to: (address) => attempts.all.filter((message) => message.address === address),
    async send(message, context) {
      attempts.push(message);
      return (await answers.get(message.address)?.(message, context)) ?? { status: "sent" };
    },
  };
}

export async function startWorker(db, options = {}, fastifyOptions = {}) {
  const app = Fastify(fastifyOptions);
  await app.register(pgbell, { databaseUrl: db.url, jwtSecret: JWT_SECRET, ...options });
  cleanUp(() => app.close());
  await app.ready();
  return app;
}

/** Answers of a channel that wait until `open` is called. */
export function gate() {
  const parts = {};
  parts.opened = new Promise((open) => Object.assign(parts, { open }));
  return parts;
}

export function helpersFor(db) {
  const { sql } = db;
  const deliveries = (who) => sql`select * from pgbell.deliveries where notifiable_id = ${who} order by id`;
  const summary = async (who) =>
    (await deliveries(who)).map(({ channel, state, reason }) => [channel, state, reason].join(" ").trim()).sort();
  return {
    deliveries,
    /** A new recipient, whose id is also their address on these channels. */
    async person(...channels) {
      const who = uniqueName("person");
      await sql`insert into pgbell.routes (notifiable_id, channel, address)
        select ${who}, unnest(${channels}::text[]), ${who}`;
      return who;
    },
    /** A new type with these rules. */
    async typeWith(...rules) {
      const type = uniqueName("type");
      for (const rule of rules) await sql`insert into pgbell.rules ${sql({ type, ...rule })}`;
      return type;
    },
    insertMany: (who, channel, count, type = "test") => sql`
      insert into notifications (notifiable_id, type, via) select ${who}, ${type}, array[${channel}] from generate_series(1, ${count})`,
    /** Waits until the recipient's deliveries are these, each as "channel state reason". */
    reaches: (who, ...expected) => expect.poll(() => summary(who)).toEqual(expected.sort()),
    /** Lets the time pass for which the recipient's deliveries wait, once no change of a setting can set it anew. */
    async hurry(who) {
      await expect
        .poll(
          () => sql`select from pgbell.delivery_signals where kind = 'review'
        union all select from pgbell.deliveries where notifiable_id = ${who} and digest_key is not null and (recheck or state = 'sending')`,
        )
        .toEqual([]);
      await sql`
      with hurried as (
        update pgbell.deliveries set run_at = now(), due_at = due_at - interval '2 hours'
        where notifiable_id = ${who} and state in ('queued', 'sending')
      ) select pgbell.wake_workers()`;
    },
  };
}
