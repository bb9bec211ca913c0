import { once } from "node:events";
import { expect, test, vi } from "vitest";
import { AddressLoad } from "../../../src/delivery/queue/address-load.ts";
import { QueuePositions } from "../../../src/delivery/queue/positions.ts";
import { createDatabase } from "../../support/database.ts";
import { helpersFor, startWorker, testChannel } from "./harness.ts";

const db = await createDatabase();
const { sql } = db;
const { person, typeWith, reaches, hurry, deliveries } = helpersFor(db);
const [hasty, patient] = ["hasty", "patient"].map(testChannel);
await startWorker(db, { channels: [hasty], deliveryTimeout: 2, deliveryConcurrency: 3 });
const app = await startWorker(db, { channels: [patient], deliveryTimeout: "10m", deliveryConcurrency: 4 });
await sql.unsafe(`
  create table stalled (id text);
  create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
  language plpgsql as $$ begin
    if exists (select from stalled where id = notification ->> 'notifiable_id') then
      perform pg_advisory_xact_lock_shared(1);
    end if;
    return true;
  end $$`);

const insertMany = (who, count, type = "test", channel = "hasty") => sql`
  insert into notifications (notifiable_id, type, via) select ${who}, ${type}, array[${channel}] from generate_series(1, ${count})`;

/** Passes over what a worker holds, so that the test never waits for one. */
const makeDue = (who) => sql`
  with due as (
    update pgbell.deliveries set run_at = now()
    where id in (select id from pgbell.deliveries where notifiable_id = ${who} and state = 'queued' for update skip locked)
  ) select pgbell.wake_workers()`;

/** Makes the hook hang for this recipient until the transaction ends. */
async function stallHook(who) {
  const holder = await db.begin();
  await holder`select pg_advisory_xact_lock(1)`;
  await sql`insert into stalled values (${who})`;
  return holder;
}

test("an address that hangs gets one attempt at a time, so its backlog holds up no other, and loses nothing", async () => {
  const [silent, other] = [await person("hasty"), await person("hasty")];
  hasty.answers.set(silent, (_message, { signal }) => once(signal, "abort").then(() => Promise.reject(signal.reason)));
  await insertMany(silent, 30);
  await insertMany(other, 1);
  await reaches(other, "hasty sent");
  const putOff = (await deliveries(silent)).filter(({ reason }) => reason === "address_silent");
  const untried = putOff.filter(({ id }) => !hasty.to(silent).some((message) => message.id === id));
  expect(untried).not.toEqual([]);
  expect(untried).toMatchObject(untried.map(() => ({ state: "queued", attempts: 0, failures: 0, history: [] })));

  hasty.answers.clear();
  await expect
    .poll(async () => {
      await makeDue(silent);
      return (await deliveries(silent)).filter(({ state }) => state === "sent");
    })
    .toHaveLength(30);
  for (const { id, attempts, history } of await deliveries(silent)) {
    const tries = hasty.to(silent).filter((message) => message.id === id);
    expect([attempts, history.map(({ attempt }) => attempt)]).toEqual([tries.length, tries.map((_, i) => i + 1)]);
  }
});

test("one recipient's backlog lets those behind it pass", async () => {
  const [flooded, other] = [await person("patient"), await person("patient")];
  const sentTo = (who) => patient.to(who).length;
  const seen = [];
  patient.answers.set(other, () => {
    seen.push(sentTo(flooded));
    return { status: "sent" };
  });
  await sql.begin(async (tx) => {
    await tx`insert into notifications (notifiable_id, type, via)
      select case when i <= 120 then ${flooded} else ${other} end, 'test', '{patient}' from generate_series(1, 124) i`;
    await tx`update pgbell.deliveries d set run_at = now() - case when notifiable_id = ${flooded} then interval '1 minute' else '0' end
      where notifiable_id in (${flooded}, ${other})`;
  });
  await expect.poll(() => [sentTo(flooded), sentTo(other)]).toEqual([120, 4]);
  expect(seen[0]).toBeLessThan(40);
});

test("someone who keeps getting messages beside a backlog is not taken for one", () => {
  const [flooded, steady] = [1, 2];
  const positions = new QueuePositions();
  positions.note(0, 100);
  for (let now = 1000; now < 1100; now++) {
    positions.note(0, now);
    for (const position of [positions.take(), positions.take()].filter(Boolean)) {
      expect(position.passedOver).not.toContain(steady);
      const isPassing = position.passedOver.length > 0;
      const claimed = isPassing
        ? [{ recipient: steady, runAt: now }]
        : Array(16).fill({ recipient: flooded, runAt: 100 });
      positions.advance(position, claimed, !isPassing, now);
    }
  }
  positions.note(0, 1100);
  expect([positions.take(), positions.take()]).toContainEqual({ priority: 0, since: 1099, passedOver: [flooded] });
});

test.each([
  ["gathered", { digest: "1 hour" }],
  ["capped", { cap: 1 }],
  ["muted", { enabled: false }],
])("so does a backlog that is %s", async (_, rule) => {
  const [flooded, other] = [await person("patient"), await person("patient")];
  const type = await typeWith(rule);
  const untouched = sql`select count(*)::integer from pgbell.deliveries where notifiable_id = ${flooded} and lease = 0`;
  let left;
  patient.answers.set(other, async () => {
    [{ count: left }] = await untouched;
  });
  await sql`insert into notifications (notifiable_id, type, via)
    select ${flooded}, ${type}, '{patient}'::text[] from generate_series(1, 3000) union all select ${other}, 'test', '{patient}'`;
  await reaches(other, "patient sent");
  expect(left).toBeGreaterThan(1500);
  await sql`delete from pgbell.deliveries where notifiable_id = ${flooded}`;
});

test("a repeat of a high priority does not wait for the signals before it", async () => {
  const [flooded, other] = [await person(), await person("patient")];
  const type = await typeWith({ priority: 10 });
  const notify = (client) =>
    client`select pgbell.notify(${other}::text, ${type}, dedupe_key => 'code', via => '{patient}')`;
  await notify(sql);
  await reaches(other, "patient sent");
  let left;
  patient.answers.set(other, async () => {
    [{ count: left }] = await sql`select count(*)::integer from pgbell.delivery_signals`;
  });
  await sql.begin(async (tx) => {
    await tx`insert into pgbell.delivery_signals (kind, id, notifiable_id) select 'surfaced', gen_random_uuid(), ${flooded} from generate_series(1, 20000)`;
    await notify(tx);
  });
  await reaches(other, "patient sent", "patient sent");
  expect(left).toBeGreaterThan(10_000);
  await sql`delete from pgbell.delivery_signals where notifiable_id = ${flooded}`;
});

test("others get past an address that hangs in every slot before its first timeout, at no cost to its backlog", async () => {
  const [busy, other] = [await person("patient"), await person("patient")];
  const failures = [];
  app.pgbell.on("failed", (event) => failures.push(event));
  const answer = new AbortController();
  patient.answers.set(busy, () => once(answer.signal, "abort").then(() => ({ status: "sent" })));
  await insertMany(busy, 7, "test", "patient");
  await insertMany(other, 1, "test", "patient");
  await reaches(other, "patient sent");
  await reaches(busy, ...Array(4).fill("patient sending"), ...Array(3).fill("patient queued address_busy"));
  expect(patient.to(busy)).toHaveLength(4);

  patient.answers.clear();
  answer.abort();
  await expect
    .poll(() => deliveries(busy))
    .toMatchObject(Array(7).fill({ state: "sent", attempts: 1, failures: 0, history: [{ outcome: "sent" }] }));
  expect([patient.to(busy).length, failures]).toEqual([7, []]);
});

test("an address is busy only while it holds most slots without an answer, and is not known to be slow", () => {
  const now = vi.spyOn(performance, "now").mockReturnValue(0);
  const addresses = new AddressLoad(4);
  const spareWhileHanging = (count, answered) => {
    const ends = Array.from({ length: count }, () => addresses.begin("a"));
    const early = addresses.spareSlots();
    now.mockReturnValue(performance.now() + 3000);
    const late = addresses.spareSlots();
    for (const end of ends) end(answered);
    return [early, late];
  };
  const half = spareWhileHanging(2, false);
  const most = spareWhileHanging(3, true);
  const knownSlow = spareWhileHanging(4, false);
  const timedOutSince = spareWhileHanging(4, true);
  now.mockRestore();
  expect({ half, most, knownSlow, timedOutSince }).toEqual({
    half: [0, 0],
    most: [0, 1],
    knownSlow: [0, 0],
    timedOutSince: [0, 1],
  });
});

test("while a hook hangs, what was sent is recorded, and others are sent", async () => {
  const [early, stuck] = [await person("patient"), await person("patient")];
  const answer = new AbortController();
  patient.answers.set(early, () => once(answer.signal, "abort").then(() => ({ status: "sent" })));
  await db.insert(early, { via: ["patient"] });
  await expect.poll(() => patient.to(early)).toHaveLength(1);
  const holder = await stallHook(stuck);
  await db.insert(stuck, { via: ["patient"] });
  const waiting = () => sql`
    select from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;
  await expect.poll(waiting).toHaveLength(1);
  answer.abort();
  await reaches(early, "patient sent");
  expect(await deliveries(stuck)).toMatchObject([{ history: [] }]);
  const other = await person("patient");
  await db.insert(other, { via: ["patient"] });
  await reaches(other, "patient sent");
  await holder`rollback`;
  await reaches(stuck, "patient sent");
});

test("a hook that hangs is cancelled, also in a digest, and touches no other delivery", async () => {
  const [stuck, other] = [await person("hasty"), await person("hasty")];
  await insertMany(stuck, 2, await typeWith({ channel: "hasty", digest: "1 hour" }));
  await reaches(stuck, "hasty digested", "hasty digested", "hasty queued collecting");
  const holder = await stallHook(stuck);
  await hurry(stuck);
  await insertMany(other, 1);
  await reaches(other, "hasty sent");
  const members = async () => (await deliveries(stuck)).filter(({ digest_key }) => digest_key === null);
  const cancelled = { reason: "hook_failed", detail: "should_deliver took too long, and was cancelled." };
  await expect.poll(members).toMatchObject([cancelled, cancelled]);
  await holder`rollback`;
  await expect.poll(async () => (await members()).map(({ state }) => state)).toEqual(["digested", "digested"]);
  await hurry(stuck);
  await expect.poll(() => hasty.to(stuck).flatMap(({ notifications }) => notifications)).toHaveLength(2);
});

test("a repeat that waits for its delivery to join a new digest does not add the row to it twice", async () => {
  const own = await createDatabase();
  const id = await own.insert("ada", { via: ["mail"] });
  await own.sql`update notifications set surfaced_at = now() where id = ${id}`;
  const gathering = await own.begin();
  await gathering`
    select pgbell.gather_deliveries(json_agg(json_build_object('id', id, 'lease', lease, 'key', '*', 'closesAt', 0))) from pgbell.deliveries`;
  const acting = own.sql`select pgbell.act_on_signal(s) from pgbell.delivery_signals s`.execute();
  await expect
    .poll(() => own.sql`select from pg_stat_activity where datname = ${own.name} and wait_event_type = 'Lock'`)
    .toHaveLength(1);
  await gathering`commit`;
  await acting;
  expect(await own.sql`select state from pgbell.deliveries where notification_id = ${id}`).toEqual([
    { state: "digested" },
  ]);
});
