import { AssertionError } from "node:assert";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeEach, expect, inject, test } from "vitest";
import { withClient } from "../../src/db/connect.ts";
import { tableSql } from "../../src/db/migrator/table.ts";
import { BUILT_IN_CHANNELS } from "../../src/side-channels/built-in.ts";
import { createTestDatabase, startTestBell } from "../../src/testing/index.ts";
import { connectSql } from "../support/database.ts";
import { startProcess } from "../support/process.ts";

// An app's own channel may have a built-in one's name.
const bell = await startTestBell({ serverUrl: inject("adminUrl"), channels: ["pager", "sms"], idType: "bigint" });
const { sql } = bell;
afterAll(() => bell.close());
beforeEach(() => bell.reset());
await sql`insert into pgbell.routes (notifiable_id, channel, address)
  values ('42', 'mail', 'ada@example.com'), ('42', 'pager', '7'), ('43', 'mail', 'bob@example.com')`;

test("assertions see what was sent, to whom and how often", async () => {
  await sql`select pgbell.notify(42, 'invoice.paid', '{"title": "Paid"}', via => '{mail,pager}')`;
  const mail = await bell.assertSentTo(42, { channel: "mail", type: "invoice.paid" });
  expect(mail).toMatchObject({ address: "ada@example.com", subject: "Paid", html: expect.stringContaining("Paid") });
  await bell.assertCount(2);
  await bell.assertCount(1, { where: ({ address }) => address === "7" });
  await bell.assertNotSentTo(43);
  await bell.assertNotSentTo({ type: "team", id: 42 });
  await expect(bell.assertNotSentTo(42n)).rejects.toThrow(AssertionError);
  await expect(bell.assertCount(3)).rejects.toThrow("Expected 3 messages matching {}, and found 2.");
});

test("assertions see the inbox, and refuse a channel that does not exist", async () => {
  await sql`select pgbell.notify(43, 'invoice.paid', '{"title": "Paid"}')`;
  await sql`insert into notifications (notifiable_id, type, deliver_at) values (42, 'later', now() + '1 day')`;
  await expect(bell.assertNotSentTo(43, { channel: "inbox" })).rejects.toThrow("found 1");
  expect(await bell.assertSentTo(43, { channel: "inbox", type: "invoice.paid" })).toMatchObject({ subject: "Paid" });
  await bell.assertNotSentTo(42, { channel: "inbox" });
  await expect(bell.assertNotSentTo(43, { channel: "email" })).rejects.toThrow('no channel "email"');
  expect(() => bell.failNext("email")).toThrow('no channel "email"');
});

test("every built-in channel is faked", async () => {
  const names = BUILT_IN_CHANNELS.map(({ name }) => name).sort();
  await sql`insert into pgbell.routes (notifiable_id, channel, address)
    select '44', name, 'anywhere' from unnest(${names}::text[]) name`;
  await sql`select pgbell.notify(44, 'invoice.paid', via => ${names}::text[])`;
  expect((await bell.sent()).map(({ channel }) => channel).sort()).toEqual(names);
});

test("an assertion that fails says why nothing was sent", async () => {
  await sql`select pgbell.notify(43, 'invoice.paid', via => '{sms}')`;
  await expect(bell.assertSentTo(43)).rejects.toThrow("not sent: sms to 43: skipped, no_address");
});

test("failures can be staged, and waits skipped", async () => {
  await sql`insert into pgbell.rules (type, channel, fallback, delay, digest)
    values ('alert', 'pager', 'mail', null, null), ('alert', 'mail', null, '1 hour', '1 day')`;
  bell.failNext("pager");
  await sql`select pgbell.notify(42, 'alert', via => '{pager}'), pgbell.notify(42, 'alert', via => '{mail}',
    columns => '{"deliver_at": "2100-01-01T00:00Z"}')`;
  await bell.assertCount(0);
  await bell.fastForward();
  expect(await bell.sent()).toMatchObject([{ channel: "mail", subject: "2 new notifications" }]);
});

test("skipping waits mails someone who has muted the inbox once, and shows them nothing", async () => {
  await sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values (42, 'tip', 'inbox', false)`;
  await sql`insert into pgbell.rules (type, channel, by_default, delay) values ('tip', 'mail', true, '1 hour')`;
  await sql`select pgbell.notify(42, 'tip'), pgbell.notify(42, 'tip', columns => '{"deliver_at": "2100-01-01T00:00Z"}')`;
  await bell.fastForward();
  await bell.assertCount(2, { channel: "mail" });
  await bell.assertNotSentTo(42, { channel: "inbox" });
});

test("assertions wait for watches", async () => {
  await sql.unsafe(`create table tasks (id integer);
    create view due as select id as key, 42 as notifiable_id, '{}'::jsonb as data from tasks; select pgbell.watch('task.due', 'due')`);
  for (const count of [1, 2]) {
    await sql`insert into tasks values (${count})`;
    await bell.assertCount(count, { channel: "inbox", where: ({ subject }) => subject === "Task due" });
  }
});

test("the app's migrations may make the table, or need it and pgbell's functions", async () => {
  const create = (...scripts) =>
    createTestDatabase({
      serverUrl: inject("adminUrl"),
      async migrate(url) {
        for (const script of scripts) await withClient(url, (client) => client.unsafe(script));
      },
    });
  const [table, column] = [tableSql("text"), "alter table notifications add org_id bigint"];
  for (const scripts of [
    [table.replaceAll(/ if not exists/gi, ""), column],
    ["create table orgs ()", column, "select pgbell.set_tenant_column('org_id')"],
  ]) {
    const { url, close } = await create(...scripts);
    expect(await withClient(url, (client) => client`select org_id from notifications, pgbell.rules`)).toEqual([]);
    await close();
  }
  await expect(create("selct")).rejects.toMatchObject({ code: "42601" });
  await expect(create(column, "selct")).rejects.toThrow(/"notifications" does not exist.*"selct"/);
});

test("a database on a given server is gone after close", async () => {
  const database = await createTestDatabase({ serverUrl: inject("adminUrl") });
  expect(await connectSql(database.url)`select from notifications`).toEqual([]);
  await database.close();
  await expect(connectSql(database.url)`select`).rejects.toThrow("does not exist");
});

test("the built module works in plain Node on an embedded Postgres, and lets the process end", async () => {
  const script = `
    import { startTestBell } from "${pathToFileURL(resolve("dist/testing/index.js"))}";
    const bell = await startTestBell();
    await bell.sql\`select pgbell.deliver('sms', '+46701234567', 'code.sent')\`;
    console.log((await bell.sent({ channel: "sms" }))[0].subject);
    await bell.close();`;
  const env = { PGBELL_WEBHOOK_SECRET: "malformed, and not read" };
  const { exited } = startProcess(process.execPath, ["--input-type=module", "-e", script], { env });
  expect(await exited).toMatchObject({ code: 0, stdout: "Code sent\n" });
});
