import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { readDeliverySettings } from "../../../src/config/delivery.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { createDatabase } from "../../support/database.ts";
import { Mailbox } from "../../support/mailbox.ts";
import { startNode } from "../../support/node.ts";
import { spawnNode } from "../../support/process.ts";
import { startWebhook } from "../../support/providers/webhook.ts";
import { gate, helpersFor, startWorker, testChannel } from "./harness.ts";

const db = await createDatabase();
const { sql } = db;
const { person, typeWith, reaches, hurry, deliveries, insertMany } = helpersFor(db);
const [steady, shaky] = ["steady", "shaky"].map(testChannel);
const app = await startWorker(db, { channels: [steady, shaky], deliveryConcurrency: 2, deliveryMaxAttempts: 3 });

const hang = (_message, { signal }) => once(signal, "abort").then(() => Promise.reject(signal.reason));
const inTurn =
  (...answers) =>
  () =>
    answers.shift();
const busy = { status: "retry", error: "Busy." };

describe("attempts", () => {
  test("a passing fault is retried under the same id, without repeating another channel, and events tell of it", async () => {
    const who = await person("steady", "shaky");
    const events = new Mailbox();
    for (const name of ["sending", "sent", "failed"]) {
      app.pgbell.once(name, () => Promise.reject(new Error("A listener's fault is its own.")));
      app.pgbell.on(name, (event) => event.address === who && event.channel === "shaky" && events.push([name, event]));
    }
    shaky.answers.set(who, inTurn(busy, { status: "sent", providerId: "p1" }));
    await db.insert(who, { via: ["steady", "shaky"] });
    await reaches(who, "steady sent", "shaky sent");
    const delivery = (await deliveries(who)).find(({ channel }) => channel === "shaky");
    expect(shaky.to(who).map(({ id }) => id)).toEqual([delivery.id, delivery.id]);
    expect(steady.to(who)).toHaveLength(1);
    expect(delivery).toMatchObject({
      provider_id: "p1",
      history: [{ outcome: "retry", error: "Busy." }, { outcome: "sent" }],
    });
    expect(await events.take(4)).toMatchObject([
      ["sending", { id: delivery.id, attempt: 1, recipient: { type: "user", id: who } }],
      ["failed", { error: "Busy.", willRetry: true }],
      ["sending", { attempt: 2 }],
      ["sent", { providerId: "p1" }],
    ]);
  });

  test("the provider's wait is kept, the last attempt leaves a dead letter, and that can be retried", async () => {
    const who = await person("shaky");
    shaky.answers.set(who, () => ({ ...busy, retryAfterMs: 600_000 }));
    await db.insert(who, { via: ["shaky"] });
    for (let attempt = 1; attempt < 3; attempt++) {
      await expect
        .poll(() => deliveries(who))
        .toMatchObject([{ state: "queued", reason: "retrying", attempts: attempt }]);
      const [{ run_at, history }] = await deliveries(who);
      expect(run_at - new Date(history.at(-1).at)).toBeGreaterThanOrEqual(600_000);
      await hurry(who);
    }
    await reaches(who, "shaky failed attempts_exhausted");
    shaky.answers.delete(who);
    expect(await sql`select pgbell.retry_deliveries(channel => 'steady') as count`).toEqual([{ count: 0 }]);
    expect(await sql`select pgbell.retry_deliveries(channel => 'shaky') as count`).toEqual([{ count: 1 }]);
    await reaches(who, "shaky sent");
    expect(new Set(shaky.to(who).map(({ id }) => id)).size).toBe(1);
    const [{ id }] = await deliveries(who);
    expect(await sql`select pgbell.retry_deliveries(array[${id}::uuid]) as count`).toEqual([{ count: 0 }]);
  });

  test("a dead address is disabled, and its dead letter goes to the address that replaces it", async () => {
    const who = await person("shaky");
    shaky.answers.set(who, () => ({ status: "dead", error: "Gone\0 \ud800." }));
    await db.insert(who, { via: ["shaky"] });
    await reaches(who, "shaky failed address_dead");
    expect(
      await sql`select disabled_reason from pgbell.routes where notifiable_id = ${who} and disabled_at is not null`,
    ).toEqual([{ disabled_reason: expect.stringContaining("Gone") }]);
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${who}, 'shaky', 'corrected')`;
    await sql`select pgbell.retry_deliveries(array(select id from pgbell.deliveries where notifiable_id = ${who}))`;
    await reaches(who, "shaky sent");
    expect([shaky.to(who).length, shaky.to("corrected").length]).toEqual([1, 1]);
  });

  test("an address that has moved is updated and tried at once", async () => {
    const who = await person("shaky");
    shaky.answers.set(who, () => ({ status: "moved", error: "Moved.", address: "new home" }));
    await db.insert(who, { via: ["shaky"] });
    await reaches(who, "shaky sent");
    expect(await sql`select address from pgbell.routes where notifiable_id = ${who}`).toEqual([
      { address: "new home" },
    ]);
    await sql`select pgbell.deliver('shaky', ${who})`;
    await expect.poll(() => shaky.to("new home")).toHaveLength(2);
  });

  test("a device that has moved keeps its wall", async () => {
    const who = await person("shaky");
    await sql`update pgbell.routes set scope = '{"wall": {"type": "inside"}}', registered_at = now() where notifiable_id = ${who}`;
    shaky.answers.set(who, () => ({ status: "moved", error: "Moved.", address: "new device" }));
    await db.insert(who, { type: "inside", via: ["shaky"] });
    await reaches(who, "shaky sent");
    await db.insert(who, { type: "outside", via: ["shaky"] });
    await reaches(who, "shaky sent", "shaky skipped outside_scope");
  });

  test("a faulty template fails at once, and says where", async () => {
    const who = await person("steady");
    await sql`insert into pgbell.templates (type, body) values ('faulty', '{{ title | nope }}')`;
    await db.insert(who, { type: "faulty", via: ["steady"] });
    await reaches(who, "steady failed render_failed");
    expect(await deliveries(who)).toMatchObject([{ attempts: 1, detail: expect.stringContaining("nope") }]);
  });

  test("a stalled channel keeps to its concurrency and holds up no other", async () => {
    const who = await person("steady", "shaky");
    const { open, opened } = gate();
    shaky.answers.set(who, () => opened);
    await insertMany(who, "shaky", 5);
    await insertMany(who, "steady", 5);
    await reaches(
      who,
      ...Array(2).fill("shaky sending"),
      ...Array(3).fill("shaky queued"),
      ...Array(5).fill("steady sent"),
    );
    open();
    await reaches(who, ...Array(5).fill(["shaky sent", "steady sent"]).flat());
  });

  test("an attempt that times out is retried", async () => {
    const mute = testChannel("mute");
    await startWorker(db, { channels: [mute], deliveryChannels: ["mute"], deliveryTimeout: 1 });
    const who = await person("mute");
    mute.answers.set(who, hang);
    await db.insert(who, { via: ["mute"] });
    await reaches(who, "mute queued timeout");
    mute.answers.clear();
    await hurry(who);
    await reaches(who, "mute sent");
  });
});

describe("nodes", () => {
  test("a worker that is killed in mid-send loses nothing, and repeats only what it held", async () => {
    const requests = new Mailbox();
    let stalled = true;
    const webhook = await startWebhook({
      onRequest(request) {
        requests.push(request.headers["webhook-id"]);
        return stalled ? new Promise(() => {}) : undefined;
      },
    });
    cleanUp(() => webhook.close());
    const env = { ...webhook.env, PGBELL_ALLOW_PRIVATE_URLS: "true", PGBELL_DELIVERY_CONCURRENCY: "3" };
    const doomed = await spawnNode(db, env);
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values ('crash', 'webhook', ${webhook.address})`;
    await insertMany("crash", "webhook", 10);
    const held = await requests.take(3);
    await doomed.kill();
    stalled = false;

    await startNode(db, env);
    await reaches("crash", ...Array(3).fill("webhook sending"), ...Array(7).fill("webhook sent"));
    await hurry("crash");
    await reaches("crash", ...Array(10).fill("webhook sent"));
    const all = await deliveries("crash");
    expect(requests.all.toSorted()).toEqual([...all.map(({ id }) => id), ...held].sort());
    expect(all.find(({ id }) => id === held[0]).history).toMatchObject([{ outcome: "lost" }, { outcome: "sent" }]);
  });

  test("two nodes share a backlog, and send each delivery once", async () => {
    const [first, second] = [testChannel("shared"), testChannel("shared")];
    const who = await person("shared");
    const { open, opened } = gate();
    for (const channel of [first, second]) {
      channel.answers.set(who, () => opened);
      await startWorker(db, { channels: [channel] });
    }
    await insertMany(who, "shared", 300);
    await Promise.all([first.attempts.next(), second.attempts.next()]);
    open();
    await reaches(who, ...Array(300).fill("shared sent"));
    const ids = [...first.attempts.all, ...second.attempts.all].map(({ id }) => id);
    expect([ids.length, new Set(ids).size]).toEqual([300, 300]);
  });

  test("a node that stops lets attempts finish, and hands back those that do not", async () => {
    const slow = testChannel("slow");
    const leaving = await startWorker(db, { channels: [slow] });
    const [quick, stuck] = [await person("slow"), await person("slow")];
    const { open, opened } = gate();
    slow.answers.set(quick, () => opened).set(stuck, hang);
    await db.insert(quick, { via: ["slow"] });
    await db.insert(stuck, { via: ["slow"] });
    await slow.attempts.take(2);
    const closed = leaving.close();
    await new Promise(setImmediate);
    open();
    await closed;
    expect(await deliveries(quick)).toMatchObject([{ state: "sent" }]);
    expect(await deliveries(stuck)).toMatchObject([{ state: "queued", reason: "interrupted", failures: 0 }]);
  });

  test("a delivery waits for the node that has its channel, and fails only if none has had it", async () => {
    const rare = testChannel("rare");
    const who = await person("rare", "steady");
    await sql`insert into pgbell.delivery_channels (channel) values ('rare')`;
    await db.insert(who, { type: await typeWith({ channel: "sms", fallback: "steady" }), via: ["rare", "sms"] });
    await sql`update pgbell.deliveries set run_at = now() - interval '10 minutes' where notifiable_id = ${who}`;
    await reaches(who, "rare queued", "sms failed channel_off", "steady sent");
    expect((await deliveries(who)).find(({ channel }) => channel === "sms").detail).toContain("Set PGBELL_SMS_FROM");
    await startWorker(db, { channels: [rare] });
    await reaches(who, "rare sent", "sms failed channel_off", "steady sent");
  });

  test("after long downtime, what is overdue beyond the maximum age is dropped", async () => {
    const who = await person("steady");
    const delayed = await typeWith({ channel: "steady", delay: "47 hours" });
    await sql.begin(async (writer) => {
      await db.insert(who, { via: ["steady"] }, writer);
      await db.insert(who, { type: delayed, via: ["steady"] }, writer);
      await db.insert(who, { via: ["steady"], deliver_at: new Date(Date.now() - 40 * 3_600_000) }, writer);
      await writer`update pgbell.deliveries set (created_at, due_at, run_at) = (select t, t, t from (select now() - interval '48 hours') x (t))
        where notifiable_id = ${who}`;
    });
    await reaches(who, "steady skipped too_old", "steady sent", "steady skipped too_old");
  });
});

describe("the queue's upkeep", () => {
  test("finished deliveries are pruned with what they digested; waiting ones and those that a cap counts stay", async () => {
    await sql`
      with digest as (
        insert into pgbell.deliveries (notifiable_id, type, channel, state, run_at, finished_at, routed_at, cap_key)
        values ('old', 'digest', 'x', 'sent', null, now() - interval '2 hours', null, null),
          ('old', 'counted', 'x', 'sent', null, now() - interval '2 hours', now() - interval '2 hours', '*'),
          ('old', 'recent', 'x', 'failed', null, now(), null, null),
          ('old', 'waiting', 'x', 'queued', now() + interval '1 day', null, null, null)
        returning id, type
      )
      insert into pgbell.deliveries (notifiable_id, type, channel, state, run_at, digest_id)
      select 'old', 'member', 'x', 'digested', null, id from digest where type = 'digest'`;
    const prune = async () => (await sql`select pgbell.prune_deliveries('1 hour', 1) as more`)[0].more;
    expect([await prune(), await prune(), await prune()]).toEqual([true, true, false]);
    expect((await deliveries("old")).map(({ type }) => type).sort()).toEqual(["counted", "recent", "waiting"]);
  });

  test("the stages read as few rows from a long queue as from a short one, under statistics from an empty one", async () => {
    const idle = await createDatabase();
    await idle.sql`analyze`;
    await idle.sql`insert into pgbell.rules (channel, cap) values ('mail', 5)`;
    const worker = await idle.begin();
    const rowsRead = async () =>
      (
        await worker`select sum(seq_tup_read + coalesce(idx_tup_fetch, 0))::integer as count from pg_stat_xact_user_tables`
      )[0].count;
    async function costAfterAdding(first, last) {
      await idle.sql`insert into pgbell.routes (notifiable_id, channel, address) select i, 'mail', 'a' from generate_series(${first}::integer, ${last}) i`;
      await idle.sql`insert into notifications (notifiable_id, type, via) select i, 't', '{mail}' from generate_series(${first}::integer, ${last}) i`;
      const before = await rowsRead();
      const [{ answer }] =
        await worker`select pgbell.claim_deliveries('mail', false, 0, '-infinity', '{}', 1, '1 minute') as answer,
        pgbell.tend_queue(true), pgbell.deliveries_due_at()`;
      const [{ id, lease }] = answer.claimed;
      await worker`select from pgbell.load_deliveries('mail', array[${id}::uuid], 65536, '1 day', '1 minute')`;
      const routing = { id, lease, addresses: ["a"], cap: { key: "*", limit: 5, window: "1 day" } };
      expect(await worker`select routed from pgbell.route_deliveries(${worker.json([routing])})`).toEqual([
        { routed: true },
      ]);
      const change = JSON.stringify({ [id]: { lease, state: "sent", outcome: "sent", attempts: 0 } });
      for (const _ of ["once", "again"]) await worker`select pgbell.finish_deliveries(${change}::text::jsonb)`;
      expect(
        await worker`select jsonb_array_length(history) as entries from pgbell.deliveries where id = ${id}`,
      ).toEqual([{ entries: 1 }]);
      return (await rowsRead()) - before;
    }
    const short = await costAfterAdding(1, 10);
    expect(await costAfterAdding(11, 2000)).toBeLessThan(short + 10);
  });
});

test.each([
  [{ PGBELL_DELIVERY_CONCURRENCY: "0" }, "PGBELL_DELIVERY_CONCURRENCY"],
  [{ PGBELL_DELIVERY_TIMEOUT: "1h" }, "too long"],
  [{ PGBELL_PUBLIC_URL: "https://bell.example/?a" }, "PGBELL_PUBLIC_URL"],
])("the settings %o are refused", (env, message) => {
  expect(() => readDeliverySettings(env)).toThrow(message);
});

test("a node cannot be told to send on a channel that is off", async () => {
  await expect(startNode(db, { PGBELL_DELIVERY_CHANNELS: "mail" })).rejects.toMatchObject({
    hint: expect.stringContaining("PGBELL_SMTP_URL"),
  });
});

test("a node that sends mail without an unsubscribe link says so", async () => {
  const log = [];
  await startWorker(
    db,
    { smtpUrl: "smtp://127.0.0.1:1", mailFrom: "bell@example.com" },
    { logger: { level: "warn", stream: { write: (line) => log.push(line) } } },
  );
  expect(log.join()).toContain("Set PGBELL_PUBLIC_URL");
});
