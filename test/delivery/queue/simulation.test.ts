// Several nodes work through random sends, refusals, changes of rules and crashes, on a clock that jumps ahead.
// SIMULATION_SEED=7 npx vitest run simulation   tries another course of events.
import fc from "fast-check";
import { expect, test } from "vitest";
import { startRelay } from "../../drills/support/relay.ts";
import { clockOf } from "../../support/clock.ts";
import { createDatabase, uniqueName } from "../../support/database.ts";
import { startWorker } from "./harness.ts";

const SEED = Number(process.env.SIMULATION_SEED ?? 1);
const MINUTE = 60_000;
/** The timeout is 10 minutes, so no jump of the clock ends the lease of a node that lives. */
const LEASE_MS = 10 * MINUTE + 10_000;
const LONGEST_JUMP = 9 * MINUTE;
const [RATE, CAP, CAP_WINDOW] = [20, 2, 30 * MINUTE];
const ADDRESSES = { ann: ["ann"], bob: ["bob", "bob's other"], cy: ["cy"] };
const CHANNELS = ["plain", "paced"];

const pick = fc.constantFrom;
const sending = fc.record({
  who: pick(...Object.keys(ADDRESSES)),
  type: pick("news", "chat", "alert"),
  channel: pick(...CHANNELS),
  count: fc.integer({ min: 1, max: 6 }),
});
const round = fc.record({
  sends: fc.array(sending, { minLength: 1, maxLength: 4 }),
  rule: fc.record({
    type: pick("news", "chat"),
    delay: pick(null, "5 minutes"),
    digest: pick(null, "12 minutes"),
    priority: pick(null, -1, 5),
  }),
  deletes: fc.boolean(),
  refusals: fc.array(
    pick(
      { status: "retry" },
      { status: "failed" },
      { status: "retry", pause: "address" },
      { status: "retry", pause: "account", retryAfterMs: MINUTE },
    ),
    { maxLength: 2 },
  ),
  jump: fc.integer({ min: 1000, max: LONGEST_JUMP }),
});

test(`nothing is lost, nothing is repeated without a crash, and no cap or rate is passed (seed ${SEED})`, async () => {
  const db = await createDatabase();
  const { sql } = db;
  const clock = clockOf(db);
  for (const [who, addresses] of Object.entries(ADDRESSES)) {
    await sql`insert into pgbell.routes (notifiable_id, channel, address) select ${who}, c, a from unnest(${CHANNELS}::text[]) c, unnest(${addresses}::text[]) a`;
  }
  await sql`insert into pgbell.rules (type, cap, cap_window) values ('alert', ${CAP}, ${`${CAP_WINDOW} ms`}), ('news', null, null), ('chat', null, null)`;

  /** The model: each row that was written, each message that a provider took or refused for good, and what crashed nodes held. */
  const [rows, taken, refused, heldInCrash] = [new Map(), [], [], new Map()];
  let refusals = [];

  async function startNode() {
    const relay = await startRelay(db.url);
    const node = { name: uniqueName("node"), isDoomed: false, hasTaken: false };
    relay.url += `?application_name=${node.name}`;
    async function send({ id, channel, address, notifications }) {
      const rowIds = notifications.map(({ value }) => value.id);
      for (const row of rowIds) rows.get(row).isSentAfterDeletion ||= rows.get(row).isDeleted;
      const refusal = node.isDoomed ? undefined : refusals.pop();
      if (refusal?.status === "failed") refused.push({ address, rowIds });
      if (refusal) return { ...refusal, error: "No." };
      const [times] =
        await sql`select pgbell.to_ms(run_at) - ${LEASE_MS} as claimed_at, pgbell.to_ms(pgbell.clock()) as at from pgbell.deliveries where id = ${id}`;
      taken.push({ id, channel, address, rowIds, ...times });
      node.hasTaken ||= node.isDoomed;
      return node.isDoomed ? new Promise(() => {}) : { status: "sent" };
    }
    const app = await startWorker(relay, {
      ...{
        channels: CHANNELS.map((name) => ({ name, send })),
        deliveryConcurrency: 3,
        deliveryRates: `paced=${RATE}/s`,
      },
      ...{ deliveryTimeout: "10m", deliveryMaxAttempts: 100 },
    });
    return Object.assign(node, { relay, app });
  }

  async function write({ who, type, channel, count }) {
    const ids = Array.from({ length: count }, () => crypto.randomUUID());
    for (const id of ids) rows.set(id, { who, isDeleted: false, isSentAfterDeletion: false });
    await sql`insert into notifications (id, notifiable_id, type, via) select unnest(${ids}::uuid[]), ${who}, ${type}, array[${channel}]`;
  }

  /** Resolves when no node that lives has anything to do. */
  const settle = () =>
    expect
      .poll(async () => {
        const busy = await sql`
          select id, lease from pgbell.deliveries where state = 'sending' or run_at <= pgbell.clock()
          union all select null, null from pgbell.delivery_signals where failures = 0`;
        return busy.filter(({ id, lease }) => heldInCrash.get(id) !== lease);
      })
      .toEqual([]);

  /** The node takes some messages to the provider, and is cut off before it can say so. */
  async function crash(node) {
    node.isDoomed = true;
    await expect
      .poll(async () => {
        // The other nodes may still meet this round's refusals.
        await sql`delete from pgbell.pauses where scope <> 'rate'`;
        return node.hasTaken || write({ who: "cy", type: "filler", channel: "plain", count: 8 });
      })
      .toBe(true);
    // A claim that was on its way still runs after the cut.
    const sessions = () => sql`select from pg_stat_activity where starts_with(application_name, ${node.name})`;
    expect(await sessions()).not.toHaveLength(0);
    node.relay.redirect();
    await expect.poll(sessions).toEqual([]);
    for (const { id, lease } of await sql`select id, lease from pgbell.deliveries where state = 'sending'`)
      heldInCrash.set(id, lease);
    void node.app.close();
  }

  const nodes = [await startNode(), await startNode(), await startNode()];
  await write({ who: "bob", type: "burst", channel: "paced", count: RATE + 5 });
  for (const [index, { sends, rule, deletes, jump, ...next }] of fc
    .sample(round, { seed: SEED, numRuns: 14 })
    .entries()) {
    refusals = [...next.refusals];
    await Promise.all([...sends.map(write), sql`update pgbell.rules set ${sql(rule)} where type = ${rule.type}`]);
    if (index === 4 || index === 9) {
      await crash(nodes.shift());
      nodes.push(await startNode());
    }
    await settle();
    if (deletes) {
      const gone =
        await sql`delete from notifications where id in (select notification_id from pgbell.deliveries where reason = 'delayed' order by id limit 2) returning id`;
      for (const { id } of gone) rows.get(id).isDeleted = true;
    }
    await clock.move(jump);
  }
  refusals = [];
  await expect
    .poll(async () => {
      await settle();
      const unfinished =
        await sql`select state, reason from pgbell.deliveries where state in ('scheduled', 'queued', 'sending')`;
      await clock.move(LONGEST_JUMP);
      return unfinished;
    })
    .toEqual([]);

  const capped = new Set(
    (await sql`select notification_id as id from pgbell.deliveries where reason = 'capped' and type = 'alert'`).map(
      ({ id }) => id,
    ),
  );
  for (const [id, { who, isDeleted, isSentAfterDeletion }] of rows) {
    expect(isSentAfterDeletion).toBe(false);
    for (const address of isDeleted ? [] : ADDRESSES[who]) {
      const isIts = (message) => message.address === address && message.rowIds.includes(id);
      const messages = [...taken.filter(isIts), ...refused.filter(isIts)];
      const repeats = messages.filter((message) => heldInCrash.has(message.id)).length;
      expect(messages.length, `${id} to ${address}`).toBeGreaterThanOrEqual(capped.has(id) ? 0 : 1);
      expect(messages.length, `${id} to ${address}`).toBeLessThanOrEqual(capped.has(id) ? 0 : repeats > 0 ? 3 : 1);
    }
  }
  expect(new Set(taken.map(({ id }) => id)).size).toBeLessThan(taken.length);
  expect(capped.size).toBeGreaterThan(0);

  expect(
    await sql`select notifiable_id, channel from (
      select notifiable_id, channel, routed_at, lead(routed_at, ${CAP}) over (partition by notifiable_id, channel order by routed_at) as later
      from pgbell.deliveries where type = 'alert' and state = 'sent' and sibling_of is null
    ) messages where later < routed_at + ${`${CAP_WINDOW} ms`}::text::interval`,
  ).toEqual([]);

  // A message starts between its claim and its arrival. So of those claimed from any moment on, at most RATE arrive within a second.
  const paced = taken.filter(({ channel }) => channel === "paced");
  expect(paced.length).toBeGreaterThan(2 * RATE);
  for (const { claimed_at: from } of paced) {
    expect(paced.filter(({ claimed_at, at }) => claimed_at >= from && at < from + 1000).length).toBeLessThanOrEqual(
      RATE,
    );
  }
});
