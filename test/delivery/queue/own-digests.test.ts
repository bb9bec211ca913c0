import { describe, expect, test } from "vitest";
import { createDatabase } from "../../support/database.ts";
import { helpersFor, startWorker, testChannel } from "./harness.ts";

const db = await createDatabase();
const { sql } = db;
const mail = testChannel("mail");
await startWorker(db, { channels: [mail] });
const { person, typeWith, reaches, hurry, deliveries } = helpersFor(db);

const send = (who, type, title = type) => db.insert(who, { type, via: ["mail"], data: { title } });
const mailed = (who) => mail.to(who).map(({ notifications }) => notifications.map(({ value }) => value.data.title));
const choose = (who, digest, type = "*") => sql`
  insert into pgbell.preferences (notifiable_id, type, channel, digest) values (${who}, ${type}, 'mail', ${digest})
  on conflict on constraint preferences_pkey do update set digest = excluded.digest`;
const recipient = (columns) => sql`jsonb_populate_record(null::pgbell.recipients, ${sql.json(columns)})`;
const beQuiet = (who) => sql`
  insert into pgbell.recipients (notifiable_id, quiet_from, quiet_to)
  select ${who}, wall - interval '1 hour', wall + interval '1 hour' from cast(timezone('UTC', now()) as time) wall`;
const [HELD, COLLECTING, QUIET, SENT] = ["digested", "queued collecting", "queued quiet_hours", "sent"].map(
  (state) => `mail ${state}`,
);

describe("a recipient's own digest", () => {
  test("goes before a rule's digest and cap, spares what is locked or undone, and follows a change of its time", async () => {
    const who = await person("mail");
    const ruled = await typeWith({ digest: "1 second", cap: 1 });
    const [locked, undone] = [await typeWith({ locked: true }), await typeWith({ digest: "1 hour" })];
    await choose(who, "daily");
    await choose(who, "never", undone);
    await sql`insert into pgbell.recipients (notifiable_id, timezone, digest_at)
      values (${who}, 'Asia/Tokyo', timezone('Asia/Tokyo', now() - interval '1 hour')::time)`;
    for (const [title, type] of Object.entries({ ruled, other: "other", locked, undone })) await send(who, type, title);
    await reaches(who, HELD, HELD, COLLECTING, SENT, SENT);
    const { run_at } = (await deliveries(who)).find(({ digest_key }) => digest_key);
    expect(Math.round((run_at - Date.now()) / 3_600_000)).toBe(23);
    await sql`update pgbell.recipients set digest_at = digest_at + interval '2 hours' where notifiable_id = ${who}`;
    await expect
      .poll(async () => run_at - (await deliveries(who)).find(({ digest_key }) => digest_key).run_at)
      .toBe(22 * 3_600_000);
    await hurry(who);
    await reaches(who, HELD, HELD, SENT, SENT, SENT);
    expect(mailed(who).sort()).toEqual([["locked"], ["ruled", "other"], ["undone"]]);
  });

  test("gives up the rows whose choice has changed, and sends those without one as one message", async () => {
    const who = await person("mail");
    await choose(who, "weekly");
    for (const type of ["a", "b", "c"]) await send(who, type);
    await reaches(who, HELD, HELD, HELD, COLLECTING);
    await sql`with chosen as (${choose(who, "daily", "a")}) delete from pgbell.preferences where notifiable_id = ${who}`;
    await reaches(who, HELD, HELD, HELD, COLLECTING, SENT, "mail skipped digest_empty");
    expect(mailed(who)).toEqual([["b", "c"]]);
  });

  test("does not switch on a type that is off", async () => {
    const [who, type] = [await person("mail"), await typeWith({ enabled: false })];
    await choose(who, "daily", type);
    await send(who, type);
    await reaches(who, "mail skipped muted");
  });

  test.each([
    [{}, "daily", "2027-01-05T08:00Z", "2027-01-06T08:00Z"],
    [{}, "weekly", "2027-01-04T08:00Z", "2027-01-11T08:00Z"],
    [{ timezone: "Europe/Berlin" }, "daily", "2027-03-27T07:00Z", "2027-03-28T06:00Z"],
    [{ timezone: "Europe/Berlin", digest_day: 7 }, "weekly", "2027-10-24T06:00Z", "2027-10-31T07:00Z"],
    [{ timezone: "America/New_York", digest_at: "02:30" }, "daily", "2027-03-14T07:10Z", "2027-03-14T07:30Z"],
    [{ timezone: "America/New_York", digest_at: "01:30" }, "daily", "2027-11-07T06:30Z", "2027-11-08T06:30Z"],
    [{ timezone: "Pacific/Auckland" }, "weekly", "2027-01-03T12:00Z", "2027-01-03T19:00Z"],
    [{ timezone: "+05:30" }, "daily", "2027-01-05T00:00Z", "2027-01-05T02:30Z"],
    [{ timezone: "utc-3" }, "daily", "2027-01-05T00:00Z", "2027-01-05T11:00Z"],
    [{ timezone: "GMT+0100" }, "daily", "2027-01-05T00:00Z", "2027-01-05T07:00Z"],
    [{ timezone: "Etc/GMT+3" }, "daily", "2027-01-05T00:00Z", "2027-01-05T11:00Z"],
  ])("for %j, %s, comes after %s at %s", async (columns, choice, after, expected) => {
    const [{ at }] =
      await sql`select pgbell.next_digest_time(${recipient(columns)}, ${choice}, ${new Date(after)}) as at`;
    expect(at).toEqual(new Date(expected));
  });
});

describe("quiet hours", () => {
  test.each([
    [
      "they are turned off",
      (who) => sql`update pgbell.recipients set quiet_from = null, quiet_to = null where notifiable_id = ${who}`,
    ],
    [
      "the zone changes",
      (who) => sql`update pgbell.recipients set timezone = 'Asia/Tokyo' where notifiable_id = ${who}`,
    ],
    ["the row goes", (who) => sql`delete from pgbell.recipients where notifiable_id = ${who}`],
    ["the type becomes exempt", (who) => sql`insert into pgbell.rules (type, quiet_hours) values (${who}, false)`],
  ])("let go of what waits when %s", async (_, change) => {
    const who = await person("mail");
    await beQuiet(who);
    await send(who, who);
    await reaches(who, QUIET);
    await change(who);
    await reaches(who, SENT);
  });

  test("let go of what began to wait while a change of many recipients was not yet committed", async () => {
    const who = await person("mail");
    await beQuiet(who);
    const writer = await db.begin();
    await writer`insert into pgbell.recipients (notifiable_id) select 'many' || generate_series(1, 300)`;
    await writer`delete from pgbell.recipients where notifiable_id = ${who}`;
    await send(who, "chat");
    await reaches(who, QUIET);
    expect(await writer`select from pgbell.delivery_signals where at = now()`).toHaveLength(101);
    await writer`commit`;
    await reaches(who, SENT);
  });

  test("hold a digest's rows but for those of an exempt type, in either order and later too", async () => {
    const alarm = await typeWith({ quiet_hours: false });
    await sql`insert into pgbell.rules (channel, digest) values ('mail', '1 hour')`;
    for (const types of [
      ["chat", alarm],
      [alarm, "chat"],
    ]) {
      const who = await person("mail");
      await beQuiet(who);
      for (const type of types) await send(who, type);
      await reaches(who, HELD, HELD, COLLECTING);
      await hurry(who);
      await reaches(who, HELD, HELD, QUIET, SENT);
      for (const type of types) await send(who, type);
      await reaches(who, HELD, HELD, HELD, HELD, QUIET, COLLECTING, SENT);
      await hurry(who);
      await reaches(who, HELD, HELD, HELD, HELD, QUIET, SENT, SENT);
      expect(mailed(who)).toEqual([[alarm], [alarm]]);
    }
    await sql`delete from pgbell.rules where type = '*'`;
  });
});

test.each(["EST+5", "Europe/Berlin+1", "+05:30 IST", "Etc/GMT+05:30", "+99"])("the table refuses the zone %s", (zone) =>
  expect(sql`insert into pgbell.recipients (notifiable_id, timezone) values ('odd', ${zone})`).rejects.toThrow(
    "is not a time zone",
  ),
);

test("a mailbox gets one copy, however its address is spelt, and none if one spelling is disabled", async () => {
  const who = await person();
  const same = ["sam@Example.COM", "Sam <sam@example.com>", '"Doe, <S@m>" <sam@EXAMPLE.com>', " sam@example.com (Sam)"];
  const others = ["Sam@example.com", "sam@example.com, kim@example.com", "Gone <gone@example.com>"];
  await sql`insert into pgbell.routes (notifiable_id, channel, address, disabled_at)
    select ${who}, 'mail', unnest(${["sam@example.com", ...same, ...others]}::text[]), null
    union all select ${who}, 'mail', 'gone@example.com', now()`;
  await send(who, "chat");
  await reaches(who, SENT, SENT, SENT);
  expect((await deliveries(who)).map(({ address }) => address)).toEqual(expect.arrayContaining(others.slice(0, 2)));
});
