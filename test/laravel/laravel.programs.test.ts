import { expect, test } from "vitest";
import { migrateDb, uninstallDb } from "../db/migrate-support.ts";
import { backendOf, echoClient, PUSHER_ENV, subscribed, webhookEndpoint } from "../pusher/support.ts";
import { createDatabase } from "../support/database.ts";
import { Mailbox } from "../support/mailbox.ts";
import { startNode } from "../support/node.ts";
import { startProcess } from "../support/process.ts";
import { tokenFor } from "../support/tokens.ts";

const USER = "App\\Models\\User";
const INVOICE_PAID = "App\\Notifications\\InvoicePaid";
const ZONE = "America/New_York";

const laravelOn =
  (db) =>
  async (...args) => {
    const env = { DATABASE_URL: db.url, APP_TIMEZONE: ZONE };
    const { code, stdout, stderr } = await startProcess("php", ["test/laravel/app.php", ...args], { env }).exited;
    expect(code, `This test needs php-cli, php-pgsql and php-laravel-framework. ${stdout}${stderr}`).toBe(0);
    return JSON.parse(stdout);
  };

test("a Laravel app goes on through adoption and uninstall, and its rows reach the inbox and Echo", async () => {
  const db = await createDatabase({ migrated: false });
  const laravel = laravelOn(db);
  const notify = (data) => laravel("notify", JSON.stringify(data));
  const counts = async () =>
    (await laravel("eager-load")).map((user) => [user.notifications.length, user.unread_notifications.length]);

  await laravel("migrate");
  const start = Date.now() - 1000;
  await notify([]);
  await migrateDb(db, { adopt: true, timeZone: ZONE });
  const node = await startNode(db, { ...PUSHER_ENV, PGBELL_ECHO_TYPES: INVOICE_PAID });
  const inbox = await node.connect(7, { notifiable_type: USER });
  const token = tokenFor(7, { notifiable_type: USER });
  const [old] = (await node.request("GET /api/notifications", { token })).body.items;
  expect(old).toMatchObject({ type: INVOICE_PAID, notifiable_id: 7, data: [], read_at: null });
  expect(Date.parse(old.created_at)).toBeGreaterThanOrEqual(start);
  expect(Date.parse(old.created_at)).toBeLessThanOrEqual(Date.now());

  const echoed = new Mailbox();
  const channel = await subscribed(echoClient(node).private("App.Models.User.7"));
  channel.notification((payload) => echoed.push(payload));
  const data = { title: "Påid 🎉", url: "/invoices/7", note: "a\0b" };
  await notify(data);
  const created = await inbox.next();
  const { id } = created.notification;
  expect(created).toMatchObject({ event: "notification.created", notification: { data }, unread: 2 });
  expect(await echoed.next()).toEqual({ ...data, id, type: INVOICE_PAID });

  await laravel("read-one", old.id);
  expect(await inbox.next()).toMatchObject({ notification: { id: old.id, read_at: expect.any(String) }, unread: 1 });
  await node.request(`POST /api/notifications/${id}/read`, { token });
  await db.insert(7, { notifiable_type: USER, data: '{"plain": true}' });
  expect((await inbox.take(2)).map(({ unread }) => unread)).toEqual([0, 1]);
  const [user] = await laravel("eager-load");
  expect(user.unread_notifications).toMatchObject([{ data: { plain: true } }]);
  const read = user.notifications.find((row) => row.id === id);
  expect(read).toMatchObject({ data, notifiable: { id: 7 } });
  expect(Date.parse(read.read_at)).toBeGreaterThanOrEqual(start);
  expect(Date.parse(read.read_at)).toBeLessThanOrEqual(Date.now() + 1000);
  await laravel("read-all");
  expect((await inbox.next()).unread).toBe(0);

  await node.close();
  await uninstallDb(db);
  await notify({ title: "After" });
  expect(await counts()).toEqual([
    [4, 1],
    [3, 3],
  ]);
});

test("broadcasting goes on through migrate:fresh, and rows reach Echo once the table is adopted again", async () => {
  const db = await createDatabase({ migrated: false });
  const laravel = laravelOn(db);
  await laravel("migrate");
  await migrateDb(db, { adopt: true, timeZone: ZONE });
  const hooks = await webhookEndpoint();
  const node = await startNode(db, { ...PUSHER_ENV, PGBELL_ECHO_TYPES: "*", PGBELL_PUSHER_WEBHOOK_URL: hooks.url });
  const heard = new Mailbox();
  const own = await subscribed(echoClient(node).private("App.Models.User.7"));
  own.listen(".said", (data) => heard.push(data)).notification(({ title }) => heard.push(title));

  async function expectBroadcasting(stage) {
    await expect.poll(async () => (await node.request("GET /readyz")).body.hint).toContain("--adopt");
    await subscribed(echoClient(node, { user_id: stage }).join(stage));
    await hooks.accepted.until(({ name, user_id }) => name === "member_added" && user_id === stage);
    await backendOf(node).trigger("private-App.Models.User.7", "said", { stage });
    expect(await heard.next()).toEqual({ stage });
  }
  // A row that goes with its table, before any node has read it.
  await db.sql.unsafe(`
    insert into notifications (notifiable_type, notifiable_id, type) values ('${USER}', 7, 'lost');
    drop table notifications cascade`);
  await laravel("wipe");
  await expectBroadcasting("gone");
  await laravel("migrate");
  await expectBroadcasting("unadopted");

  await migrateDb(db, { adopt: true, timeZone: ZONE });
  await laravel("notify", '{"title": "Back"}');
  expect(await heard.next()).toBe("Back");
  await expect.poll(async () => (await node.request("GET /readyz")).status).toBe(200);
});
