import { expect, test } from "vitest";
import { migrateDb, uninstallDb } from "../db/migrate-support.ts";
import { echoClient, PUSHER_ENV, subscribed } from "../pusher/support.ts";
import { createDatabase } from "../support/database.ts";
import { Mailbox } from "../support/mailbox.ts";
import { startNode } from "../support/node.ts";
import { startProcess } from "../support/process.ts";
import { tokenFor } from "../support/tokens.ts";

const USER = "App\\Models\\User";
const INVOICE_PAID = "App\\Notifications\\InvoicePaid";
const ZONE = "America/New_York";

test("a Laravel app goes on through adoption and uninstall, and its rows reach the inbox and Echo", async () => {
  const db = await createDatabase({ migrated: false });
  async function laravel(...args) {
    const env = { DATABASE_URL: db.url, APP_TIMEZONE: ZONE };
    const { code, stdout, stderr } = await startProcess("php", ["test/laravel/app.php", ...args], { env }).exited;
    expect(code, `This test needs php-cli, php-pgsql and php-laravel-framework. ${stdout}${stderr}`).toBe(0);
    return JSON.parse(stdout);
  }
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
