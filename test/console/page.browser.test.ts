import { readFileSync } from "node:fs";
import Fastify from "fastify";
import { afterAll, afterEach, expect, test } from "vitest";
import { percent } from "../../src/console/browser/format.ts";
import pgbell from "../../src/index.ts";
import { PUSHER_ENV, pusherClient, subscribe } from "../pusher/support.ts";
import { accessibilityViolations, launchBrowser } from "../support/browser.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { clientOf, startNode } from "../support/node.ts";
import { API_KEY, JWT_SECRET } from "../support/tokens.ts";

const MARKUP = '<img src=x class="injected">';

const db = await createDatabase();
let pagerIsDown = true;
const pager = {
  name: "pager",
  send: async () => (pagerIsDown ? { status: "failed", error: `Refused ${MARKUP}` } : { status: "sent" }),
};
const app = Fastify({ forceCloseConnections: true });
cleanUp(() => app.close());
await app.register(pgbell, {
  prefix: "/bell",
  databaseUrl: db.url,
  jwtSecret: JWT_SECRET,
  apiKey: API_KEY,
  channels: [pager],
});
const [origin, other, browser] = await Promise.all([
  app.listen({ host: "127.0.0.1", port: 0 }),
  startNode(db, { ...PUSHER_ENV, PGBELL_DELIVERY_CHANNELS: "none" }),
  launchBrowser(),
]);
afterAll(() => browser.close());

const page = await browser.newPage();
const faults = [];
page.on("pageerror", (error) => faults.push(error.message));
page.on("console", (message) => /Content.Security.Policy/.test(message.text()) && faults.push(message.text()));
page.on("request", (request) => request.url().startsWith(`${origin}/bell/console`) || faults.push(request.url()));

const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
const see = (text, within = page) => within.getByText(text).first().waitFor();
const visit = (name) => page.getByRole("navigation").getByRole("link", { name }).click();

// Whatever state a test leaves the page in, it is accessible, fits a phone, and has run none of its users' markup.
let checks = 0;
afterEach(async () => {
  await page.emulateMedia({ colorScheme: checks++ % 2 ? "dark" : "light" });
  expect(await accessibilityViolations(page)).toEqual([]);
  await page.setViewportSize({ width: 360, height: 720 });
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBeLessThanOrEqual(360);
  await page.setViewportSize({ width: 1200, height: 720 });
  expect(await page.locator(".injected").count()).toBe(0);
  expect(faults.splice(0)).toEqual([]);
});

test("under a prefix, the key opens the health of all nodes", async () => {
  const response = await page.goto(`${origin}/bell/console/`);
  expect(response.headers()["content-security-policy"]).toMatch(/^default-src 'none';(?!.*unsafe)/);
  await page.getByLabel("API key").fill("wrong");
  await press("Sign in");
  await see("That is not the API key.");
  await page.getByLabel("API key").fill(API_KEY);
  await press("Sign in");
  await see("2 of 2 nodes up");
  await see("row security");
  await page.getByRole("img", { name: /^Nodes since .*at most 2$/ }).waitFor();
  expect(await page.context().cookies()).toMatchObject([{ path: "/bell/console/api", httpOnly: true }]);
});

test("a test notification reaches the recipient's socket", async () => {
  const socket = await clientOf(`${origin}/bell`).connect("42");
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address) values ('42', 'pager', 'token-0123456789abcdef-end')`;
  await visit("Send");
  const form = page.getByRole("form", { name: "Notification" });
  await form.getByLabel("Recipient id").fill("42");
  await form.getByLabel("Side channels").fill("pager");
  await form.getByLabel("Data").fill(JSON.stringify({ title: MARKUP }));
  await press("Send notification");
  await see("Sent to user 42.");
  expect((await socket.next()).notification).toMatchObject({ type: "console.test", data: { title: MARKUP } });
});

test("the tail follows commits through its filter", async () => {
  await visit("Live tail");
  await see(MARKUP);
  await page.getByLabel("Type, channel or event").fill("order");
  await press("Filter");
  await see("Nothing yet.");
  await press("Pause");
  await db.insert("1", { type: "other" });
  await db.insert("1", { type: "order.shipped" });
  await db.sql`select pgbell.broadcast('orders', ${MARKUP})`;
  await press("Resume");
  await expect.poll(() => page.locator(".tail summary code").allTextContents()).toEqual([MARKUP, "order.shipped"]);
});

test("a channel leads to its members", async () => {
  await subscribe(pusherClient(other, { user_id: "7", user_info: { name: "<b class=injected>" } }), "presence-room");
  await visit("Channels");
  await page.getByRole("link", { name: "1 member" }).click();
  await see("<b class=injected>");
});

test("a recipient's page tells why a message did not arrive", async () => {
  await other.connect("42");
  await db.sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values ('42', 'promo', 'pager', false)`;
  await db.sql`insert into notifications (notifiable_id, type, via) values ('42', 'promo', '{pager}')`;
  await db.insert("42", {
    notifiable_type: "App\\Models\\Team",
    type: "of.team",
    data: { title: "long ".repeat(2000) },
  });
  await visit("Recipients");
  await page.getByLabel("Recipient id").fill("42");
  await press("Look up");
  await see(
    "The recipient has this type turned off on this channel.",
    page.locator(".notification", { hasText: "promo" }),
  );
  await page.locator(".notification").getByText("1 attempt").click();
  await see(`Refused ${MARKUP}`, page.locator(".notification ol"));
  for (const text of ["1 socket", "pager off", "toke…-end", "2 unread"]) await see(text);
  expect(await page.locator(".card", { hasText: "Any other type" }).locator("code").allInnerTexts()).toEqual(["promo"]);
  await page.getByRole("link", { name: "App\\Models\\Team 42" }).click();
  expect((await page.locator(".notification", { hasText: "of.team" }).boundingBox()).height).toBeLessThan(200);
  await page.goBack();
  await see("2 unread");
});

test("a dead letter is retried", async () => {
  await visit("Dead letters");
  await see(`Refused ${MARKUP}`);
  pagerIsDown = false;
  await press("Retry");
  await see("No dead letters.");
  await expect.poll(() => db.sql`select 1 from pgbell.deliveries where state = 'sent'`).toHaveLength(1);
  await page.getByLabel("State").focus();
  await page.getByLabel("State").selectOption("Sent");
  await see("2 attempts");
  expect(await page.evaluate("document.activeElement.name")).toBe("state");

  await db.sql`insert into pgbell.deliveries (type, channel, state, run_at)
    select 'old', 'fax', 'failed', null from generate_series(1, 26)`;
  await visit("Dead letters");
  await press("Next");
  await see("Page 2");
  await press("Retry");
  await expect.poll(() => page.locator(".delivery").count()).toBe(25);
});

test("a batch shows its funnel, and is retracted only once that is confirmed", async () => {
  await db.sql`insert into pgbell.batches (name) select 'Older' from generate_series(1, 25)`;
  const [{ id }] = await db.sql`insert into pgbell.batches (name) values (${MARKUP}) returning id`;
  await db.sql`insert into notifications (notifiable_id, type, batch_id, seen_at, read_at, clicked_at)
    select n, 'news', ${id}, case when n = 3 then now() end, case when n = 2 then now() end, case when n < 2 then now() end
    from generate_series(1, 4) n`;
  await visit("Batches");
  const steps = () => page.locator(".batch").first().locator("dd").allInnerTexts();
  await expect
    .poll(async () => (await steps()).map((step) => step.trim()))
    .toEqual(["4 100%", "3 75%", "2 50%", "1 25%"]);
  expect([0, 0.0004, 0.123, 0.9999].map(percent)).toEqual(["0%", "<0.1%", "12.3%", "99.9%"]);
  await press("Next");
  await expect.poll(() => page.locator(".batch").count()).toBe(1);
  await db.sql`delete from pgbell.batches where name = 'Older'`;
  await press("Previous");
  const left = () => db.sql`select 1 from notifications where batch_id = ${id}`;
  await press(`Retract ${MARKUP}`);
  await press("Cancel");
  await press(`Retract ${MARKUP}`);
  expect(await left()).toHaveLength(4);
  await press("Retract", page.getByRole("dialog"));
  await see("Retracted", page.getByRole("status"));
  expect(await left()).toHaveLength(0);
});

test("a template is previewed as mail, with its styles and its data as text", async () => {
  await db.sql`insert into pgbell.templates (type, subject, body) values ('paid', 'Paid', '**Thanks**, {{ name }}')`;
  await visit("Templates");
  await page.getByLabel("Data").fill(JSON.stringify({ name: MARKUP }));
  await press("paid · *");
  const mail = () =>
    page.evaluate(`(({ body }) => body && { text: body.innerText, margin: getComputedStyle(body).margin })(
      document.querySelector("iframe")?.contentDocument ?? {})`);
  await expect.poll(mail).toEqual({ text: expect.stringContaining(`Thanks, ${MARKUP}`), margin: "0px" });
  await see("Stored as paid · *");
  // axe-core would wait in vain for an answer from a frame in which no script runs.
  await page.evaluate(`document.querySelector("iframe").remove()`);
});

const dialog = page.getByRole("dialog");
const dropMailFrames = () => page.evaluate(`document.querySelectorAll("iframe").forEach((frame) => frame.remove())`);

test("a template's preview follows the typing, and it is saved unless it is faulty", async () => {
  await visit("Rules");
  await visit("Templates");
  await press("paid · *");
  await page.getByLabel("Body").fill("{% if %}");
  await see("The template cannot be rendered");
  await page.getByLabel("Body").fill(`It's {{ title }}`);
  await expect
    .poll(() => page.evaluate(`document.querySelector("iframe")?.contentDocument.body?.innerText`))
    .toContain("It's Invoice paid");
  await see("and not saved");
  await page.getByLabel("Options").fill('{"action": "Pay"}');
  await visit("Rules");
  await visit("Templates");
  await press("paid · *");
  await see("Discard your changes?", dialog);
  await press("Cancel");
  await press("Save template");
  await see("'It''s {{ title }}'", dialog);
  await press("Save", dialog);
  await see("Stored as paid · *");
  expect(await db.sql`select channel, subject, body, options from pgbell.templates`).toEqual([
    { channel: "*", subject: "Paid", body: "It's {{ title }}", options: { action: "Pay" } },
  ]);
  await dropMailFrames();
});

test("a rule is made, and an edit keeps its other settings", async () => {
  await visit("Rules");
  await press("New rule");
  for (const [label, value] of Object.entries({
    Type: "ruled",
    Channel: "pager",
    Delay: "90 min",
    "Name in": MARKUP,
  })) {
    await page.getByLabel(label).fill(value);
  }
  await page.getByLabel("On unless muted").selectOption("No");
  await press("Save rule");
  await press("Save", dialog);
  await see("1 hour 30 mins");
  await press("Edit ruled on pager");
  await page.getByLabel("Priority").fill("-3");
  await press("Save rule");
  await press("Save", dialog);
  await page.getByRole("cell", { name: "-3" }).waitFor();
  expect(await db.sql`select label, enabled, locked, delay::text, priority from pgbell.rules`).toEqual([
    { label: MARKUP, enabled: false, locked: null, delay: "01:30:00", priority: -3 },
  ]);
  await press("Edit ruled on pager");
});

test("a campaign to an uploaded list is counted, shown, confirmed and retracted", async () => {
  const stored = () => db.sql`select notifiable_id from notifications where type = 'launch'`;
  await visit("New campaign");
  for (const [label, value] of Object.entries({ Name: MARKUP, Type: "launch", "Side channels": "pager" })) {
    await page.getByLabel(label).fill(value);
  }
  await page.getByLabel("Data").fill(JSON.stringify({ title: `New ${MARKUP}` }));
  await page.getByLabel("Send to").selectOption("list");
  const buffer = Buffer.from("\ufeffName\tUser ID\r\nAda\t42\r\nNew\tstranger\r\n", "utf16le");
  await page.getByLabel("File").setInputFiles({ name: "list.txt", mimeType: "text/plain", buffer });
  await press("Review");
  for (const text of ["2 recipients", "pager: 1 with an address", "stored yet of 1", `New ${MARKUP}`]) await see(text);
  await press("Send…");
  await see("array['42', 'stranger']", dialog);
  expect(await stored()).toHaveLength(0);
  await press("Send", dialog);
  await see("2 notifications stored");
  expect([(await stored()).length, await page.getByRole("button", { name: "Send…" }).count()]).toEqual([2, 0]);
  await press("Retract");
  await press("Cancel");
  await press("Retract");
  await press("Retract", dialog);
  await see("Retracted");
  expect(await stored()).toHaveLength(0);
});

test("an address leads to its recipient, who is enabled, exported and erased", async () => {
  await db.sql`insert into pgbell.routes (notifiable_id, channel, address, disabled_at, disabled_reason)
    values ('ada', 'pager', 'Ada@example.com', now(), ${MARKUP})`;
  await db.insert("ada", { via: ["pager"], data: { title: `=${MARKUP}` } });
  await expect
    .poll(() => db.sql`select from pgbell.deliveries where notifiable_id = 'ada' and finished_at is not null`)
    .toHaveLength(1);
  await visit("Recipients");
  await page.getByLabel("Recipient id or address").fill("ada@example.com");
  await press("Look up");
  await press("Enable Ada@example.com");
  await page.getByText("SQL", { exact: true }).click();
  await see("update pgbell.routes set disabled_at = null");
  await press("Retry", page.locator(".notification"));
  await expect
    .poll(() => db.sql`select from pgbell.deliveries where notifiable_id = 'ada' and state = 'sent'`)
    .toHaveLength(1);
  const [download] = await Promise.all([page.waitForEvent("download"), press("Export")]);
  expect([download.suggestedFilename(), JSON.parse(readFileSync(await download.path(), "utf8"))]).toMatchObject([
    "user-ada.json",
    { notifications: [{ data: { title: `=${MARKUP}` } }], routes: [{ disabled_at: null }] },
  ]);
  await press("Erase");
  await press("Erase", dialog);
  await see("No notifications.");
  expect(await db.sql`select from pgbell.routes where notifiable_id = 'ada'`).toHaveLength(0);
});

test("health leads with pauses and dead letters, and links to them", async () => {
  // Not the dead letters of `fax`: no node offers it, so the one that was retried fails again, sooner or later.
  await db.sql`insert into pgbell.deliveries (type, channel, state, run_at)
    select 'old', 'telex', 'failed', null from generate_series(1, 3)`;
  await db.sql`insert into pgbell.pauses (channel, scope, reason, detail, until)
    values ('telex', 'account', 'account_paused', ${MARKUP}, now() + '1 hour')`;
  await visit("Health");
  await see("All of telex is paused", page.locator(".card").first());
  await press("Resume telex");
  await see("Ended the pause of telex.");
  await page.locator(".concern", { hasText: "3 dead letters on telex" }).getByRole("link").click();
  await expect.poll(() => page.locator(".delivery").count()).toBe(3);
  await visit("Health");
  await see("3 dead letters on telex");
});

test("the page asks for the key again after signing out, and when the session has ended", async () => {
  await press("Sign out");
  await page.getByLabel("API key").fill(API_KEY);
  expect(await page.context().cookies()).toEqual([]);
  await press("Sign in");
  await visit("Live tail");
  await db.sql`delete from pgbell.console_sessions`;
  await page.getByLabel("API key").waitFor();
});
