import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { runCli, temporaryFolder } from "../support/process.ts";
import {
  startDiscord,
  startSlackApi,
  startSlackWebhook,
  startTeams,
  startTelegram,
} from "../support/providers/chat.ts";
import { startTwilio, startVonage, startWhatsApp } from "../support/providers/phone.ts";
import { startFcm } from "../support/providers/push.ts";
import { startSmtp } from "../support/providers/smtp.ts";
import { startWebhook } from "../support/providers/webhook.ts";
import { helpersFor, startWorker } from "./queue/harness.ts";

const db = await createDatabase();
const { sql } = db;
const { person, typeWith, reaches, deliveries, hurry } = helpersFor(db);
const providers = {
  mail: await startSmtp(),
  webhook: await startWebhook(),
  slack: await startSlackWebhook(),
  discord: await startDiscord(),
  teams: await startTeams(),
  telegram: await startTelegram(),
  sms: await startTwilio(),
  whatsapp: await startWhatsApp(),
  fcm: await startFcm(),
};
const { mail } = providers;
const [slackBot, vonage] = [await startSlackApi(), await startVonage()];
const mocks = [slackBot, vonage, ...Object.values(providers)];
for (const provider of mocks) cleanUp(() => provider.close());

const PUBLIC_URL = "https://bell.example/bell";
const asOption = (name) =>
  name
    .replace("PGBELL_", "")
    .toLowerCase()
    .replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const settings = mocks.flatMap(({ env = {} }) => Object.entries(env));
const log = [];
const app = await startWorker(
  db,
  {
    ...Object.fromEntries(settings.map(([name, value]) => [asOption(name), value])),
    smsProvider: "twilio",
    prefix: "/bell",
    publicUrl: `${PUBLIC_URL}/`,
    appUrl: "https://app.example",
    allowPrivateUrls: true,
  },
  { logger: { level: "debug", stream: { write: (line) => log.push(line) } } },
);
const origin = await app.listen({ host: "127.0.0.1", port: 0 });

async function personAt(...channels) {
  const who = await person();
  for (const channel of channels) {
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${who}, ${channel}, ${providers[channel].address})`;
  }
  return who;
}

test("one row reaches every channel", async () => {
  const via = Object.keys(providers);
  const who = await personAt(...via);
  await sql`insert into notifications (notifiable_id, type, via, data)
    values (${who}, 'order.shipped', ${via}, '{"title": "On its way", "url": "/orders/7", "number": 9007199254740993}')`;
  await reaches(who, ...via.map((channel) => `${channel} sent`));
  for (const { accepted } of Object.values(providers)) {
    expect(accepted.map((request) => request.text ?? JSON.stringify(request.json ?? request.form))).toEqual([
      expect.stringMatching(/On its way.*\/orders\/7|\/orders\/7.*On its way/s),
    ]);
  }
  const [request] = providers.webhook.accepted;
  expect(request.raw).toContain("9007199254740993");
  expect(request.headers["webhook-id"]).toBe((await deliveries(who)).find(({ channel }) => channel === "webhook").id);
});

test("providers' refusals reach the queue, and no secret reaches it or the log", async () => {
  const who = await personAt("slack", "webhook", "mail", "telegram");
  providers.slack.failNext("rateLimit");
  providers.webhook.failNext("dead");
  providers.telegram.failNext("moved");
  mail.failNext("refused");
  await db.insert(who, { via: ["slack", "webhook", "mail", "telegram"] });
  await reaches(who, "slack queued retrying", "webhook failed address_dead", "mail failed refused", "telegram sent");
  expect(String(providers.telegram.accepted.at(-1).json.chat_id)).toBe("-1001234567890");
  const told = JSON.stringify([log, (await deliveries(who)).map(({ detail, history }) => [detail, history])]);
  expect(told).toContain("A delivery failed");
  expect(told).not.toMatch(/a-private-path-segment|telegram-bot-token/);
});

test.each([
  ["Slack's bot", "slack", [slackBot, {}], [providers.slack, {}]],
  ["the default SMS provider", "sms", [providers.sms, {}], [vonage, { provider: "vonage" }]],
  ["another SMS provider", "sms", [vonage, { provider: "vonage" }], [providers.sms, {}]],
])("a pause of %s holds only its own messages", async (_, channel, ...ways) => {
  const [held, free] = [await person(), await person()];
  for (const [index, [{ address }, options]] of ways.entries()) {
    await sql`insert into pgbell.routes (notifiable_id, channel, address, options)
      values (${[held, free][index]}, ${channel}, ${address}, ${sql.json(options)})`;
  }
  await sql`delete from pgbell.pauses`;
  ways[0][0].failNext({ status: 429, headers: { "retry-after": "600" } });
  const waiting = `${channel} queued account_paused`;
  await db.insert(held, { via: [channel] });
  await reaches(held, waiting);
  for (const who of [held, free]) await db.insert(who, { via: [channel] });
  await reaches(free, `${channel} sent`);
  await reaches(held, waiting, waiting);
  expect(await deliveries(held)).toMatchObject([{ attempts: 0 }, { attempts: 0, history: [] }]);

  await sql`update pgbell.pauses set until = now()`;
  await hurry(held);
  await reaches(held, `${channel} sent`, `${channel} sent`);
  expect(await sql`select from pgbell.pauses`).toEqual([]);
});

describe("unsubscribing", () => {
  async function mailed(rule = {}) {
    const who = await personAt("mail");
    const type = await typeWith({ channel: "mail", label: "News & <offers>", ...rule });
    await db.insert(who, { type, via: ["mail"] });
    await reaches(who, "mail sent");
    const message = mail.accepted.at(-1);
    const header = message.headerLines.find(({ key }) => key === "list-unsubscribe")?.line;
    const link = header && /<(.*)>/s.exec(header)[1];
    const wants = async () => (await sql`select pgbell.wants(${who}::text, ${type}, 'mail')`)[0].wants;
    return { who, type, message, link, wants, url: link?.replace("https://bell.example", origin) };
  }

  const multipart = new FormData();
  multipart.set("List-Unsubscribe", "One-Click");

  test.each([
    ["a form", new URLSearchParams({ "List-Unsubscribe": "One-Click" })],
    ["multipart", multipart],
    ["no body", undefined],
  ])("GET only asks, and a POST of %s turns off that type on that channel", async (_name, body) => {
    const { who, type, message, link, url, wants } = await mailed();
    expect(link).toContain(`${PUBLIC_URL}/unsubscribe?token=`);
    expect(message.html).toContain(link);
    expect(await (await fetch(url)).text()).toMatch(/News &amp; &lt;offers&gt;.*<form method="post">/s);
    expect((await fetch(url, { method: "HEAD" })).status).toBe(200);
    expect(await wants()).toBe(true);

    expect(await (await fetch(url, { method: "POST", body })).text()).toContain("You are unsubscribed");
    expect((await fetch(url, { method: "POST", body })).status).toBe(200);
    await db.insert(who, { type, via: ["mail"] });
    await db.insert(who, { via: ["mail"] });
    await reaches(who, "mail sent", "mail skipped muted", "mail sent");
    expect(log.join()).toContain("/bell/unsubscribe");
    expect(log.join()).not.toContain(link.split(".").at(-1));
  });

  test("a link that is cut short, or has another's signature, changes nothing", async () => {
    const [mine, theirs] = [await mailed(), await mailed()];
    const mixed = theirs.url.replace(/[\w-]+$/, mine.url.split(".").at(-1));
    for (const url of [mixed, theirs.url.slice(0, -3), `${origin}/bell/unsubscribe`]) {
      expect((await fetch(url, { method: "POST" })).status).toBe(400);
    }
    expect(await theirs.wants()).toBe(true);
  });

  test("a locked type has no link, and an older link to it says so", async () => {
    expect((await mailed({ locked: true })).link).toBeUndefined();
    const { type, url } = await mailed();
    await sql`update pgbell.rules set locked = true where type = ${type}`;
    expect(await (await fetch(url)).text()).toMatch(/This cannot be turned off(?!.*<form)/s);
    expect((await fetch(url, { method: "POST" })).status).toBe(409);
  });

  test("the link of a digest with many types turns all of them off, whatever the recipient had chosen", async () => {
    const who = await personAt("mail");
    const types = Array.from({ length: 30 }, (_, index) => `a.type.with.a.long.name.${index}`);
    await sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled, digest)
      values (${who}, '*', 'mail', true, 'daily'), (${who}, ${types[0]}, 'mail', true, null), (${who}, ${types[1]}, '*', true, null)`;
    await sql`insert into notifications (notifiable_id, type, via) select ${who}, unnest(${types}::text[]), '{mail}'`;
    await reaches(who, "mail queued collecting", ...types.map(() => "mail digested"));
    await hurry(who);
    await reaches(who, "mail sent", ...types.map(() => "mail digested"));
    const { line } = mail.accepted.at(-1).headerLines.find(({ key }) => key === "list-unsubscribe");
    await fetch(/<(.*)>/s.exec(line)[1].replace("https://bell.example", origin), { method: "POST" });
    expect(await sql`select t from unnest(${types}::text[]) t where pgbell.wants(${who}::text, t, 'mail')`).toEqual([]);
    expect(await sql`select t from unnest(${types}::text[]) t where not pgbell.wants(${who}::text, t, 'sms')`).toEqual(
      [],
    );
  });
});

describe("the manual", () => {
  test("its SQL examples run, and send what they say", async () => {
    // The examples' hooks take ids for numbers, so they must not meet a delivery that an earlier test left waiting.
    await sql`delete from pgbell.deliveries`;
    await sql`create table users (id bigint, email text, suspended boolean)`;
    for (const page of ["guides/templates", "tutorial/any-language", "guides/delivery", "reference/delivery"]) {
      for (const [, example] of readFileSync(`docs/${page}.md`, "utf8").matchAll(/```sql\n(.*?)```/gs)) {
        await sql.unsafe(example);
        await expect
          .poll(() => sql`select from pgbell.deliveries where state = 'sending' or run_at < now()`)
          .toEqual([]);
      }
    }
    const sent = mail.accepted.map(({ recipients, subject }) => `${recipients}: ${subject}`);
    expect(sent).toEqual(
      expect.arrayContaining([
        "ada@example.com: Invoice 7 is paid",
        "guest@example.com: Join Acme",
        "books@example.com: Invoice 8 is paid",
      ]),
    );
    expect(await sql`select detail from pgbell.deliveries where reason = 'hook_failed'`).toEqual([]);
  });

  test("pgbell preview renders a stored template, a file and a digest, and explains faults", async () => {
    await sql`insert into pgbell.templates (type, channel, locale, subject, body) values ('hello', 'mail', 'pt', 'Olá', '**{{ name }}**')`;
    const file = join(temporaryFolder(), "body.liquid");
    writeFileSync(file, "\ufeff*{{ digest.count }}* for {{ name }}");
    const preview = (...args) => runCli(["preview", ...args], { env: { DATABASE_URL: db.url } });
    const [stored, draft, faulty] = await Promise.all([
      preview("hello", "--locale", "pt-BR", "--data", '{"name": "<Ada>"}', "--html"),
      preview("hello", "--channel", "slack", "--body", file, "--data", "{}", "--data", '{"name": "<Bob>"}'),
      preview("hello", "--data", "{name}"),
    ]);
    expect(stored.stdout).toContain("<strong>&lt;Ada&gt;</strong>");
    expect(stored.stderr).toContain('hello, mail, "pt"');
    expect(draft.stdout).toBe("*2* for &lt;Bob&gt;\n");
    expect(faulty).toMatchObject({ code: 1, stderr: expect.stringContaining("--data is not JSON") });
  });
});
