// Definitions on a node: their rules, the inbox's words, actions, and the tools that show them.
import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defineNotifications, PgbellError } from "../../src/define/index.ts";
import { consoleOf, signIn } from "../console/support.ts";
import { createDatabase } from "../support/database.ts";
import { nodeEnv } from "../support/node.ts";
import { runCli, temporaryFolder } from "../support/process.ts";
import { gate, startBell } from "./support.ts";

const rulesOf = async (db) =>
  (await db.sql`select jsonb_strip_nulls(to_jsonb(r)) as rule from pgbell.rules r order by type, channel`).map(
    ({ rule }) => rule,
  );

describe("rules", () => {
  const first = defineNotifications({
    a: {
      label: "A",
      locked: true,
      channels: { mail: { delay: "10 minutes", skipIf: "seen" }, sms: { byDefault: false, capWindow: "1 hour" } },
    },
    b: {},
  });
  const second = defineNotifications({ a: { label: "A2", channels: { mail: {}, slack: {} } } });

  test("deploy with the code, take over their keys, and leave other rules", async () => {
    const db = await createDatabase();
    await db.sql`insert into pgbell.rules (type, channel, cap) values ('a', 'mail', 3), ('a', 'teams', 4)`;
    await startBell(db, { notifications: first });
    const other = { type: "a", channel: "teams", cap: 4, from_code: false };
    const written = [
      { type: "a", channel: "*", label: "A", locked: true, from_code: true },
      { type: "a", channel: "mail", by_default: true, delay: "00:10:00", skip_if: "seen", from_code: true },
      { type: "a", channel: "sms", by_default: false, cap_window: "01:00:00", from_code: true },
      other,
      { type: "b", channel: "*", from_code: true },
    ];
    expect(await rulesOf(db)).toMatchObject(written);
    expect((await rulesOf(db))[1].cap).toBeUndefined();

    const versions = () => db.sql`select xmin::text from pgbell.rules order by type, channel`;
    const before = await versions();
    await Promise.all([startBell(db), startBell(db, { notifications: first })]);
    expect(await versions()).toEqual(before);

    await startBell(db, { notifications: second, background: false });
    const slack = { type: "a", channel: "slack", by_default: true };
    expect(await rulesOf(db)).toMatchObject(written.toSpliced(2, 0, slack));

    await startBell(db, { notifications: second });
    expect(await rulesOf(db)).toMatchObject([{ label: "A2" }, { channel: "mail" }, slack, other]);
    expect((await rulesOf(db))[1].delay).toBeUndefined();
    expect(await db.sql`select type from pgbell.definitions`).toEqual([{ type: "a" }]);
  });

  test("are read-only in the console, which previews the definition", async () => {
    const db = await createDatabase();
    const render = ({ data }) => ({ subject: `Hello ${data.key}`, html: "<p>Mine</p>" });
    const notifications = defineNotifications({
      a: { data: z.object({ key: z.string() }), channels: { mail: { render } } },
    });
    const bell = await startBell(db, { notifications });
    const call = consoleOf(bell, await signIn(bell));
    for (const route of ["POST rules", "DELETE rules"])
      expect(await call(route, { type: "a", channel: "mail" })).toMatchObject({
        status: 409,
        body: { code: "rule_from_code" },
      });
    expect((await call("POST rules", { type: "a", channel: "pager" })).status).toBe(204);
    const preview = (data) => call("POST preview", { type: "a", channel: "mail", data });
    expect((await preview('{"key": "K"}')).body).toMatchObject({
      is_from_code: true,
      subject: "Hello K",
      html: "<p>Mine</p>",
    });
    expect(await preview("{}")).toMatchObject({ status: 400, body: { code: "data_invalid" } });
  });

  test("a bad definition is refused at the start, by name", async () => {
    const db = await createDatabase();
    for (const [definition, ...names] of [
      [{ lable: "A" }, "lable"],
      [{ data: {} }, "Standard Schema"],
      [{ channels: { mail: { dealy: "1 hour" } } }, "mail", "dealy"],
      [{ channels: { inbox: { delay: "1 hour" } } }, "inbox", "delay"],
      [{ channels: { mail: { delay: "600000" } } }, "mail", "delay"],
      [{ channels: { mail: { delay: "10 minuts" } } }, "mail", "10 minuts"],
      [{ channels: { mail: { digest: "2 years" } } }, "mail", "digest"],
      [{ locked: true, enabled: false }, "locked"],
      [{ channels: { email: {} } }, "email"],
      [{ channels: { mail: { fallback: "text" } } }, '"text"'],
      [{ actions: { ok: { label: "OK" } } }, '"ok"', "run"],
    ]) {
      const start = async () =>
        startBell(db, { notifications: defineNotifications({ "my.type": definition }), background: false });
      const error = await start().catch((thrown) => thrown);
      expect(error.code, names[0]).toBe("definition_invalid");
      for (const name of ["my.type", ...names]) expect(error.message).toContain(name);
    }
    await expect(startBell(db, { notifications: { a: {} } })).rejects.toThrow("defineNotifications");
    expect(await rulesOf(db)).toEqual([]);
  });
});

test("the inbox has a renderer's words, in lists and frames, however the row was written", async () => {
  const db = await createDatabase();
  await db.sql`alter table notifications add column _secret text default 'hidden'`;
  await db.sql`insert into pgbell.templates (type, channel, subject) values ('*', 'inbox', 'Template for {{ recipient.name }}')`;
  await db.sql`insert into pgbell.recipients (notifiable_id, name) values (1, 'Stored')`;
  const data = z.strictObject({ key: z.string() });
  const render = ({ data, notification, recipient, locale }) => {
    if (data.key === "boom") throw new Error("boom");
    return {
      title: [data.key, data.count, recipient.name, locale, notification._secret].join(),
      url: `/issues/${data.key}`,
    };
  };
  const notifications = defineNotifications(
    { a: { data, channels: { inbox: { render } } }, templated: { data } },
    { recipient: ({ id }) => ({ name: `Found ${id}`, locale: "de" }) },
  );
  const bell = await startBell(db, { notifications });
  const socket = await bell.connect("1");
  await notifications.send(db.sql, "a", { to: 1, data: { key: "K", actor: "Ada" }, group: true, dedupeKey: "g" });
  expect((await socket.next()).notification.pgbell_text).toEqual({ title: "K,1,Stored,de,", url: "/issues/K" });

  for (const [type, given] of [
    ["a", { key: "P" }],
    ["a", { key: "boom" }],
    ["a", { key: 7 }],
    ["templated", { key: 7 }],
    ["templated", { key: "T" }],
  ])
    await db.insert(2, { type, data: given });
  const titles = async (query) =>
    (await bell.request(`GET /api/notifications${query}`, { as: "2" })).body.items
      .map((row) => row.pgbell_text?.title)
      .reverse();
  expect(await titles("")).toEqual(["P,,Found 2,de,", undefined, undefined, undefined, "Template for Found 2"]);
  expect((await titles("?locale=fr"))[0]).toBe("P,,Found 2,fr,");
});

test("the preferences pane lists a definition, and does not miss an address that recipient() gives", async () => {
  const db = await createDatabase();
  const notifications = defineNotifications(
    { a: { label: "Assigned", channels: { mail: {}, sms: {} } } },
    { recipient: () => ({ addresses: { mail: "ada@example.com", sms: [] } }) },
  );
  const bell = await startBell(db, { notifications });
  const { preferences } = (await bell.request("GET /api/preferences?missing=show", { as: "1" })).body;
  expect(
    preferences.filter(({ type }) => type === "a").map(({ label, channel, missing }) => [label, channel, missing]),
  ).toEqual([
    ["Assigned", "*", undefined],
    ["Assigned", "inbox", undefined],
    ["Assigned", "mail", undefined],
    ["Assigned", "sms", "address"],
  ]);
});

describe("actions", async () => {
  const db = await createDatabase();
  await db.sql`alter table notifications add column _secret text default 'hidden'`;
  await db.sql`create or replace function pgbell.on_action(notification jsonb, action text, claims jsonb) returns void
    language plpgsql as $$ begin assert action = 'by_hook'; end $$`;
  let run;
  const notifications = defineNotifications({
    ask: {
      data: z.strictObject({ n: z.number() }),
      channels: { inbox: { render: ({ data }) => ({ title: `Taken: ${data.action_taken}` }) } },
      actions: {
        yes: { label: "Yes", run: (context) => run(context) },
        no: { label: "No", run: (context) => run(context) },
      },
    },
  });
  const [one, two] = [await startBell(db, { notifications }), await startBell(db, { notifications })];
  const bare = await startBell(db);
  let count = 0;
  async function ask(more = {}) {
    const as = String(++count);
    await notifications.send(db.sql, "ask", { to: as, data: { n: count, ...more } });
    const stored = async () => (await db.sql`select * from notifications where notifiable_id = ${as}`)[0];
    const { id } = await stored();
    const click = (node, action, by = as) =>
      node.request(`POST /api/notifications/${id}/actions/${action}`, { as: by });
    return { id, as, stored, click };
  }

  test("run once, however many click on however many nodes", async () => {
    const { id, as, click } = await ask({ actions: [{ id: "by_hook", label: "Hook" }] });
    const [calls, entered, finish] = [[], gate(), gate()];
    run = async (context) => {
      calls.push(context);
      entered.open();
      await finish.opened;
      // The row is not locked meanwhile.
      await db.sql`update notifications set seen_at = now() where id = ${id}`;
    };
    expect((await click(one, "yes", "someone else")).status).toBe(404);
    const first = click(one, "yes");
    await entered.opened;
    const others = [click(one, "yes"), click(two, "yes"), click(two, "no")];
    expect((await click(two, "by_hook")).status).toBe(409);
    finish.open();
    expect((await first).body).toMatchObject({ read_at: expect.any(String), pgbell_text: { title: "Taken: yes" } });
    expect((await Promise.all(others)).map(({ status, body }) => body.code ?? status)).toEqual([
      200,
      200,
      "action_taken",
    ]);
    expect(calls).toMatchObject([
      {
        data: { n: count },
        notification: { id, _secret: "hidden" },
        recipient: { type: "user", id: as },
        claims: { sub: as },
      },
    ]);
  });

  test("one that throws leaves the row unchanged, and shows only a PgbellError's words", async () => {
    const { click, stored } = await ask();
    const before = await stored();
    for (const [error, message] of [
      [new Error("table secrets"), "The action could not be carried out."],
      [new PgbellError("closed", "The issue is closed."), "The issue is closed."],
    ]) {
      run = () => Promise.reject(error);
      expect(await click(one, "yes")).toMatchObject({ status: 409, body: { code: "action_refused", message } });
    }
    expect(await stored()).toEqual(before);
    run = () => db.sql`delete from notifications where id = ${before.id}`;
    expect((await click(two, "no")).body.data.action_taken).toBe("no");
    expect(await db.sql`select from pgbell.running_actions`).toHaveLength(0);
  });

  test("SQL and a node without the code refuse it, and a dead node's lease runs out", async () => {
    const { id, as, click, stored } = await ask();
    await expect(db.sql`select pgbell.take_action(${as}::text, ${id}, 'yes')`).rejects.toMatchObject({
      code: "PB409",
      detail: "action_refused",
    });
    expect(await click(bare, "yes")).toMatchObject({ status: 409, body: { code: "action_refused" } });
    expect((await stored()).data.action_taken).toBeUndefined();
    await db.sql`insert into pgbell.running_actions values (${id}, gen_random_uuid(), now() + interval '200 ms')`;
    run = () => {};
    expect((await click(one, "yes")).status).toBe(200);
  });
});

test("the commands load the module: migrate writes its rules, preview renders it, and doctor checks rules and templates", async () => {
  const db = await createDatabase();
  const folder = temporaryFolder();
  writeFileSync(
    `${folder}/notifications.mjs`,
    `import { defineNotifications } from ${JSON.stringify(resolve("dist/define/index.js"))};
    export default defineNotifications({ a: { channels: {
      inbox: { render: ({ data }) => ({ title: "In the bell " + data.key }) },
      mail: { render: async ({ data, recipient }) => ({ subject: "For " + recipient.name, html: "<p>" + data.key + "</p>" }) },
      slack: {}, sms: {},
    } } });`,
  );
  const env = nodeEnv(db, {
    PGBELL_NOTIFICATIONS_MODULE: "notifications.mjs",
    PGBELL_SMTP_URL: "smtp://127.0.0.1:1",
    PGBELL_MAIL_FROM: "a@example.com",
  });
  const cli = (...args) => runCli(args, { env, cwd: folder });
  await db.sql`insert into pgbell.templates (type, channel, subject) values ('broken', 'mail', '{% if %}'), ('whole', 'mail', '{{ a }}')`;
  expect((await cli("migrate")).code).toBe(0);
  expect((await rulesOf(db)).map(({ channel }) => channel)).toEqual(["*", "inbox", "mail", "slack", "sms"]);
  const [mail, slack, doctor, missing] = await Promise.all([
    cli("preview", "a", "--data", '{"key": "K"}', "--name", "Ada"),
    cli("preview", "a", "--data", '{"key": "K"}', "--channel", "slack"),
    cli("doctor", "--json"),
    runCli(["migrate"], { env }),
  ]);
  expect(mail.stdout).toBe("Subject: For Ada\n\nK\n");
  expect(slack.stdout).toBe("Subject: In the bell K\n");
  const findings = Object.fromEntries(JSON.parse(doctor.stdout).map(({ check, message }) => [check, message]));
  expect(findings.templates).toMatch(/^These templates do not parse: broken for mail \(/);
  expect(findings.templates).not.toContain("whole");
  expect(findings.rule_channels).toBe("Rules name channels that no node has: sms (for a).");
  expect(missing).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("PGBELL_NOTIFICATIONS_MODULE (notifications.mjs) cannot be loaded"),
  });
});
