import { afterAll, beforeEach, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { API_KEY } from "../support/tokens.ts";

const db = await createDatabase();
const [node, browser] = await Promise.all([startNode(db), launchBrowser()]);
afterAll(() => browser.close());
const context = await browser.newContext();
await context.request.post(`${node.url}/console/api/session`, { data: { key: API_KEY } });

let page;
beforeEach(async () => {
  await page?.close();
  page = await context.newPage();
});
const open = (path) => page.goto(`${node.url}/console#/${path}`);
const dialog = () => page.getByRole("dialog");
const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
const see = (text, within = page) => within.getByText(text).first().waitFor();
const shows = (label) => expect.poll(() => page.getByLabel(label).inputValue());
async function fill(values) {
  for (const [label, value] of Object.entries(values)) await page.getByLabel(label).first().fill(value);
}

test("the template form shows what is stored under its name, and saves what it shows", async () => {
  await db.sql`insert into pgbell.templates (type, channel, locale, subject, body, options) values
    ('invoice.paid', 'mail', '', 'Paid', E'    code\\n', '{"action": "Pay"}'), ('invoice.paid', 'mail', 'de', 'Bezahlt', 'Danke', '{}')`;
  const stored = () => db.sql`select subject, body, options from pgbell.templates order by locale`;
  const before = await stored();
  const save = async () => {
    await press("Save template");
    await press("Save", dialog());
    await see("Saved invoice.paid");
  };
  await open("templates");
  await save();
  await shows("Subject").toBe("Paid");
  expect(await stored()).toEqual(before);

  await fill({ Options: '{"from": "nobody"}' });
  await press("Save template");
  await see('The option "from" is not a mail address', page.locator(".outcome"));
  await fill({ Options: '{"attachments": "invoice.pdf"}' });
  await press("Save template");
  await see('The option "attachments" is not a list', page.locator(".outcome"));
  await fill({ Options: "" });
  await save();
  await fill({ Subject: "Beglichen", Locale: "de" });
  await save();
  await shows("Body").toBe("Danke");
  await expect.poll(stored).toEqual([
    { ...before[0], options: {} },
    { subject: "Beglichen", body: "Danke", options: {} },
  ]);
});

test("a new rule for a type and channel that have one shows its settings and keeps them", async () => {
  await db.sql`insert into pgbell.rules (type, channel, delay, by_default) values ('ruled', 'mail', '5 minutes', true)`;
  await open("rules");
  await press("New rule");
  await fill({ Type: "ruled", Channel: "Mail" });
  await press("Save rule");
  await see('There is no channel "Mail".');
  await fill({ Channel: "mail", "At most": "0" });
  await shows("Delay").toBe("5 mins");
  await shows("Sent by default").toBe("true");
  await press("Save rule");
  await press("Save", dialog());
  await see('"At most" must be 1 or more.');
  await fill({ "At most": "3" });
  await press("Save rule");
  await see("That rule exists", dialog());
  await press("Save", dialog());
  await see("Saved the rule");
  expect(await db.sql`select delay::text, by_default, cap from pgbell.rules`).toEqual([
    { delay: "00:05:00", by_default: true, cap: 3 },
  ]);
});

test("a dialog goes with its page, and erasing nobody says so", async () => {
  await db.insert("kept");
  await open("recipients?notifiable_id=nobody");
  await press("Erase");
  await press("Erase", dialog());
  await see("Nothing is stored of user nobody");
  await fill({ "Recipient id": "kept" });
  await press("Look up");
  await see("1 unread");
  await press("Erase");
  await dialog().waitFor();
  await page.goBack();
  await dialog().waitFor({ state: "detached" });
  await see("Nothing is stored under this id");
  expect(await db.sql`select from notifications where notifiable_id = 'kept'`).toHaveLength(1);
});

test("sending to an address as if it were an id says whose it is", async () => {
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address) values ('ada', 'mail', 'ada@example.com')`;
  await open("send?notifiable_id=ada@example.com");
  await press("Send notification");
  await see("It is the address of user ada.", dialog());
  await press("Cancel");
  await fill({ "Recipient id": "ada" });
  await press("Send notification");
  await see("Sent to user ada.");
  expect(await db.sql`select notifiable_id from notifications where type = 'console.test'`).toEqual([
    { notifiable_id: "ada" },
  ]);
});

test("a campaign whose answer was lost is not sent again, and its list's heading is nobody", async () => {
  await open("campaign");
  await fill({ Name: "Lost", Type: "lost" });
  await page.getByLabel("Send to").selectOption("list");
  const buffer = Buffer.from("Customer\nada\nbob\n");
  await page.getByLabel("File").setInputFiles({ name: "list.csv", mimeType: "text/csv", buffer });
  await press("Review");
  await see('"Customer", is taken for a heading');
  await page.route("**/api/campaigns", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  for (const outcome of ["The node does not answer.", "This campaign has already been sent"]) {
    await press("Send…");
    await press("Send", dialog());
    await see(outcome);
  }
  expect(await db.sql`select from notifications where type = 'lost'`).toHaveLength(2);
});

test("the top of Health and the doctor agree while a watch breaks and recovers", async () => {
  await db.sql.unsafe(`
    create table watched (id int); insert into watched values (1);
    create view fragile as select id as key, 'w' || 1 / (2 - id) as notifiable_id from watched;
    select pgbell.watch('fragile', 'fragile', keys => '{watched.id}')`);
  await open("health");
  await see("Every watch works");
  await db.sql`insert into watched values (2)`;
  await see("Mend the view or the row.", page.locator(".concern", { hasText: "The watch fragile fails" }));
  await see("The watch fragile is broken");
  await db.sql`delete from watched where id = 2`;
  await see("Every watch works");
  expect(await page.locator(".concern", { hasText: "fragile" }).count()).toBe(0);
});

test("a tenant's rule is shown, saved and deleted apart from the others, and a recipient's page names tenants", async () => {
  await db.sql.unsafe(`alter table notifications add org_id bigint; select pgbell.set_tenant_column('org_id');
    insert into pgbell.rules (type, channel, tenant, cap, from_code) values ('own', 'mail', '*', 1, true), ('own', 'mail', '7', 2, false), ('own', 'mail', '9', 3, false);
    insert into pgbell.preferences (notifiable_id, channel, tenant, enabled) values ('member', 'mail', '7', false);
    insert into pgbell.routes (notifiable_id, channel, address, tenant) values ('member', 'sms', '+15550100', '9');
    insert into pgbell.subscriptions (topic, notifiable_id, muted) values ('kept', 'member', false), ('left', 'member', true);
    insert into notifications (notifiable_id, type, via, org_id) values ('member', 'own', '{mail}', 11)`);
  await open("rules");
  await press("New rule");
  await fill({ Type: "own", Channel: "mail", Tenant: "07" });
  await press("Save rule");
  await see('The tenant "07" is stored as "7".');
  await fill({ Tenant: "7" });
  await shows("At most").toBe("2");
  await fill({ "At most": "5" });
  await press("Save rule");
  await press("Save", dialog());
  await see("Saved the rule for own on mail in tenant 7");
  await press("Edit own on mail in tenant 9");
  await press("Delete rule");
  await press("Delete", dialog());
  await see("Deleted the rule");
  expect(await db.sql`select tenant, cap from pgbell.rules where type = 'own' order by cap`.values()).toEqual([
    ["*", 1],
    ["7", 5],
  ]);

  await open("recipients?notifiable_id=member");
  for (const text of [/tenant 7\s+Every type.*mail off/s, /sms.*tenant 9/s, /mail\s+tenant 11/])
    await page.getByRole("listitem").filter({ hasText: text }).first().waitFor();
  await page.getByText("kept", { exact: true }).waitFor();
});
