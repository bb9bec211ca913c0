import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { z } from "zod";
import { defineNotifications } from "../../src/define/index.ts";
import { startTestBell } from "../../src/testing/index.ts";
import { helpersFor } from "../delivery/queue/harness.ts";
import { cleanUp } from "../support/cleanup.ts";
import { clockOf } from "../support/clock.ts";
import { connectSql, createDatabase } from "../support/database.ts";
import { Mailbox } from "../support/mailbox.ts";
import { gate, startBell } from "./support.ts";

const HOUR = 3_600_000;
const data = z.strictObject({ key: z.string() });
const inbox = { render: ({ data }) => ({ title: `Title ${data.key}`, body: "Body <b>", url: `/issues/${data.key}` }) };
const recipient = async ({ id }) => ({ name: `Name ${id}`, addresses: { mail: `${id}@example.com`, pager: id } });

async function setUp(definitions, options = {}, settings = {}) {
  const db = await createDatabase();
  const notifications = defineNotifications(definitions, { recipient, ...options });
  const send = (type, to, key = "K", more = {}) => notifications.send(db.sql, type, { to, data: { key }, ...more });
  return { db, notifications, send, ...helpersFor(db), bell: await startBell(db, { notifications, ...settings }) };
}

test("a renderer goes before a template, a channel without one has the inbox's words, and a plain INSERT gets the same", async () => {
  const render = async ({ data, recipient, unsubscribeUrl, notification }) => ({
    subject: `${data.key}\r\nfor ${recipient.name}${notification._secret ?? ""}`,
    html: `<p>{{ raw }} <a href="${unsubscribeUrl}">Stop</a></p>`,
    options: { reply_to: "team@example.com" },
  });
  const { db, bell, send } = await setUp({ a: { data, channels: { inbox, mail: { render }, pager: {} } } });
  await db.sql`alter table notifications add column _secret text default 'hidden'`;
  await db.sql`insert into pgbell.templates (type, channel, subject, options) values ('a', 'mail', '{% broken', '{"address": "{{ x }}"}')`;
  for (const write of [() => send("a", "ada"), () => db.insert("ada", { type: "a", data: { key: "K" } })]) {
    await write();
    const [mail, pager] = (await bell.sent.take(2)).sort((a, b) => a.channel.localeCompare(b.channel));
    expect(mail).toMatchObject({
      address: "ada@example.com",
      subject: "K for Name ada",
      html: `<p>{{ raw }} <a href="${mail.unsubscribeUrl}">Stop</a></p>`,
      text: `{{ raw }} Stop (${mail.unsubscribeUrl})`,
      options: { reply_to: "team@example.com" },
    });
    expect(pager).toMatchObject({
      address: "ada",
      subject: "Title K",
      text: "Body <b>",
      url: "https://app.example/issues/K",
    });
  }
});

test("a renderer's text stays text, and a mail with a copy gets no link that unsubscribes", async () => {
  const render = ({ data, unsubscribeUrl }) => ({
    text: `*${data.key}* ${Boolean(unsubscribeUrl)}`,
    options: { cc: data.key === "cc" ? "bo@example.com" : [] },
  });
  const { bell, send } = await setUp({ a: { data, channels: { inbox, mail: { render } } } });
  await send("a", "ada", "<i>");
  const mail = await bell.sent.next();
  expect(mail).toMatchObject({ subject: "Title <i>", html: expect.stringContaining("*&lt;i&gt;* true") });
  expect(mail.markup).toBeUndefined();
  await send("a", "ada", "cc");
  expect(await bell.sent.next()).toMatchObject({
    text: expect.stringContaining("*cc* false"),
    unsubscribeUrl: undefined,
  });
});

test("the text part of a renderer's HTML has whole links", async () => {
  const render = () => ({ html: '<a href="/pay">Pay</a> <a href="#top">Top</a>' });
  const { bell, send } = await setUp({ a: { data, channels: { mail: { render } } } });
  await send("a", "ada");
  expect((await bell.sent.next()).text).toBe("Pay (https://app.example/pay) Top");
});

test("a number passes its schema however Postgres spells it, and a 64-bit id keeps its digits", async () => {
  const render = ({ data }) => ({ text: JSON.stringify(data) });
  const numbers = z.object({ n: z.array(z.number()), id: z.string() });
  const { db, bell, notifications } = await setUp({ a: { data: numbers, channels: { pager: { render } } } });
  const sent = { n: [1.2345678901234e-7, 1e21], id: "1" };
  await notifications.send(db.sql, "a", { to: 1, data: sent });
  expect(JSON.parse((await bell.sent.next()).text)).toEqual(sent);
  await db.sql`insert into notifications (notifiable_id, type, data)
    values (1, 'a', jsonb_build_object('n', array[25 / 2.0, 10 / 3.0], 'id', 9007199254740993))`;
  expect(JSON.parse((await bell.sent.next()).text)).toEqual({ n: [12.5, 10 / 3], id: "9007199254740993" });
});

test.each([undefined, "1 hour"])(
  "a renderer's address gets one message, whatever addresses the recipient has (digest: %s)",
  async (digest) => {
    const render = ({ data }) => ({ options: { address: data.key } });
    const addresses = { none: [], one: ["a"], two: ["a", "b"] };
    const { db, bell, send, deliveries } = await setUp(
      { a: { data, channels: { pager: { render, digest } } } },
      { recipient: ({ id }) => ({ addresses: { pager: addresses[id] } }) },
    );
    for (const id of Object.keys(addresses)) await send("a", id, `desk of ${id}`);
    await send("a", "unknown", "");
    await bell.drain();
    await clockOf(db).move(2 * HOUR);
    await bell.drain();
    expect(bell.sent.all.map(({ address }) => address).sort()).toEqual(["desk of none", "desk of one", "desk of two"]);
    expect((await deliveries("unknown")).map(({ reason }) => reason)).toContain("no_address");
  },
);

test("a renderer's text is escaped for a chat", async () => {
  const posted = new Mailbox();
  const server = createServer(async (request, response) => {
    posted.push(await text(request));
    response.end("ok");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => server.close());
  const { send } = await setUp(
    { a: { data, channels: { slack: { render: ({ data }) => ({ text: data.key }) } } } },
    { recipient: () => ({ addresses: { slack: `http://127.0.0.1:${server.address().port}/hook` } }) },
    { allowPrivateUrls: true },
  );
  await send("a", "ada", "<!channel> & more");
  const body = JSON.parse(await posted.next());
  expect(body.text).toContain("&lt;!channel&gt; &amp; more");
});

test("a digest has its own renderer, or lists the inbox's words, and goes without a row that fails the schema", async () => {
  const renderDigest = ({ notifications }) => ({ subject: notifications.map(({ data }) => data.key).join() });
  const channels = {
    inbox,
    mail: { digest: "1 hour", renderDigest },
    pager: { digest: "1 hour", render: () => ({ text: "one" }) },
  };
  const { db, bell, send, deliveries } = await setUp({ a: { data, channels } });
  await send("a", "ada", "A");
  await db.insert("ada", { type: "a", data: { key: 7 } });
  await send("a", "ada", "B");
  await expect.poll(async () => (await deliveries("ada")).filter(({ state }) => state === "digested")).toHaveLength(6);
  await clockOf(db).move(2 * HOUR);
  const [mail, pager] = (await bell.sent.take(2)).sort((a, b) => a.channel.localeCompare(b.channel));
  expect(mail.subject).toBe("A,B");
  expect(pager).toMatchObject({
    subject: "2 new notifications",
    text: expect.stringMatching(/Title A.*issues\/A.*Title B/s),
  });
  await expect
    .poll(async () => (await deliveries("ada")).filter(({ reason }) => reason === "render_failed"))
    .toHaveLength(2);
});

test.each([
  ["the stock digest", undefined],
  ["renderDigest", ({ data }) => ({ options: { cc: `${data.key}@example.com` } })],
])("rows to which their renderer gives other readers share no message in %s", async (_, renderDigest) => {
  const render = ({ data }) => ({ options: { cc: `${data.key}@example.com`, tags: [String(Math.random())] } });
  const mail = { digest: "1 hour", render, renderDigest };
  const { db, bell, send, reaches } = await setUp({ a: { data, channels: { inbox, mail } } });
  for (const key of ["acme", "bolt", "acme"]) await send("a", "ada", key);
  await reaches("ada", "mail digested", "mail digested", "mail digested", "mail queued collecting");
  await clockOf(db).move(2 * HOUR);
  const sent = (await bell.sent.take(2)).map(({ options, notifications, unsubscribeUrl }) =>
    [options.cc, ...notifications.map(({ value }) => value.data.key), unsubscribeUrl].join(),
  );
  expect(sent.sort()).toEqual(["acme@example.com,acme,acme,", "bolt@example.com,bolt,"]);
});

test("data that fails the schema fails for good; code that throws or hangs costs only its own message, which is retried", async () => {
  const mended = gate();
  let isMended = false;
  const misbehave = async (how) => {
    if (how.includes("hangs")) await mended.opened;
    if (how.includes("throws") && !isMended) throw new Error(`It ${how}`);
  };
  const render = async ({ data }) =>
    data.key === "nonsense" && !isMended ? { html: {} } : misbehave(data.key).then(() => ({ text: "ok" }));
  const { db, bell, reaches, deliveries } = await setUp(
    { a: { data, channels: { mail: { render } } } },
    { recipient: (who) => misbehave(who.id).then(() => recipient(who)) },
    { deliveryConcurrency: 2 },
  );
  await db.sql`insert into notifications (notifiable_id, type, data) values ('lookup-hangs', 'a', '{"key": ""}'), ('lookup-throws', 'a', '{"key": ""}'),
    ('r1', 'a', '{"key": "hangs"}'), ('r2', 'a', '{"key": "hangs"}'), ('r3', 'a', '{"key": "hangs"}'), ('r4', 'a', '{"key": "throws"}'),
    ('r5', 'a', '{"key": "nonsense"}'), ('invalid', 'a', '{"key": 7}'), ('good', 'a', '{"key": ""}')`;
  expect((await bell.sent.next()).address).toBe("good@example.com");
  await reaches("invalid", "mail failed render_failed");
  await reaches("r4", "mail queued render_failed");
  await reaches("r5", "mail queued render_failed");
  await reaches("lookup-throws", "mail queued hook_failed");
  expect((await deliveries("r4"))[0].history[0].error).toBe("The renderer failed: It throws");
  isMended = true;
  mended.open();
  await clockOf(db).move(5000);
  await expect.poll(() => new Set(bell.sent.all.map(({ address }) => address)).size).toBe(8);
});

test("a renderer that never answers is given up, and tried again", async () => {
  let calls = 0;
  const render = () => (calls++ === 0 ? new Promise(() => {}) : { text: "second" });
  const { bell, send, deliveries } = await setUp(
    { a: { data, channels: { pager: { render } } } },
    {},
    { deliveryTimeout: 1 },
  );
  await send("a", "ada");
  expect((await bell.sent.next()).text).toBe("second");
  expect((await deliveries("ada"))[0].history[0].error).toContain("no answer within 1 s");
});

test("recipient() gives addresses as route_for does, and a profile that yields to what is stored", async () => {
  const found = { name: "Found", locale: "de", data: { plan: "pro" }, addresses: { pager: ["one", "two", "stored"] } };
  const render = ({ recipient, locale }) => ({ text: [recipient.name, locale, recipient.data.plan].join() });
  const { db, bell, send, reaches } = await setUp(
    { a: { data, channels: { pager: { render } } } },
    { recipient: ({ id }) => (id === "ada" ? found : undefined) },
  );
  await db.sql`insert into pgbell.recipients (notifiable_id, name) values ('ada', 'Stored')`;
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address, disabled_at) values ('ada', 'pager', 'stored', null), ('ada', 'pager', 'two', now())`;
  await send("a", ["ada", "unknown"]);
  await reaches("ada", "pager sent", "pager sent");
  await reaches("unknown", "pager skipped no_address");
  expect(bell.sent.all.map(({ address, text }) => `${address} ${text}`).sort()).toEqual([
    "one Stored,de,pro",
    "stored Stored,de,pro",
  ]);
});

test("the zone from recipient() sets quiet hours and digest times, unless one is stored", async () => {
  const { db, send, reaches, deliveries } = await setUp(
    { a: { data, channels: { pager: {} } } },
    { recipient: ({ id }) => ({ timezone: id === "odd" ? "Nowhere/City" : "Asia/Tokyo", addresses: { pager: id } }) },
  );
  await db.sql`insert into pgbell.recipients (notifiable_id, timezone, quiet_from, quiet_to)
    select id, zone, (now() at time zone 'Asia/Tokyo' - interval '1 hour')::time, (now() at time zone 'Asia/Tokyo' + interval '1 hour')::time
    from (values ('quiet', null), ('stored', 'UTC'), ('odd', null)) given (id, zone)`;
  await db.sql`insert into pgbell.preferences (notifiable_id, channel, digest) values ('daily', 'pager', 'daily')`;
  await send("a", ["quiet", "stored", "odd", "daily"]);
  await reaches("quiet", "pager queued quiet_hours");
  await reaches("stored", "pager sent");
  await reaches("odd", "pager sent");
  await reaches("daily", "pager digested", "pager queued collecting");
  expect((await deliveries("daily")).find(({ digest_key }) => digest_key).run_at.getUTCHours()).toBe(23);
});

test("a node without the definitions never claims their deliveries, alone or in a digest, nor fails them", async () => {
  const definitions = { a: { data, channels: { inbox, pager: {} } } };
  const { db, bell, notifications, send, deliveries, reaches, person } = await setUp(
    definitions,
    {},
    { background: false },
  );
  const [mixed, marker] = [await person("pager"), await person("pager")];
  await db.sql`insert into pgbell.preferences (notifiable_id, channel, digest) values (${mixed}, 'pager', 'daily')`;
  await db.insert(mixed, { via: ["pager"] });
  await bell.drain();
  await send("a", mixed);
  await bell.drain();
  await clockOf(db).move(25 * HOUR);
  await send("a", "ada");
  await send("a", "off", "K", { via: ["sms"] });
  await db.sql`update pgbell.deliveries set run_at = pgbell.clock() - interval '1 minute' where state = 'queued'`;
  const before = [await deliveries("ada"), await deliveries(mixed), await deliveries("off")];

  const bare = await startBell(db);
  await db.insert(marker, { via: ["pager"] });
  await reaches(marker, "pager sent");
  expect(await bare.drain({ seconds: 600 })).toEqual({ sent: 0, remaining: 3 });
  expect([await deliveries("ada"), await deliveries(mixed), await deliveries("off")]).toEqual(before);

  const { sent } = await startBell(db, { notifications });
  expect((await sent.take(2)).map(({ subject }) => subject).sort()).toEqual(["2 new notifications", "Title K"]);
});

test("the test bell takes the definitions and the app's migrations, and asserts on the inbox's words", async () => {
  const { adminUrl } = await createDatabase({ migrated: false });
  const notifications = defineNotifications(
    { a: { data, channels: { inbox, mail: { delay: "1 hour" } } } },
    { recipient },
  );
  const seen = [];
  const migrate = async (url) => {
    seen.push(...(await connectSql(url)`select to_regnamespace('pgbell') as schema`));
  };
  const bell = await startTestBell({ serverUrl: adminUrl, notifications, migrate });
  cleanUp(() => bell.close());
  expect(seen).toEqual([{ schema: null }]);
  await notifications.send(bell.sql, "a", { to: 1, data: { key: "K" } });
  expect(await bell.assertSentTo(1, { channel: "inbox" })).toMatchObject({ subject: "Title K", url: "/issues/K" });
  await bell.assertNotSentTo(1, { channel: "mail" });
  await bell.fastForward();
  await bell.assertSentTo(1, { channel: "mail", address: "1@example.com" });
});
