import { once } from "node:events";
import { expect, test, vi } from "vitest";
import { BusyAddresses } from "../../../src/delivery/worker/busy-addresses.ts";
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
  await insertMany(silent, 100);
  await insertMany(other, 1);
  await reaches(other, "hasty sent");
  const before = hasty.attempts.all.findIndex(({ address }) => address === other);
  expect(before).toBeLessThan(20);
  expect(await deliveries(silent)).toContainEqual(
    expect.objectContaining({ state: "queued", reason: "address_silent" }),
  );

  hasty.answers.clear();
  await expect
    .poll(async () => {
      await sql`update pgbell.deliveries set run_at = now() where notifiable_id = ${silent} and state = 'queued'`;
      return (await deliveries(silent)).filter(({ state }) => state === "sent");
    })
    .toHaveLength(100);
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
    .poll(async () => {
      await sql`with due as (update pgbell.deliveries set run_at = now() where notifiable_id = ${busy} and state = 'queued')
        select pgbell.wake_workers()`;
      return deliveries(busy);
    })
    .toMatchObject(Array(7).fill({ state: "sent", failures: 0, history: [{ outcome: "sent" }] }));
  expect([patient.to(busy).length, failures]).toEqual([7, []]);
});

test("an address is busy only while it holds most slots without an answer, and is not known to be slow", () => {
  const now = vi.spyOn(performance, "now").mockReturnValue(0);
  const addresses = new BusyAddresses(4);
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

test("what was sent is recorded while a hook hangs, so that its lease cannot run out", async () => {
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
  expect(await deliveries(stuck)).toMatchObject([{ state: "queued", attempts: 0 }]);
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
  expect(await members()).toMatchObject([cancelled, cancelled]);
  await holder`rollback`;
  await expect.poll(async () => (await members()).map(({ state }) => state)).toEqual(["digested", "digested"]);
  await hurry(stuck);
  await expect.poll(() => hasty.to(stuck).flatMap(({ notifications }) => notifications)).toHaveLength(2);
});
