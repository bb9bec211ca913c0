// What becomes of a mail, as its recipient, their mail provider and the operator each meet it.
import { readFileSync } from "node:fs";
import { afterAll, beforeEach, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { startResend } from "../support/providers/mail-apis.ts";
import { API_KEY, tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const { sql } = db;
await sql.unsafe(`
  create table users (id text primary key, email text);
  create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
  returns table (address text, options jsonb) language sql as $$ select email, null::jsonb from public.users where id = notifiable_id $$`);
const resend = await startResend();
cleanUp(() => resend.close());
const [node, browser] = await Promise.all([
  startNode(db, { ...resend.env, PGBELL_PUBLIC_URL: "https://bell.example" }),
  launchBrowser(),
]);
afterAll(() => browser.close());
const context = await browser.newContext({ timezoneId: "UTC" });
await context.request.post(`${node.url}/console/api/session`, { data: { key: API_KEY } });

let page;
beforeEach(async () => {
  await page?.close();
  page = await context.newPage();
});
const lookUp = (id) => page.goto(`${node.url}/console#/recipients?notifiable_id=${id}`);
const press = (name, within = page) => within.getByRole("button", { name, exact: true }).first().click();
const confirm = (name) => press(name, page.getByRole("dialog"));
const see = (text) => page.getByText(text).first().waitFor();
const addUser = (id) => sql`insert into users values (${id}, ${`${id}@example.com`})`;
const mail = (id, type = "news") => db.insert(id, { type, via: ["mail"] });
const mailsTo = (name) => resend.accepted.filter(({ json }) => `${json.to}`.includes(`${name}@`));
const receives = (name, count) => expect.poll(() => mailsTo(name)).toHaveLength(count);
const linkOf = (name) => node.url + /bell\.example(.*)>/.exec(mailsTo(name)[0].json.headers["List-Unsubscribe"])[1];
const waiting = (id) =>
  expect.poll(() =>
    sql`select reason from pgbell.deliveries where notifiable_id = ${id} and state = 'queued'`.values(),
  );

test("a bounce blocks an address of route_for, and Enable lifts the block without keeping the address", async () => {
  await addUser("ada");
  await mail("ada");
  await receives("ada", 1);
  const email_id = `resend-${mailsTo("ada")[0].headers["idempotency-key"]}`;
  const data = { email_id, to: ["ada@example.com"], bounce: { type: "Permanent", message: "No such user" } };
  await node.request("POST /api/bounces/resend", resend.signed({ type: "email.bounced", data }));
  await mail("ada");
  await lookUp("ada");
  await see("address_disabled");
  await press("Enable ada@example.com");
  await see("Enabled ada@example.com");
  await press("Retry");
  await receives("ada", 2);

  await sql`update users set email = 'lovelace@example.com' where id = 'ada'`;
  await mail("ada");
  await receives("lovelace", 1);
  expect([mailsTo("ada").length, (await sql`select from pgbell.routes`).length]).toEqual([2, 0]);
});

test("a blocked mailbox that is nobody's is found and enabled too", async () => {
  await sql`insert into pgbell.blocks (address, reason) values ('guest@example.com', 'It complained')`;
  await sql`select pgbell.deliver('mail', 'guest@example.com')`;
  await expect
    .poll(() => sql`select from pgbell.deliveries where notifiable_id is null and state = 'skipped'`)
    .toHaveLength(1);
  await lookUp("Guest@example.com");
  await see("It complained");
  await press("Enable guest@example.com");
  await see("Enabled guest@example.com");
  expect(await sql`select from pgbell.blocks`).toEqual([]);
});

test("a row that is kept only for its mail shows as muted, and is no step of its batch's funnel", async () => {
  await addUser("mute");
  await sql.unsafe(`
    insert into pgbell.preferences (notifiable_id, channel, enabled) values ('mute', 'inbox', false);
    insert into pgbell.rules (type, channel, by_default, delay) values ('late', 'mail', true, '1 day');
    insert into pgbell.batches (id) values (77);
    select pgbell.notify(who, 'late', batch_id => 77) from unnest('{mute,loud}'::text[]) who`);
  await lookUp("mute");
  await page.locator(".notification summary").getByText("muted").waitFor();
  await page.goto(`${node.url}/console#/batches`);
  await expect.poll(() => page.locator(".funnel strong").allTextContents()).toEqual(["1", "0", "0", "0"]);
});

test("a one-click unsubscribe, as a mail provider posts it, is the recipient's choice, and a rule's default is the rule's", async () => {
  await addUser("bob");
  await mail("bob");
  await receives("bob", 1);
  const body = new FormData();
  body.set("List-Unsubscribe", "One-Click");
  expect((await fetch(linkOf("bob"), { method: "POST", body, redirect: "manual" })).status).toBe(200);
  await sql`insert into pgbell.rules (type, channel, enabled) values ('optional', 'mail', false)`;
  await mail("bob");
  await mail("bob", "optional");
  await lookUp("bob");
  await page
    .locator(".notification", { hasText: "news" })
    .getByText("The recipient has this type turned off")
    .waitFor();
  await page.locator(".notification", { hasText: "optional" }).getByText("The rule has this type off").waitFor();
  expect(mailsTo("bob")).toHaveLength(1);
});

test("the link of a type that has since been locked says so, and offers no button", async () => {
  await addUser("cy");
  await mail("cy", "security");
  await receives("cy", 1);
  await sql`insert into pgbell.rules (type, channel, locked) values ('security', 'mail', true)`;
  await page.goto(linkOf("cy"));
  await see("This cannot be turned off");
  expect(await page.getByRole("button").count()).toBe(0);
});

test("a double click on Unsubscribe cannot reach the next page's button for all workspaces", async () => {
  const own = await createDatabase();
  await own.sql.unsafe(`alter table notifications add org text; select pgbell.set_tenant_column('org');
    insert into pgbell.routes (notifiable_id, channel, address) values ('twice', 'mail', 'twice@example.com')`);
  const { url } = await startNode(own, { ...resend.env, PGBELL_PUBLIC_URL: "https://bell.example" });
  await own.insert("twice", { via: ["mail"], org: "acme" });
  await receives("twice", 1);
  await page.goto(linkOf("twice").replace(node.url, url));
  const boxOf = (name) => page.getByRole("button", { name, exact: true }).boundingBox();
  const first = await boxOf("Unsubscribe");
  await press("Unsubscribe");
  await see("You are unsubscribed");
  expect((await boxOf("Unsubscribe in all workspaces")).y).toBeGreaterThan(first.y + first.height);
});

test.each([
  ["delay", "Delay", "delayed"],
  ["digest", "Digest over", "collecting"],
])("clearing a rule's %s sends the mail that waits", async (setting, label, reason) => {
  await addUser(setting);
  await sql`insert into pgbell.rules ${sql({ type: setting, channel: "mail", [setting]: "1 day" })}`;
  await mail(setting, setting);
  await waiting(setting).toEqual([[reason]]);
  await page.goto(`${node.url}/console#/rules`);
  await press(`Edit ${setting} on mail`);
  await page.getByRole("textbox", { name: label }).fill("");
  await press("Save rule");
  await confirm("Save");
  await receives(setting, 1);
});

test("turning off Sent by default stops the mail that waits", async () => {
  await addUser("dan");
  await sql`insert into pgbell.rules (type, channel, by_default, delay) values ('usual', 'mail', true, '1 day')`;
  await db.insert("dan", { type: "usual" });
  await waiting("dan").toEqual([["delayed"]]);
  await page.goto(`${node.url}/console#/rules`);
  await press("Edit usual on mail");
  await page.getByLabel("Sent by default").selectOption("No");
  await press("Save rule");
  await confirm("Save");
  await expect
    .poll(() => sql`select state, reason from pgbell.deliveries where notifiable_id = 'dan'`.values())
    .toEqual([["cancelled", "via_changed"]]);
});

test("a digest waits for the quiet hours that were set in the bell, and goes when they are turned off", async () => {
  await addUser("eve");
  await sql`insert into pgbell.rules (type, channel, digest) values ('gathered', 'mail', '1 second')`;
  const bell = await context.newPage();
  const body = `<script type="module" src="/pgbell.js"></script><pgbell-inbox inline preferences token="${tokenFor("eve")}"></pgbell-inbox>`;
  await bell.route("**/app", (route) => route.fulfill({ contentType: "text/html", body }));
  await bell.goto(`${node.url}/app`);
  await press("Preferences", bell);
  await bell.getByRole("switch", { name: "Quiet hours" }).click();
  const [from, to] = [-1, 2].map((hours) => new Date(Date.now() + hours * 3_600_000).toISOString().slice(11, 16));
  await bell.getByLabel("From").fill(from);
  await bell.getByLabel("To", { exact: true }).fill(to);
  await expect
    .poll(async () => (await node.request("GET /api/preferences", { as: "eve" })).body.quiet_hours)
    .toEqual({ from, to });

  await sql`insert into notifications (notifiable_id, type, via, data)
    select 'eve', 'gathered', '{mail}', jsonb_build_object('title', 'Part ' || n) from generate_series(1, 2) n`;
  await lookUp("eve");
  await see("quiet_hours");
  await see(new RegExp(`Waits until.*${to}`));
  expect(mailsTo("eve")).toEqual([]);
  await bell.getByRole("switch", { name: "Quiet hours" }).click();
  await receives("eve", 1);
  expect(mailsTo("eve")[0].json.text).toMatch(/Part \d.*Part \d/s);
  await bell.close();
});

test("export and erase cover what deliver() sent to a person's address, and their old link still unsubscribes", async () => {
  await sql`insert into pgbell.routes (notifiable_id, channel, address) values ('fay', 'mail', 'fay@example.com')`;
  await mail("fay");
  await receives("fay", 1);
  await sql`select pgbell.deliver('mail', 'Fay@example.com', 'receipt')`;
  await expect.poll(() => sql`select from pgbell.deliveries where type = 'receipt' and state = 'sent'`).toHaveLength(1);
  await lookUp("fay");
  const [download] = await Promise.all([page.waitForEvent("download"), press("Export")]);
  expect(readFileSync(await download.path(), "utf8")).toContain("receipt");
  await press("Erase");
  await confirm("Erase");
  await see("Erased user fay");
  expect(await sql`select from pgbell.deliveries where address ilike 'fay@%'`).toHaveLength(0);

  await page.goto(linkOf("fay"));
  await press("Unsubscribe");
  await see("You are unsubscribed");
  expect(await sql`select type, enabled from pgbell.preferences where notifiable_id = 'fay'`).toEqual([
    { type: "news", enabled: false },
  ]);
});
