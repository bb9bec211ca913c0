import { describe, expect, onTestFinished, test } from "vitest";
import { createDatabase } from "../../support/database.ts";
import { helpersFor, startWorker, testChannel } from "./harness.ts";

// Every rule is tested with two nodes at work.
const db = await createDatabase();
const { sql } = db;
const [mail, sms, push] = ["mail", "sms", "push"].map(testChannel);
await startWorker(db, { channels: [mail, sms, push], deliveryConcurrency: 3 });
await startWorker(db, { channels: [mail, sms, push], deliveryConcurrency: 3 });
const { person, typeWith, reaches, hurry, deliveries } = helpersFor(db);

const inAnHour = () => new Date(Date.now() + 3_600_000);
const titles = (message) => message.notifications.map(({ value }) => value.data.title);
const refuse = () => ({ status: "failed", error: "No." });

/** Once this is sent, the workers have acted on every earlier signal. */
async function marker() {
  const who = await person("push");
  const id = await db.insert(who, { via: ["push"], deliver_at: inAnHour() });
  await sql`update notifications set deliver_at = null where id = ${id}`;
  await reaches(who, "push sent");
}

describe("queueing", () => {
  test("a delivery is queued in the writer's transaction, once for each channel, and a rollback takes it back", async () => {
    const who = await person("mail", "sms");
    const writer = await db.begin();
    await db.insert(who, { via: ["mail", "sms", "mail", "inbox", "", null] }, writer);
    expect(await writer`select from pgbell.deliveries where notifiable_id = ${who}`).toHaveLength(2);
    await writer`rollback`;
    await db.insert(who, { via: ["sms"] });
    await reaches(who, "sms sent");
    expect(mail.to(who)).toEqual([]);
  });

  test("default channels apply when via is null, and only then", async () => {
    const who = await person("mail", "sms");
    const type = await typeWith({ channel: "mail", by_default: true }, { channel: "sms", by_default: false });
    await sql`insert into notifications (notifiable_id, type, via)
      values (${who}, ${type}, null), (${who}, ${type}, '{}'), (${who}, ${type}, '{sms}'), (${who}, 'other', null)`;
    await reaches(who, "mail sent", "sms sent");
  });

  test("a serializable writer takes no predicate lock on pgbell's tables, and gets its default channels", async () => {
    const who = await person("mail");
    const type = await typeWith({ channel: "mail", by_default: true });
    const doomed = await db.insert(who);
    const writer = await db.begin("isolation level serializable");
    await db.insert(who, { type }, writer);
    await db.insert(who, { type, via: ["mail"] }, writer);
    await writer`update notifications set surfaced_at = now() where id = ${doomed}`;
    await writer`delete from notifications where id = ${doomed}`;
    const locks = await writer`select relation::regclass::text as name from pg_locks
      where mode = 'SIReadLock' and pid = pg_backend_pid()`;
    expect(locks.filter(({ name }) => name.startsWith("pgbell."))).toEqual([]);
    await writer`commit`;
    await reaches(who, "mail sent", "mail sent");
  });

  test("a writer needs no right but its own on notifications, and no via fails its insert", async () => {
    const who = await person("mail");
    const role = await db.createRole();
    await sql.unsafe(`grant insert on notifications to ${role.name}`);
    await role.sql`insert into notifications (notifiable_id, type, via)
      values (${who}, 'test', array[['mail', (select string_agg(md5(i::text), '') from generate_series(1, 500) i)]])`;
    await expect.poll(() => mail.to(who)).toHaveLength(1);
    await expect(role.sql`select pgbell.deliver('mail', 'x')`).rejects.toThrow("permission denied");
  });
});

describe("time", () => {
  test("a scheduled row goes out when due, also if that is moved up, on the channels that it has by then", async () => {
    const who = await person("mail", "sms", "push");
    const id = await db.insert(who, { via: ["mail", "sms"], deliver_at: inAnHour() });
    await marker();
    await reaches(who, "mail scheduled scheduled", "sms scheduled scheduled");
    await sql`update notifications set deliver_at = now(), via = '{mail,push}' where id = ${id}`;
    await reaches(who, "mail sent", "push sent", "sms cancelled via_changed");
  });

  test("a row that is put off before it was sent waits, and goes out once", async () => {
    const who = await person("mail");
    const id = await sql.begin(async (writer) => {
      const id = await db.insert(who, { via: ["mail"] }, writer);
      await writer`update notifications set deliver_at = now() + '1 hour' where id = ${id}`;
      return id;
    });
    await reaches(who, "mail scheduled scheduled");
    await sql`update notifications set deliver_at = now() where id = ${id}`;
    await reaches(who, "mail sent");
  });

  test("a snoozed row does not go out twice", async () => {
    const who = await person("mail");
    const id = await db.insert(who, { via: ["mail"] });
    await reaches(who, "mail sent");
    await sql`select pgbell.snooze(${who}::text, ${id}, now())`;
    await expect.poll(() => sql`select from notifications where id = ${id} and deliver_at is null`).toHaveLength(1);
    await marker();
    await reaches(who, "mail sent");
  });

  test("a row that comes back on top goes out again, unless it is still waiting; a quiet update does not", async () => {
    const who = await person("mail", "sms");
    const type = await typeWith({ channel: "sms", delay: "1 hour" });
    const id = await db.insert(who, { type, via: ["mail", "sms"], data: { title: "1 comment" } });
    await reaches(who, "mail sent", "sms queued delayed");
    await sql`update notifications set data = '{"title": "2 comments"}' where id = ${id}`;
    await sql`update notifications set data = '{"title": "3 comments"}', surfaced_at = now() where id = ${id}`;
    await reaches(who, "mail sent", "mail sent", "sms queued delayed");
    await hurry(who);
    await reaches(who, "mail sent", "mail sent", "sms sent");
    expect([...mail.to(who), ...sms.to(who)].flatMap(titles)).toEqual(["1 comment", "3 comments", "3 comments"]);
  });

  test("a repeat that comes before the first attempt adds no message, however late its signal is read", async () => {
    const [who, other] = [await person("mail"), await person("mail")];
    const upkeep = await db.begin();
    await upkeep`select pg_advisory_xact_lock(x'706762656c6c0d01'::bigint)`;
    await sql`select pgbell.notify(${who}::text, 'test', dedupe_key => 'post', via => '{mail}') from generate_series(1, 3)`;
    await db.insert(other, { via: ["mail"] });
    await reaches(other, "mail sent");
    await upkeep`commit`;
    await marker();
    await reaches(who, "mail sent");
  });

  test("a repeat with another type goes by that type's template and rules", async () => {
    const who = await person("mail", "sms");
    const [placed, shipped] = [await typeWith({ delay: "1 hour" }), await typeWith({ channel: "sms", enabled: false })];
    await sql`insert into pgbell.templates (type, channel, subject) values (${shipped}, 'mail', 'Shipped')`;
    const notify = (type) =>
      sql`select pgbell.notify(${who}::text, ${type}, dedupe_key => 'order', via => '{mail,sms}')`;
    await notify(placed);
    await reaches(who, "mail queued delayed", "sms queued delayed");
    await notify(shipped);
    await marker();
    await hurry(who);
    await reaches(who, "mail sent", "sms skipped muted");
    expect(mail.to(who)).toMatchObject([{ subject: "Shipped" }]);
  });

  test("a repeated notify() reaches every address, also while one of them is being retried", async () => {
    const who = await person("push");
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${who}, 'push', 'offline')`;
    push.answers.set("offline", () => ({ status: "retry", error: "Later.", retryAfterMs: 600_000 }));
    const notify = () => sql`select pgbell.notify(${who}::text, 'comments', dedupe_key => 'post', via => '{push}')`;
    await notify();
    await reaches(who, "push sent", "push queued retrying");
    await notify();
    await expect.poll(() => push.to(who)).toHaveLength(2);
  });

  test("deleting a row or its batch cancels what is unsent", async () => {
    const who = await person("mail", "sms");
    const type = await typeWith({ channel: "*", delay: "1 hour" });
    const [{ id: batch }] = await sql`insert into pgbell.batches default values returning id`;
    await db.insert(who, { type, via: ["mail"], batch_id: batch });
    await db.insert(who, { via: ["mail"], batch_id: batch, deliver_at: inAnHour() });
    const id = await db.insert(who, { type, via: ["sms"] });
    await sql`delete from pgbell.batches where id = ${batch}`;
    await sql`delete from notifications where id = ${id}`;
    await reaches(who, "mail cancelled deleted", "mail cancelled deleted", "sms cancelled deleted");
  });

  test("a row that was given to someone else is not sent to its first recipient", async () => {
    const who = await person("mail");
    await sql.begin(async (writer) => {
      const id = await db.insert(who, { via: ["mail"] }, writer);
      await writer`update notifications set notifiable_id = 'another' where id = ${id}`;
    });
    await reaches(who, "mail cancelled reassigned");
  });

  test("a row that comes back on top for someone else goes to them, though its first delivery still waits", async () => {
    const [first, second] = [await person("mail"), await person("mail")];
    const id = await db.insert(first, { type: await typeWith({ delay: "1 hour" }), via: ["mail"] });
    await reaches(first, "mail queued delayed");
    await sql`update notifications set notifiable_id = ${second}, surfaced_at = now() where id = ${id}`;
    await reaches(second, "mail queued delayed");
  });

  test("quiet hours hold a delivery until they end in the recipient's zone, unless the rule is exempt", async () => {
    const who = await person("mail", "sms");
    const [{ end }] = await sql`
      insert into pgbell.recipients (notifiable_id, timezone, quiet_from, quiet_to)
      select ${who}, 'Asia/Kathmandu', wall::time - interval '1 hour', wall::time + interval '1 hour'
      from timezone('Asia/Kathmandu', now()) wall returning now() + '1 hour' as end`;
    await db.insert(who, { type: await typeWith({ channel: "sms", quiet_hours: false }), via: ["mail", "sms"] });
    await reaches(who, "mail queued quiet_hours", "sms sent");
    expect((await deliveries(who)).find(({ channel }) => channel === "mail").run_at).toEqual(end);
    await sql`delete from pgbell.recipients where notifiable_id = ${who}`;
    await hurry(who);
    await reaches(who, "mail sent", "sms sent");
  });

  test.each([
    ["22:00", "07:00", "2026-01-10T22:30Z", "2026-01-11T06:00Z"],
    ["22:00", "07:00", "2026-01-10T03:00Z", "2026-01-10T06:00Z"],
    ["22:00", "07:00", "2026-01-10T06:00Z", null],
    ["22:00", "07:00", "2026-03-28T22:30Z", "2026-03-29T05:00Z"],
    ["12:00", "13:00", "2026-01-10T11:00Z", "2026-01-10T12:00Z"],
    ["12:00", "13:00", "2026-01-10T10:59Z", null],
  ])("quiet from %s to %s in Berlin, at %s, lasts until %s", async (from, to, at, expected) => {
    const [{ until }] = await sql`select pgbell.quiet_until(jsonb_populate_record(null::pgbell.recipients,
      ${sql.json({ timezone: "Europe/Berlin", quiet_from: from, quiet_to: to })}), ${new Date(at)}) as until`;
    expect(until).toEqual(expected && new Date(expected));
  });
});

describe("who gets what", () => {
  test("a muted channel is skipped, unless the type is locked", async () => {
    const who = await person("mail", "sms");
    await sql`insert into pgbell.preferences (notifiable_id, channel, enabled) values (${who}, 'mail', false)`;
    await db.insert(who, { via: ["mail", "sms"] });
    await db.insert(who, { type: await typeWith({ channel: "mail", locked: true }), via: ["mail"] });
    await reaches(who, "mail skipped muted", "sms sent", "mail sent");
  });

  test("after a delay, only what was missed is sent", async () => {
    const who = await person("mail", "sms");
    const type = await typeWith(
      { channel: "mail", delay: "1 hour", skip_if: "seen" },
      { channel: "sms", delay: "1 hour", skip_if: "read" },
    );
    const insert = (title) => db.insert(who, { type, via: ["mail", "sms"], data: { title } });
    const [seen, read] = [await insert("seen"), await insert("read"), await insert("missed")];
    await reaches(who, ...Array(3).fill(["mail queued delayed", "sms queued delayed"]).flat());
    // The new rules may have the queue look once more at what waits.
    await expect.poll(() => deliveries(who).then(([first]) => first.run_at - first.due_at)).toBe(3_600_000);
    await sql`select pgbell.mark_seen(${who}::text, ${seen}), pgbell.mark_read(${who}::text, ${read})`;
    await hurry(who);
    await reaches(
      who,
      "mail skipped seen",
      "mail skipped read",
      "mail sent",
      "sms sent",
      "sms skipped read",
      "sms sent",
    );
    expect(mail.to(who).flatMap(titles)).toEqual(["missed"]);
  });

  test("a cap holds exactly, and a message to two addresses counts once", async () => {
    const who = await person("mail");
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${who}, 'mail', 'second')`;
    const type = await typeWith({ channel: "mail", cap: 5, cap_window: "1 hour" });
    await sql`insert into notifications (notifiable_id, type, via) select ${who}, ${type}, '{mail}' from generate_series(1, 40)`;
    await reaches(who, ...Array(10).fill("mail sent"), ...Array(35).fill("mail skipped capped"));
    expect(mail.to(who)).toHaveLength(5);
    await sql`update pgbell.deliveries set routed_at = routed_at - interval '1 hour' where notifiable_id = ${who}`;
    await db.insert(who, { type, via: ["mail"] });
    await expect.poll(() => mail.to(who)).toHaveLength(6);
  });

  test("a digest is one message with the rows that are still wanted, and the next row opens another", async () => {
    const who = await person("mail");
    const type = await typeWith({ channel: "mail", digest: "1 hour", skip_if: "read" });
    await sql`insert into notifications (notifiable_id, type, via, data)
      select ${who}, ${type}, '{mail}', jsonb_build_object('title', i) from generate_series(1, 30) i`;
    await reaches(who, "mail queued collecting", ...Array(30).fill("mail digested"));
    await sql`update notifications set read_at = now() where notifiable_id = ${who} and data -> 'title' = '1'`;
    await sql`delete from notifications where notifiable_id = ${who} and data -> 'title' = '2'`;
    await hurry(who);
    const first = ["mail sent", "mail skipped read", "mail cancelled deleted", ...Array(28).fill("mail digested")];
    await reaches(who, ...first);
    expect(mail.to(who).map(titles)).toEqual([Array.from({ length: 28 }, (_, index) => index + 3)]);
    expect(mail.to(who)[0].subject).toBe("28 new notifications");

    const id = await db.insert(who, { type, via: ["mail"] });
    await reaches(who, ...first, "mail queued collecting", "mail digested");
    await sql`select pgbell.mark_read(${who}::text, ${id})`;
    await hurry(who);
    await reaches(who, ...first, "mail skipped digest_empty", "mail skipped read");
  });

  test("a digest for every type gathers them all, and splits at 500 rows", async () => {
    const who = await person("push");
    await sql`insert into pgbell.rules (channel, digest) values ('push', '1 hour')`;
    onTestFinished(() => sql`delete from pgbell.rules where type = '*'`);
    await sql`insert into notifications (notifiable_id, type, via) select ${who}, 't' || i % 3, '{push}' from generate_series(1, 510) i`;
    await reaches(who, "push queued collecting", ...Array(510).fill("push digested"));
    await hurry(who);
    await expect
      .poll(() =>
        push
          .to(who)
          .map(({ notifications }) => notifications.length)
          .sort(),
      )
      .toEqual([10, 500]);
  });

  test("fallbacks follow each other on failure or without an address, and never in a circle", async () => {
    const who = await person("sms", "mail");
    sms.answers.set(who, refuse);
    mail.answers.set(who, refuse);
    const type = await typeWith(
      { channel: "push", fallback: "sms" },
      { channel: "sms", fallback: "mail" },
      { channel: "mail", fallback: "push" },
    );
    await db.insert(who, { type, via: ["push"] });
    await reaches(who, "push skipped no_address", "sms failed refused", "mail failed refused");
    await marker();
    expect(await deliveries(who)).toHaveLength(3);
  });

  test("there is one fallback when all addresses fail, and none when one works", async () => {
    const type = await typeWith({ channel: "push", fallback: "mail" });
    const [lucky, unlucky] = [await person("push", "mail"), await person("push", "mail")];
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${lucky}, 'push', 'broken'), (${unlucky}, 'push', 'broken')`;
    push.answers.set("broken", refuse).set(unlucky, refuse);
    await db.insert(lucky, { type, via: ["push"] });
    await reaches(lucky, "push sent", "push failed refused");
    await db.insert(unlucky, { type, via: ["push"] });
    await reaches(unlucky, "push failed refused", "push failed refused", "mail sent");
    expect(mail.to(lucky)).toEqual([]);
  });

  test("the rows of a digest that failed fall back", async () => {
    const who = await person("sms", "mail");
    sms.answers.set(who, refuse);
    const type = await typeWith({ channel: "sms", digest: "50 ms", fallback: "mail" });
    await db.insert(who, { type, via: ["sms"] });
    await reaches(who, "sms digested", "sms failed refused", "mail sent");
  });
});

describe("a change of a rule applies to what waits", () => {
  test.each([
    [{ delay: "1 hour" }, { delay: null }, ["mail queued delayed"], ["mail sent"]],
    [{ delay: "1 hour" }, { enabled: false, delay: null }, ["mail queued delayed"], ["mail skipped muted"]],
    [{ delay: "1 hour" }, { by_default: false }, ["mail queued delayed"], ["mail cancelled via_changed"]],
    [
      { digest: "1 hour" },
      { digest: "1 ms" },
      ["mail digested", "mail queued collecting"],
      ["mail digested", "mail sent"],
    ],
    [
      { digest: "1 hour" },
      { digest: null },
      ["mail digested", "mail queued collecting"],
      ["mail digested", "mail skipped digest_empty", "mail sent"],
    ],
    [
      { digest: "1 hour" },
      { by_default: false },
      ["mail digested", "mail queued collecting"],
      ["mail cancelled via_changed", "mail skipped digest_empty"],
    ],
  ])("%j to %j", async (rule, change, before, after) => {
    const who = await person("mail");
    const type = await typeWith({ channel: "mail", by_default: true, ...rule });
    await db.insert(who, { type });
    await reaches(who, ...before);
    await sql`update pgbell.rules set ${sql(change)} where type = ${type}`;
    await reaches(who, ...after);
  });

  test.each(["delay", "digest"])("a longer %s", async (setting) => {
    const who = await person("mail");
    const type = await typeWith({ channel: "mail", [setting]: "1 hour" });
    await db.insert(who, { type, via: ["mail"] });
    const hoursLeft = async () =>
      (await deliveries(who))
        .filter(({ reason }) => reason)
        .map(({ run_at }) => Math.round((run_at - Date.now()) / 3_600_000));
    await expect.poll(hoursLeft).toEqual([1]);
    await sql`update pgbell.rules set ${sql({ [setting]: "5 hours" })} where type = ${type}`;
    await expect.poll(hoursLeft).toEqual([5]);
    expect(mail.to(who)).toEqual([]);
  });
});

describe("a digest", () => {
  async function digestOf(who, type, ...data) {
    for (const one of data) await db.insert(who, { type, via: ["mail"], data: one });
    await reaches(who, "mail queued collecting", ...data.map(() => "mail digested"));
    await hurry(who);
  }
  const rows = ["a", "b", "a"].map((customer, title) => ({ title, customer: `${customer}@example.com` }));

  test("gives rows that differ in who reads them a message each", async () => {
    const [who, type] = [await person("mail"), await typeWith({ channel: "mail", digest: "1 hour" })];
    await sql`insert into pgbell.templates (type, channel, options) values (${type}, 'mail', '{"cc": "{{ data.customer }}"}')`;
    await digestOf(who, type, ...rows);
    await expect
      .poll(() => mail.to(who).map((message) => [String(message.options.cc), titles(message)]))
      .toEqual([
        ["a@example.com", [0, 2]],
        ["b@example.com", [1]],
      ]);
  });

  test("does so too where route_for takes the address from the row", async () => {
    await sql.unsafe(`create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
      returns table (address text, options jsonb) language sql as $$ select notification #>> '{data,customer}', null::jsonb $$`);
    await digestOf(await person(), await typeWith({ channel: "mail", digest: "1 hour" }), ...rows);
    await expect
      .poll(() => ["a", "b"].map((name) => mail.to(`${name}@example.com`).map(titles)))
      .toEqual([[[0, 2]], [[1]]]);
  });

  test("has the words that the bell shows", async () => {
    const [who, type] = [await person("mail"), await typeWith({ channel: "mail", digest: "1 hour" })];
    await sql`insert into pgbell.templates (type, channel, subject) values (${type}, 'inbox', 'You got {{ data.key }}')`;
    await digestOf(who, type, { key: "ENG-1" }, { key: "ENG-2" });
    await expect.poll(() => mail.to(who)[0]?.text).toMatch(/You got ENG-1.*You got ENG-2/s);
  });
});

describe("addresses, options and hooks", () => {
  test("options merge from template, route and send, in the recipient's locale; hidden columns stay behind", async () => {
    await sql`alter table notifications add column if not exists _delivery jsonb`;
    const who = await person();
    await sql`insert into pgbell.recipients (notifiable_id, locale) values (${who}, 'pt-BR')`;
    await sql`insert into pgbell.routes (notifiable_id, channel, address, options) values (${who}, 'sms', ${who}, '{"b": "route", "c": "route"}')`;
    await sql`insert into pgbell.templates (type, channel, locale, body, options) values
      ('greeting', 'sms', '', 'Hello', '{}'), ('greeting', 'sms', 'pt', 'Olá {{ name }}', '{"a": "template", "b": "template"}')`;
    await db.insert(who, { type: "greeting", via: ["sms"], data: { name: "Ada" }, _delivery: { sms: { c: "send" } } });
    await db.insert(who, {
      type: "greeting",
      via: ["sms"],
      _delivery: { sms: { address: "+46700000000", locale: "en" } },
    });
    await db.insert(who, { via: ["sms"], _delivery: { sms: "fast" } });
    await reaches(who, "sms sent", "sms sent", "sms failed render_failed");
    expect(sms.to(who)).toMatchObject([{ text: "Olá Ada", options: { a: "template", b: "route", c: "send" } }]);
    expect(sms.to(who)[0].notifications[0].json).not.toContain("_delivery");
    expect(sms.to("+46700000000")).toMatchObject([{ text: "Hello" }]);
  });

  test("an inbox template reads no hidden column inside a message either", async () => {
    await sql`alter table notifications add column if not exists _note text`;
    const who = await person("mail");
    await sql`insert into pgbell.templates (type, channel, subject, body) values
      (${who}, 'inbox', 'Note: [{{ notification._note }}]', '{{ notifications | json }}')`;
    await db.insert(who, { type: who, via: ["mail"], _note: "confidential" });
    await reaches(who, "mail sent");
    expect(mail.to(who)).toMatchObject([{ subject: "Note: []", text: expect.stringContaining("created_at") }]);
    expect(mail.to(who)[0].text).not.toContain("confidential");
  });

  test("a send's copies go once, however many addresses it has, and stored numbers keep their digits", async () => {
    const who = await person("mail");
    await sql`insert into pgbell.routes (notifiable_id, channel, address, options) values (${who}, 'mail', ${`${who}-2`}, '{"id": 1234567890123456789}')`;
    await sql`insert into pgbell.recipients (notifiable_id, data) values (${who}, '{"credit": 12.50}')`;
    await sql`insert into pgbell.templates (type, channel, subject, options) values (${who}, 'mail', '{{ recipient.data.credit }}', '{"bcc": "archive@example.com"}')`;
    await db.insert(who, { type: who, via: ["mail"] });
    await reaches(who, "mail sent", "mail sent");
    const [[first], [second]] = [mail.to(who), mail.to(`${who}-2`)];
    expect([String(first.options.bcc), second.options.bcc]).toEqual(["archive@example.com", undefined]);
    expect([first.subject, second.options.id]).toEqual(["12.50", "1234567890123456789"]);
  });

  test("a template can take the address from the data", async () => {
    const who = await person();
    await sql`insert into pgbell.templates (type, channel, options) values ('receipt', 'mail', '{"address": "{{ billing }}"}')`;
    await db.insert(who, { type: "receipt", via: ["mail"], data: { billing: "books@example.com" } });
    await db.insert(who, { type: "receipt", via: ["mail"] });
    await reaches(who, "mail sent", "mail failed render_failed");
    expect((await deliveries(who))[0].address).toBe("books@example.com");
  });

  test("deliver() sends to a bare address, now or later", async () => {
    const [{ id }] =
      await sql`select pgbell.deliver('mail', 'guest', 'invite', '{"title": "Join"}', options => '{"tags": ["a"]}') as id,
      pgbell.deliver('mail', 'later', columns => ${sql.json({ deliver_at: inAnHour() })})`;
    await expect
      .poll(() => mail.to("guest"))
      .toMatchObject([{ id, recipient: null, subject: "Join", options: { tags: ["a"] } }]);
    expect(await sql`select state, reason from pgbell.deliveries where address = 'later'`).toEqual([
      { state: "queued", reason: "scheduled" },
    ]);
  });

  test.each([
    ["'inbox', 'a'", "channel_invalid"],
    ["'{mail}', 'a'", "channel_invalid"],
    ["'mail', ' '", "address_invalid"],
    ["'mail', null", "address_invalid"],
    ["'mail', 'a', ''", "type_missing"],
    ["'mail', 'a', options => '[]'", "options_invalid"],
    [`'mail', 'a', columns => '{"deliver_at": "01/02/2026"}'`, "value_invalid"],
    [`'mail', 'a', columns => '{"batch_id": "spring"}'`, "value_invalid"],
    [`'mail', 'a', columns => '{"batch_id": 1e30}'`, "value_invalid"],
  ])("deliver(%s) is refused with %s", async (args, detail) => {
    await expect(sql.unsafe(`select pgbell.deliver(${args})`)).rejects.toMatchObject({ detail });
  });

  test("route_for reads the app's tables, its dead addresses stay off, and its errors touch one delivery", async () => {
    await sql.unsafe(`
      create table people (id text, phone text);
      insert into people values ('hooked', 'from-the-app'), ('gone', 'disconnected');
      create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
      returns table (address text, options jsonb) language plpgsql as $$ begin
        if notifiable_id = 'cursed' then raise 'no such person'; end if;
        return query select phone, null::jsonb from people where id = notifiable_id and channel = 'sms';
      end $$`);
    sms.answers.set("disconnected", () => ({ status: "dead", error: "Unknown number." }));
    await sql`insert into notifications (notifiable_id, type, via) select unnest('{cursed,hooked,gone}'::text[]), 'test', '{sms}'`;
    await reaches("hooked", "sms sent");
    await reaches("cursed", "sms queued hook_failed");
    expect((await deliveries("cursed"))[0].detail).toBe("route_for failed: no such person");
    await reaches("gone", "sms failed address_dead");
    await db.insert("gone", { via: ["sms"] });
    await reaches("gone", "sms failed address_dead", "sms skipped address_disabled");
    expect(sms.to("from-the-app")).toHaveLength(1);
  });

  test("should_deliver has the last word, and its errors touch one delivery", async () => {
    await sql.unsafe(`
      create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
      language sql as $$ select coalesce((notification -> 'data' ->> 'amount')::integer > 10, true) $$`);
    const who = await person("mail");
    await sql`insert into notifications (notifiable_id, type, via, data)
      select ${who}, 'test', '{mail}', jsonb_build_object('amount', unnest('{5,many,50}'::text[]))`;
    await reaches(who, "mail skipped hook_declined", "mail queued hook_failed", "mail sent");
  });
});
