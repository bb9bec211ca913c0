import { once } from "node:events";
import { expect, test } from "vitest";
import { readDeliverySettings } from "../../../src/config/delivery.ts";
import { examine } from "../../db/migrate-support.ts";
import { clockOf } from "../../support/clock.ts";
import { createDatabase } from "../../support/database.ts";
import { gate, helpersFor, startWorker, testChannel } from "./harness.ts";

const db = await createDatabase();
const { sql } = db;
const { person, typeWith, reaches, deliveries, hurry, insertMany } = helpersFor(db);
const [login, hook] = ["login", "hook"].map(testChannel);
const options = {
  channels: [login, hook],
  deliveryConcurrency: 2,
  deliveryMaxAttempts: 2,
};
const nodes = [await startWorker(db, options), await startWorker(db, options)];

const pausesOf = (channel) => sql`select * from pgbell.pauses where channel = ${channel}`;
const runOut = (channel) => sql`update pgbell.pauses set until = now() where channel = ${channel}`;
const metrics = async (node) => (await node.inject({ url: "/metrics", headers: { host: "127.0.0.1" } })).body;

test("a fault of the account pauses all nodes, costs no attempt, shows, and ends when one probe is sent", async () => {
  const [who, marker] = [await person("login"), await person("hook")];
  const refusal = { status: "retry", error: "Wrong password.", pause: "account", retryAfterMs: 600_000 };
  // Only the first answer comes at once: a node does not wait for a pause that the other has yet to commit, and sends on.
  const paused = new AbortController();
  const later = once(paused.signal, "abort").then(() => refusal);
  login.answers.set(who, () => (login.to(who).length === 1 ? refusal : later));
  await insertMany(who, "login", 12);
  await expect.poll(() => pausesOf("login")).toHaveLength(1);
  paused.abort();
  const waiting = Array(12).fill("login queued account_paused");
  await reaches(who, ...waiting);
  const tried = login.to(who).length;
  expect(tried).toBeLessThan(12);

  for (let probe = 1; probe <= 2; probe++) {
    await runOut("login");
    await expect.poll(() => pausesOf("login")).toMatchObject([{ scope: "account", failures: 1 + probe }]);
  }
  await db.insert(marker, { via: ["hook"] });
  await reaches(marker, "hook sent");
  expect(login.to(who)).toHaveLength(tried + 2);
  expect(await deliveries(who)).toMatchObject(Array(12).fill({ attempts: 0, failures: 0, detail: "Wrong password." }));
  expect((await examine(db.url)).pauses).toMatchObject({
    level: "warn",
    message: expect.stringMatching(/all of login .*Wrong password/),
  });
  const scrapes = await Promise.all(nodes.map(metrics));
  expect(scrapes[0]).toContain('pgbell_delivery_account_paused{channel="login"} 1');
  expect(scrapes[0]).toContain('pgbell_deliveries_queued{channel="login"} 12');
  const counted = scrapes.map((text) => Number(/channel="login",outcome="paused"} (\d+)/.exec(text)[1]));
  expect(counted[0] + counted[1]).toBe(tried + 2);

  login.answers.set(who, () => ({ status: "sent", note: "250 queued as 4A" }));
  await runOut("login");
  await reaches(who, ...Array(12).fill("login sent"));
  for (const { attempts, history } of await deliveries(who)) {
    expect([attempts, history.at(-1).note]).toEqual([1, "250 queued as 4A"]);
  }
  expect(await pausesOf("login")).toEqual([]);
});

test("a pause ends by itself", async () => {
  const who = await person("login");
  const answers = [{ status: "retry", error: "Slow down.", pause: "account", retryAfterMs: 50 }];
  login.answers.set(who, () => answers.shift());
  await insertMany(who, "login", 1);
  await reaches(who, "login sent");
  expect(await deliveries(who)).toMatchObject([{ attempts: 1, history: [{ outcome: "paused" }, { outcome: "sent" }] }]);
});

test.each(["a route", "a template"])("the limit of an address from %s holds back only that address", async (from) => {
  const [limited, other] = [await person("hook"), await person("hook")];
  const type = await typeWith();
  const prefix = from === "a template" ? "to-" : "";
  if (prefix) {
    await sql`insert into pgbell.templates (type, options) values (${type}, '{"address": "to-{{ recipient.id }}"}')`;
  }
  hook.answers.set(prefix + limited, () => ({
    status: "retry",
    error: "429",
    pause: "address",
    retryAfterMs: 600_000,
  }));
  await insertMany(limited, "hook", 1, type);
  await reaches(limited, "hook queued retrying");
  await insertMany(limited, "hook", 3, type);
  await insertMany(other, "hook", 1, type);
  await reaches(other, "hook sent");
  await reaches(limited, "hook queued retrying", ...Array(3).fill("hook queued address_paused"));
  expect((await deliveries(limited)).map(({ attempts }) => attempts)).toEqual([1, 0, 0, 0]);
  expect(hook.to(prefix + limited)).toHaveLength(1);

  hook.answers.clear();
  await runOut("hook");
  await hurry(limited);
  await reaches(limited, ...Array(4).fill("hook sent"));
  expect(await pausesOf("hook")).toEqual([]);
});

test("messages that a provider keeps refusing, as if for the account, hold up no other, and end", async () => {
  const picky = testChannel("picky");
  await startWorker(db, { channels: [picky], deliveryConcurrency: 4, deliveryMaxAttempts: 1 });
  const [abroad, home] = [await person("picky"), await person("picky")];
  picky.answers.set(abroad, () => ({ status: "retry", error: "Not from this sender.", pause: "account" }));
  await insertMany(abroad, "picky", 3);
  await reaches(abroad, ...Array(3).fill("picky queued account_paused"));
  await expect
    .poll(() => sql`update pgbell.pauses set until = now() + '5 minutes' where channel = 'picky' returning 1`)
    .toHaveLength(1);
  await insertMany(home, "picky", 1);
  await reaches(home, "picky sent");
  await reaches(abroad, ...Array(3).fill("picky failed attempts_exhausted"));
});

test("a whole backlog waits behind a long pause, says why, and goes when the pause is deleted", async () => {
  await sql`insert into pgbell.pauses (channel, scope, reason, until) values ('hook', 'account', 'account_paused', now() + '1 day')`;
  const who = await person("hook");
  await insertMany(who, "hook", 1100);
  const fates = () => sql`select distinct state, reason from pgbell.deliveries where notifiable_id = ${who}`;
  await expect.poll(fates).toEqual([{ state: "queued", reason: "account_paused" }]);
  expect(hook.to(who)).toEqual([]);
  await sql`delete from pgbell.pauses where channel = 'hook'`;
  await expect.poll(fates).toEqual([{ state: "sent", reason: null }]);
});

test("a node that starts probes an account at once, unless the provider named a time", async () => {
  const channels = ["guessed", "asked"].map(testChannel);
  const who = await person("guessed", "asked");
  await sql`insert into pgbell.pauses (channel, scope, reason, until, wait_was_asked)
    select name, 'account', 'account_paused', now() + '1 hour', name = 'asked' from unnest('{guessed,asked}'::text[]) name`;
  await db.insert(who, { via: ["guessed", "asked"] });
  await startWorker(db, { channels });
  await reaches(who, "guessed sent", "asked queued account_paused");
});

test("higher priorities go first, by the rules as they are then", async () => {
  const [ranked, beside] = ["ranked", "beside"].map(testChannel);
  await startWorker(db, { channels: [ranked, beside], deliveryConcurrency: 1 });
  const [first, who] = [await person("ranked"), await person("ranked")];
  const { open, opened } = gate();
  ranked.answers.set(first, () => opened);
  await insertMany(first, "ranked", 1);
  await ranked.attempts.next();
  await sql`insert into pgbell.rules (type, priority) values ('high', 5), ('top', 1)`;
  for (const type of ["bulk", "usual", "high", "top"]) await insertMany(who, "ranked", 2, type);
  await sql`insert into pgbell.rules (type, channel, priority) values ('bulk', 'ranked', -1), ('top', 'ranked', 2147483647)`;
  await expect
    .poll(async () => (await deliveries(who)).map(({ priority }) => priority))
    .toEqual([-1, -1, 0, 0, 5, 5, 2147483647, 2147483647]);
  // Only a look at the whole queue finds a retry, so this node has made one since.
  await sql`insert into pgbell.deliveries (type, channel, address, payload, state) values ('test', 'beside', 'marker', '{}', 'failed')`;
  await sql`select pgbell.retry_deliveries(channel => 'beside')`;
  await beside.attempts.next();
  open();
  await reaches(who, ...Array(8).fill("ranked sent"));
  expect(ranked.to(who).map(({ notifications }) => notifications[0].value.type)).toEqual([
    "top",
    "top",
    "high",
    "high",
    "usual",
    "usual",
    "bulk",
    "bulk",
  ]);
});

test("a quota is spent as soon as it is needed, and what waits for it does not age", async () => {
  const alone = await createDatabase();
  const { person, insertMany, reaches } = helpersFor(alone);
  const clock = clockOf(alone);
  await startWorker(alone, { channels: [testChannel("quota")], deliveryRates: "quota=2/h", deliveryMaxAge: "40m" });
  const who = await person("quota");
  await insertMany(who, "quota", 3);
  await reaches(who, "quota sent", "quota sent", "quota queued");
  for (const _ of [1, 2]) {
    await clock.move(32 * 60_000);
    await alone.sql`select pgbell.offer_channels('{quota}', '40 minutes', false)`;
  }
  await reaches(who, "quota sent", "quota sent", "quota sent");
  const [{ span }] =
    await alone.sql`select date_part('epoch', max(finished_at) - min(finished_at)) as span from pgbell.deliveries`;
  expect(span).toBeGreaterThan(3600);
});

test("a silent address is given up after three days", async () => {
  const who = await person("hook");
  await sql`select pgbell.start_pause('hook', ${who}, 'address_silent', 'No answer.', '10 days', null)`;
  await insertMany(who, "hook", 1);
  await reaches(who, "hook queued address_silent");
  await sql`update pgbell.deliveries set silent_since = silent_since - interval '73 hours' where notifiable_id = ${who}`;
  await hurry(who);
  await reaches(who, "hook failed address_silent");
  expect(await deliveries(who)).toMatchObject([{ attempts: 0 }]);
});

test.each(["mail", "mail=0/s", "mail=10", "mail=1.5/s", "mail=10/w", "=1/s", "mail=1/s,mail=2/m", "mail=9999999999/s"])(
  "the rates %s are refused",
  (text) => {
    expect(() => readDeliverySettings({ PGBELL_DELIVERY_RATES: text })).toThrow("PGBELL_DELIVERY_RATES");
  },
);
