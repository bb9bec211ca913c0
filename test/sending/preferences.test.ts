import fc from "fast-check";
import { beforeEach, expect, test } from "vitest";
import { createDatabase, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";

const db = await createDatabase();
const { sql } = db;
const node = await startNode(db);

let user = "";
beforeEach(async () => {
  user = uniqueName("user");
  await sql`delete from pgbell.rules`;
});

const rule = (columns) => sql`insert into pgbell.rules ${sql(columns)}`;
const prefer = (type, channel, enabled) =>
  sql`insert into pgbell.preferences ${sql({ notifiable_id: user, type, channel, enabled })}`;
const wants = async (type, channel, kind = "user") =>
  (await sql`select pgbell.wants(${user}::text, ${type}, ${channel}, ${kind})`)[0].wants;
const get = (as = user) => node.request("GET /api/preferences", { as });
const put = (body) => node.request("PUT /api/preferences", { as: user, body });

test("the most specific preference wins, a rule gives the default, and a lock beats both", async () => {
  expect(await wants("bill", "mail")).toBe(true);
  await rule({ type: "bill", enabled: false });
  expect(await wants("bill", "mail")).toBe(false);
  for (const [type, channel, enabled] of [
    ["*", "*", true],
    ["*", "mail", false],
    ["bill", "*", true],
    ["bill", "mail", false],
  ]) {
    await prefer(type, channel, enabled);
    expect(await wants("bill", "mail")).toBe(enabled);
  }
  expect(await wants("news", "mail", "team")).toBe(true);
  await rule({ type: "bill", channel: "mail", locked: true });
  expect(await wants("bill", "mail")).toBe(true);
});

test("rules merge column by column, and a specific one can switch a setting off", async () => {
  await rule({ label: "All", delay: "5 minutes", skip_if: "read", digest: "1 hour", fallback: "mail" });
  await rule({ channel: "mail", by_default: true, delay: "10 minutes", cap: 3 });
  await rule({ type: "alarm", delay: "0", digest: "0", skip_if: "never", quiet_hours: false });
  const ruleFor = async (type, channel) => (await sql`select * from pgbell.rule_for(${type}, ${channel})`)[0];
  expect(await ruleFor("news", "mail")).toMatchObject({
    ...{ label: null, by_default: true, enabled: true, locked: false, delay: "00:10:00", skip_if: "read" },
    ...{ fallback: null, digest: "01:00:00", cap: 3, cap_window: "1 day", quiet_hours: true },
  });
  expect(await ruleFor("alarm", "sms")).toMatchObject({
    ...{ by_default: false, delay: "00:00:00", skip_if: null, fallback: "mail", digest: null, quiet_hours: false },
  });
});

test.each([
  { delay: "-1 second" },
  { skip_if: "clicked" },
  { channel: "mail", fallback: "mail" },
  { cap: 0 },
  { by_default: true },
  { locked: true, enabled: false },
  { channel: "inbox", digest: "1 hour" },
])("the rule %j is refused", async (columns) => {
  await expect(rule(columns)).rejects.toMatchObject({ code: "23514" });
});

test("GET has an effective entry for each known type and channel", async () => {
  await rule({ type: "security", locked: true, label: "Security" });
  await db.insert(user, { type: "comment", via: ["mail"] });
  await db.insert(user, { type: "surprise", deliver_at: "2999-01-01" });
  await prefer("*", "mail", false);
  const entries = (type, mail, rest = { locked: false }) =>
    ["*", "inbox", "mail"].map((channel) => ({ type, channel, enabled: channel !== "mail" || mail, ...rest }));
  expect((await get()).body).toEqual({
    preferences: [
      ...entries("*", false),
      ...entries("comment", false),
      ...entries("security", true, { locked: true, label: "Security" }),
    ],
    timezone: null,
    locale: null,
    quiet_hours: null,
    digest_at: "08:00",
    digest_day: 1,
  });
});

test("a route makes its channel known", async () => {
  await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${user}, 'sms', '+46700000000')`;
  expect((await get()).body.preferences.map(({ channel }) => channel)).toEqual(["*", "inbox", "sms"]);
});

test("reads of preferences and of a batch's figures that waited for a rewrite of the table miss no row", async () => {
  const [{ id }] = await sql`insert into pgbell.batches default values returning id`;
  await db.insert(user, { type: "comment", batch_id: id });
  const tx = await db.begin();
  // A volatile default makes Postgres write the table anew, after which older snapshots find it empty.
  await tx`alter table notifications add _extra float default random()`;
  const reads = Promise.all([get(), sql`select sent from pgbell.batch_stats where batch_id = ${id}`]);
  const waiting = () => db.admin`select from pg_stat_activity
    where datname = current_database() and wait_event = 'relation' and query ~ 'read_preferences|batch_stats'`;
  await expect.poll(waiting).toHaveLength(2);
  await tx`commit`;
  const [{ body }, stats] = await reads;
  expect([body.preferences.at(-1).type, stats[0].sent]).toEqual(["comment", "1"]);
});

test("PUT merges what it is given, for this recipient alone, and takes its own answer back", async () => {
  const untouched = (await get("other")).body;
  const settings = { timezone: "America/Sao_Paulo", quiet_hours: { from: "22:00", to: "07:00" } };
  await put({ ...settings, locale: "pt_br" });
  const entry = { type: "news", channel: "mail", enabled: false };
  const { body } = await put({ preferences: [{ ...entry, enabled: true }, entry] });
  expect(body).toMatchObject({ ...settings, locale: "pt-BR" });
  expect(body.preferences.filter(({ enabled }) => !enabled)).toEqual([{ ...entry, locked: false }]);
  expect((await put(body)).body).toEqual(body);
  expect((await put({ quiet_hours: null })).body).toEqual({ ...body, quiet_hours: null });
  expect((await get()).body).toEqual({ ...body, quiet_hours: null });
  expect((await get("other")).body).toEqual(untouched);
  expect((await node.request("PUT /api/preferences", { body: {} })).status).toBe(401);
});

test("PUT chooses a digest without touching what is muted, and GET shows where it holds", async () => {
  await rule({ type: "security", locked: true });
  await prefer("*", "mail", false);
  const news = { type: "news", channel: "mail" };
  const preferences = [
    { type: "*", channel: "*", digest: "weekly" },
    { ...news, digest: "never" },
  ];
  const { body } = await put({ preferences, digest_at: "17:30", digest_day: 5 });
  const digests = (entries) =>
    entries.filter((e) => e.digest).map((e) => [e.type, e.channel, e.digest, e.enabled].join());
  expect(body).toMatchObject({ digest_at: "17:30", digest_day: 5 });
  expect(digests(body.preferences)).toEqual([
    "*,*,weekly,true",
    "*,mail,weekly,false",
    "news,*,weekly,true",
    "news,mail,never,false",
  ]);
  const cleared = (await put({ preferences: [{ ...news, digest: null }], digest_at: null })).body;
  expect(cleared).toMatchObject({ digest_at: "08:00", digest_day: 5 });
  expect(digests(cleared.preferences)).toEqual(["*,*,weekly,true", "*,mail,weekly,false"]);
});

test.each([
  ["PST", "America/Los_Angeles"],
  ["UTC", "UTC"],
  ["Asia/Kolkata", "Asia/Kolkata"],
])("PUT stores the zone %s as %s", async (timezone, stored) => {
  expect((await put({ timezone })).body.timezone).toBe(stored);
});

const muted = (type, channel = "mail") => ({ type, channel, enabled: false });
const many = (length, make) => ({ preferences: Array.from({ length }, (_, index) => make(`n${index}`)) });

test.each([
  ["a locked type", { preferences: [muted("news"), muted("security")] }, 409, /"security" cannot be muted/],
  ["null for enabled", { preferences: [{ ...muted("news"), enabled: null }] }, 400, /enabled must be boolean/],
  ["a misspelt key", { timeZone: "UTC" }, 400, /^body\/timeZone is not known\.$/],
  ["a text for enabled", { preferences: [{ ...muted("news"), enabled: "false" }] }, 400, /enabled must be boolean/],
  ["one entry for a list", { preferences: muted("news") }, 400, /preferences must be array/],
  ["a number for a zone", { timezone: 1 }, 400, /timezone must be string/],
  ["an unknown zone", { timezone: "Mars/Olympus" }, 400, /not a time zone/],
  ["an offset", { timezone: "+01:00" }, 400, /not a time zone/],
  ["an entry without a choice", { preferences: [{ type: "a", channel: "mail" }] }, 400, /enabled or digest/],
  ["an unknown digest", { preferences: [{ ...muted("a"), digest: "hourly" }] }, 400, /digest/],
  ["a digest of the inbox", { preferences: [{ ...muted("a", "inbox"), digest: "daily" }] }, 400, /inbox has none/],
  ["an eighth day", { digest_day: 8 }, 400, /digest_day/],
  ["a bad locale", { locale: "no such" }, 400, /not a locale/],
  ["a bad time", { quiet_hours: { from: "25:00", to: "07:00" } }, 400, /quiet_hours/],
  ["empty quiet hours", { quiet_hours: { from: "07:00", to: "07:00" } }, 400, /end when they begin/],
  ["NUL", { preferences: [muted("a\0")] }, 400, /Unicode/],
  ["too many types", many(201, (type) => muted(type)), 400, /200 types/],
  ["too many channels", many(21, (channel) => muted("news", channel)), 400, /20 channels/],
])("PUT refuses %s, and changes nothing", async (_name, body, status, message) => {
  await rule({ type: "security", locked: true });
  const before = (await get()).body;
  expect(await put({ locale: "sv", ...body })).toMatchObject({
    status,
    body: { message: expect.stringMatching(message), hint: expect.any(String) },
  });
  expect((await get()).body).toEqual(before);
});

test("GET weighs any rules and choices as `wants` and `rule_for` do", async () => {
  const key = { type: fc.constantFrom("*", "a", "b"), channel: fc.constantFrom("*", "inbox", "mail") };
  const some = (columns) =>
    fc.uniqueArray(fc.record({ ...key, ...columns }), {
      selector: ({ type, channel }) => type + channel,
      maxLength: 6,
    });
  const flag = fc.constantFrom(true, false, null);
  const rules = some({ enabled: flag, locked: flag, label: fc.constantFrom("One", "Two", null) });
  const agree = async (rules, choices) => {
    user = uniqueName("user");
    await sql`delete from pgbell.rules`;
    for (const columns of rules) if (!columns.locked || columns.enabled !== false) await rule({ ...columns });
    for (const { type, channel, enabled } of choices) await prefer(type, channel, enabled);
    const { preferences } = (await get()).body;
    const expected = await sql`
      select e.type, e.channel, pgbell.wants(${user}::text, e.type, e.channel) as enabled, r.locked, r.label
      from json_to_recordset(${JSON.stringify(preferences)}::text::json) e (type text, channel text),
        pgbell.rule_for(e.type, e.channel) r`;
    expect(preferences.map((entry) => ({ label: null, ...entry }))).toEqual(expected);
    for (const { type, channel } of choices)
      expect(preferences).toContainEqual(expect.objectContaining({ type, channel }));
  };
  await fc.assert(fc.asyncProperty(rules, some({ enabled: fc.boolean() }), agree), { seed: 7, numRuns: 40 });
});

test("a zone that SQL writes as an abbreviation has its summer time, or is refused", async () => {
  const noonInJuly = async (zone) => {
    const [{ hour }] = await sql`
      insert into pgbell.recipients as r (notifiable_id, timezone) values (${`in ${zone}`}, ${zone})
      returning date_part('hour', timezone(pgbell.zone_of(r), timestamptz '2026-07-01 12:00Z')) as hour`;
    return hour;
  };
  expect(await Promise.all(["CET", "eet", "WET", "UTC"].map(noonInJuly))).toEqual([14, 15, 13, 12]);
  for (const zone of ["PST", "CEST", "EST"]) await expect(noonInJuly(zone)).rejects.toThrow("not a time zone");
  for (const timezone of ["CET", "PST", "EST", "GMT"]) expect((await put({ timezone })).status).toBe(200);
});
