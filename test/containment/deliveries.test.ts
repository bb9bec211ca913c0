import { describe, expect, onTestFinished, test } from "vitest";
import { withClient } from "../../src/db/connect.ts";
import { migrate } from "../../src/db/migrator/migrate.ts";
import { boundedRow } from "../../src/messages/bounded-row.ts";
import { gate, helpersFor, startWorker, testChannel } from "../delivery/queue/harness.ts";
import { createDatabase } from "../support/database.ts";

/** A database and a node with the channel `note`. `bystander` resolves once another recipient's row has been sent. */
async function setUp(clauses) {
  const db = await createDatabase({ migrated: !clauses, clauses });
  if (clauses) await withClient(db.url, (sql) => migrate(sql, {}));
  const note = testChannel("note");
  await startWorker(db, { channels: [note], deliveryConcurrency: 2 });
  const helpers = helpersFor(db);
  async function bystander() {
    const who = await helpers.person("note");
    // Scheduled, so that it takes a signal and upkeep as well as a claim.
    await db.insert(who, { via: ["note"], deliver_at: new Date(Date.now() + 50) });
    await helpers.reaches(who, "note sent");
  }
  return { db, sql: db.sql, note, bystander, ...helpers };
}

const { db, sql, note, bystander, person, typeWith, reaches, deliveries, hurry } = await setUp();
const insertData = (who, data, type = "test") =>
  sql.unsafe(
    `insert into notifications (notifiable_id, type, via, data) values ('${who}', '${type}', '{note}', ${data})`,
  );
const HUGE_NUMBERS = "('[' || repeat('1e131071,', 9000) || '1]')::jsonb";

describe("what fails for one delivery harms no other, and says why", () => {
  test("a time zone that Postgres no longer knows", async () => {
    await sql`alter table pgbell.recipients drop constraint timezone_is_known`;
    const who = await person("note");
    await sql`insert into pgbell.recipients (notifiable_id, timezone, quiet_from, quiet_to) values (${who}, 'Mars/Olympus', '01:00', '01:00:00.001')`;
    await db.insert(who, { via: ["note"], type: await typeWith({ quiet_hours: true }) });
    await bystander();
    await expect
      .poll(() => deliveries(who))
      .toMatchObject([{ state: "queued", reason: "rule_failed", detail: expect.stringContaining("Mars/Olympus") }]);
    await sql`update pgbell.recipients set timezone = 'UTC' where notifiable_id = ${who}`;
    await hurry(who);
    await reaches(who, "note sent");
  });

  test("an interval that overflows", async () => {
    const who = await person("note");
    const type = await typeWith({ channel: "note", delay: "1000000 years -360000000 days" });
    await db.insert(who, { via: ["note"], type });
    await bystander();
    await expect
      .poll(() => deliveries(who))
      .toMatchObject([{ reason: "rule_failed", detail: expect.stringContaining("range") }]);
  });

  test("a row, a payload, a route or a template that prints as a gigabyte", async () => {
    const [row, route, worded] = [await person("note"), await person("note"), await person("note")];
    await insertData(row, HUGE_NUMBERS);
    await sql.unsafe(`
      select pgbell.deliver('note', 'huge payload', data => ${HUGE_NUMBERS});
      update pgbell.routes set options = jsonb_build_object('n', ${HUGE_NUMBERS}) where notifiable_id = '${route}';
      insert into pgbell.templates (type, options) values ('huge', jsonb_build_object('n', ${HUGE_NUMBERS}))`);
    await db.insert(route, { via: ["note"] });
    await db.insert(worded, { via: ["note"], type: "huge" });
    await bystander();
    await reaches(row, "note failed too_large");
    await reaches(route, "note failed too_large");
    await reaches(worded, "note failed render_failed");
    await expect
      .poll(() => sql`select state, reason from pgbell.deliveries where address = 'huge payload'`)
      .toEqual([{ state: "failed", reason: "too_large" }]);
  });

  test("a signal that cannot be acted on is kept", async () => {
    await sql`alter table pgbell.deliveries add constraint refused check (type <> 'refused' or channel <> 'spare') not valid`;
    const who = await person();
    const type = "refused";
    await sql`insert into pgbell.rules (type, channel, fallback) values (${type}, 'note', 'spare')`;
    await db.insert(who, { via: ["note"], type });
    await reaches(who, "note skipped no_address");
    await bystander();
    await expect
      .poll(() => sql`select error from pgbell.delivery_signals where kind = 'ended'`)
      .toEqual([{ error: expect.stringContaining("refused") }]);
    await sql`alter table pgbell.deliveries drop constraint refused`;
    await reaches(who, "note skipped no_address", "spare queued");
  });

  test("a channel that throws what cannot be read", async () => {
    const who = await person("note");
    note.answers.set(who, () => Promise.reject(Object.create(null)));
    await db.insert(who, { via: ["note"] });
    await reaches(who, "note queued retrying");
    note.answers.delete(who);
    await bystander();
  });
});

test("data of any depth is sent, and its title with it", async () => {
  const who = await person("note");
  await insertData(who, `jsonb_build_object('title', 'Deep', 'body', (repeat('[', 5000) || repeat(']', 5000))::jsonb)`);
  await reaches(who, "note sent");
  expect(note.to(who)).toMatchObject([{ subject: "Deep", text: "[".repeat(5000) + "]".repeat(5000) }]);
});

test("what has too many values to parse is text in the row's value, and whole in its JSON", () => {
  const list = `[${"{},".repeat(300_000)}{}]`;
  const inData = `{"type":"t","data":{"list":${list},"title":"Kept","few":[1]}}`;
  expect(boundedRow(inData)).toEqual({
    json: inData,
    value: { type: "t", data: { list: list.slice(0, 100_000), title: "Kept", few: [1] } },
  });
  expect(boundedRow(`{"data":${list},"few":[1]}`).value).toEqual({ data: list.slice(0, 100_000), few: [1] });
});

test("large messages wait for room, at no cost, while small ones pass", async () => {
  const who = await person("note");
  const { opened: held, open: release } = gate();
  note.answers.set(who, () => held);
  for (let i = 0; i < 2; i++) await insertData(who, "jsonb_build_object('body', repeat('x', 9000000))");
  await expect.poll(() => note.to(who).length).toBe(1);
  await bystander();
  await expect.poll(async () => (await deliveries(who)).map(({ attempts }) => attempts).sort()).toEqual([0, 1]);
  release();
  await reaches(who, "note sent", "note sent");
});

test("a slow template is put off untried, so that its backlog holds up no other message", async () => {
  const who = await person("note");
  const body =
    "{% for a in (1..2000) %}{% for b in list %}{% for c in list %}{% assign d = c %}{% endfor %}{% endfor %}{% endfor %}";
  await sql`insert into pgbell.templates (type, body) values ('slow', ${body})`;
  await sql`insert into notifications (notifiable_id, type, via, data)
    select ${who}, 'slow', '{note}', ${sql.json({ list: Array(300).fill(0) })} from generate_series(1, 40)`;
  onTestFinished(() => sql`delete from notifications where notifiable_id = ${who}`);
  await bystander();
  let putOff = [];
  await expect
    .poll(async () => {
      putOff = (await deliveries(who)).filter(({ reason }) => reason === "template_slow");
      return putOff.length;
    })
    .toBeGreaterThan(20);
  expect(new Set(putOff.map(({ attempts }) => attempts))).toEqual(new Set([0]));
});

test("a long digest is split once, so no row is moved twice", async () => {
  const who = await person("note");
  const type = await typeWith({ channel: "note", digest: "1 hour" });
  await sql`insert into notifications (notifiable_id, type, via) select ${who}, ${type}, '{note}' from generate_series(1, 1600)`;
  const count = (condition) =>
    sql.unsafe(`select count(*)::integer from pgbell.deliveries where notifiable_id = '${who}' and ${condition}`);
  await expect.poll(() => count("state = 'digested'")).toEqual([{ count: 1600 }]);
  await sql.unsafe(`
    create table moves (id uuid);
    create function count_move() returns trigger language plpgsql as $$ begin insert into public.moves values (new.id); return null; end $$;
    create trigger count_move after update of digest_id on pgbell.deliveries for each row
      when (old.digest_id <> new.digest_id) execute function count_move()`);
  await hurry(who);
  await expect.poll(() => count("state = 'sent'")).toEqual([{ count: 4 }]);
  expect(
    note
      .to(who)
      .map(({ notifications }) => notifications.length)
      .sort(),
  ).toEqual([100, 500, 500, 500]);
  expect(await sql`select count(*)::integer from moves`).toEqual([{ count: 1100 }]);
});

describe("the app's open transaction", () => {
  const lockDeliveries = async (who) => {
    const app = await db.begin();
    await app`select from pgbell.deliveries where notifiable_id = ${who} for update`;
    return app;
  };

  test("has locked deliveries under way: their outcomes wait, and give up their slots", async () => {
    const who = await person("note");
    const { opened: held, open: release } = gate();
    note.answers.set(who, () => held);
    await db.insert(who, { via: ["note"] });
    await db.insert(who, { via: ["note"] });
    await reaches(who, "note sending", "note sending");
    const app = await lockDeliveries(who);
    release();
    await bystander();
    await app`commit`;
    await reaches(who, "note sent", "note sent");
    expect(note.to(who)).toHaveLength(2);
  });

  test("has locked a delivery whose row is deleted: the signal waits", async () => {
    const who = await person("note");
    const id = await db.insert(who, { via: ["note"], type: await typeWith({ channel: "note", delay: "1 hour" }) });
    await reaches(who, "note queued delayed");
    const app = await lockDeliveries(who);
    await sql`delete from notifications where id = ${id}`;
    await bystander();
    await app`commit`;
    await reaches(who, "note cancelled deleted");
  });

  test("has locked a dead route, the channels and the unsubscribe key", async () => {
    const who = await person("note");
    note.answers.set(who, () => ({ status: "dead", error: "Gone." }));
    const app = await db.begin();
    await app`update pgbell.routes set options = '{}' where notifiable_id = ${who}`;
    await app`update pgbell.delivery_channels set offered_at = now()`;
    await app`delete from pgbell.unsubscribe_keys`;
    await db.insert(who, { via: ["note"] });
    await reaches(who, "note failed address_dead");
    await sql`select pgbell.offer_channels('{note}', '1 day', true), pgbell.unsubscribe_secret()`;
    await bystander();
    await app`rollback`;
  });

  test("is not the victim when it locks a hook's table, and then pgbell's", async () => {
    await sql.unsafe(`
      create table people (id text);
      create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
      language plpgsql as $$ begin perform from people; return true; end $$`);
    const who = await person("note");
    const app = await db.begin();
    await app`lock table people`;
    await db.insert(who, { via: ["note"] });
    // Past its own check for a deadlock, so that the app's would be the one to find it.
    const waiting = () => sql`
      select from pg_locks where not granted and relation = 'people'::regclass and waitstart < clock_timestamp() - interval '1.1 s'`;
    await expect.poll(waiting).toHaveLength(1);
    await app`alter table notifications add later text`;
    await app`commit`;
    await reaches(who, "note sent");
  });
});

describe.each([
  ["SQL_ASCII", "\\xe9"],
  ["WIN1252", "\\x81"],
])("in a %s database", (encoding, byte) => {
  test("a byte without a form in UTF-8 fails only its delivery, and any provider's error is recorded", async () => {
    const { sql, note, bystander, person, reaches, deliveries } = await setUp(`encoding '${encoding}' locale 'C'`);
    const bad = `E'caf${byte}'`;
    const [typed, routed, worded, named, refused] = await Promise.all(Array.from({ length: 5 }, () => person("note")));
    note.answers.set(refused, () => ({ status: "failed", error: "No\0 🔔." }));
    await sql.unsafe(`
      insert into pgbell.routes (notifiable_id, channel, address) values ('${routed}', 'note', ${bad}), (${bad}, 'note', 'x');
      insert into pgbell.templates (type, body) values ('worded', ${bad});
      insert into notifications (notifiable_id, type, via) values ('${typed}', ${bad}, '{note}'), ('${routed}', 't', '{note}'),
        ('${worded}', 'worded', '{note}'), ('${named}', 't', array[${bad}]), ('${refused}', 't', '{note}'),
        (${bad}, 't', '{note}');
      update pgbell.deliveries set run_at = now() - interval '1 hour' where notifiable_id = '${named}'`);
    await bystander();
    const fates = async (who) =>
      (
        await sql.unsafe(
          `select concat_ws(' ', state, reason) as fate from pgbell.deliveries where notifiable_id = ${who} order by 1`,
        )
      ).map(({ fate }) => fate);
    await expect.poll(() => fates(`'${typed}'`)).toEqual(["failed unprintable"]);
    await expect.poll(() => fates(bad)).toEqual(["failed unprintable"]);
    await expect.poll(() => fates(`'${routed}'`)).toEqual(["failed unprintable", "sent"]);
    await expect.poll(() => fates(`'${named}'`)).toEqual(["failed channel_off"]);
    await reaches(worded, "note failed render_failed");
    await reaches(refused, "note failed refused");
    expect((await deliveries(refused))[0].detail).toMatch(/^No .+\.$/);
  });
});
