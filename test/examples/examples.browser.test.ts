import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { clientOf } from "../support/node.ts";
import { startCli, startProcess, temporaryFolder } from "../support/process.ts";
import { startSmtp } from "../support/providers/smtp.ts";

const read = (path) => readFileSync(join("examples", path), "utf8");
const matchesIn = (path, pattern) => [...read(path).matchAll(pattern)].map((match) => match.slice(1));

const db = await createDatabase();
const cwd = temporaryFolder();
const env = { DATABASE_URL: db.url, PORT: "0", TMPDIR: cwd };
const chatSettings = Object.fromEntries(matchesIn("chat/README.md", /\b((?:PUSHER|PGBELL)_\w+)=(\S+)/g));
const smtp = await startSmtp();
cleanUp(() => smtp.close());
const dev = startCli(["dev"], { cwd, env: { ...env, ...chatSettings, ...smtp.env } });
const browser = await launchBrowser();
cleanUp(() => browser.close());
await dev.lines.until((line) => line.includes("pgbell is running"));
const { nodeUrl } = JSON.parse(readFileSync(join(cwd, ".pgbell/dev.json"), "utf8"));

const runServer = (example, options) =>
  startProcess(process.execPath, [resolve("examples", example, "server.mjs")], { cwd, env, ...options });

async function startApp(example, options) {
  const app = runServer(example, options);
  return { ...app, url: (await app.lines.next()).replace("Open ", "") };
}

/** A browser profile, whose pages must raise no error and ask no other host. */
async function newProfile() {
  const context = await browser.newContext();
  const faults = [];
  const checkHost = (url) => new URL(url).hostname === "127.0.0.1" || faults.push(url);
  context.on("weberror", (error) => faults.push(error.error().message));
  context.on("request", (request) => checkHost(request.url()));
  cleanUp(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  return async (url) => {
    const page = await context.newPage();
    page.on("websocket", (socket) => checkHost(socket.url()));
    await page.goto(url);
    return page;
  };
}

const textsOf = (page, selector) => expect.poll(() => page.locator(selector).allTextContents());

async function expectFailuresToShow(page, button, url) {
  for (const [answer, text] of [
    [(route) => route.abort(), "The server does not answer."],
    [(route) => route.fulfill({ status: 502, body: "Bad gateway" }), "That failed: 502"],
  ]) {
    await page.route(url, answer);
    await page.getByRole("button", { name: button }).click();
    await page.getByText(text).waitFor();
  }
}

test("followers: a post reaches its author's followers, and leaves their inboxes when it is deleted", async () => {
  const [follow, post, deletePost] = matchesIn("followers/README.md", /psql "\$db" -c "(.*)"/g).flat();
  await db.sql.unsafe(read("followers/schema.sql"));
  await db.sql.unsafe(read("followers/schema.sql"));
  await db.sql.unsafe(follow);
  await db.sql`insert into follows values (2, 8)`;
  const token = (await startCli(["token", "42"], { cwd }).exited).stdout.trim();
  const inbox = clientOf(nodeUrl).open({ token });
  await inbox.untilReady();

  await db.sql.unsafe(post);
  const created = await inbox.next();
  expect(created).toMatchObject({
    event: "notification.created",
    notification: { post_id: 1, data: { body: "Hello, world", url: "/posts/1" } },
    unread: 1,
  });
  expect(await db.sql`select notifiable_id from notifications order by 1`.values()).toEqual([["42"], ["7"]]);
  const filtered = await clientOf(nodeUrl).request("GET /api/notifications?where.post_id=1", { token });
  expect(filtered.body.items).toHaveLength(1);

  const open = await newProfile();
  const page = await open((await startApp("followers")).url);
  await page.getByText("Hello, world").last().click();
  await page.getByText("By author 1").waitFor();
  const playground = await open(nodeUrl);
  await playground.getByText("Hello, world").last().click();
  await playground.getByText("In your app, this row leads to /posts/1.").waitFor();

  await db.sql.unsafe(deletePost);
  let deleted = await inbox.next();
  while (deleted.event !== "notification.deleted") deleted = await inbox.next();
  expect(deleted).toMatchObject({ event: "notification.deleted", id: created.notification.id, unread: 0 });
  expect(await db.sql`select from notifications`).toHaveLength(0);
});

test("export: one row shows progress quietly, and comes back unread as the download link", async () => {
  // Holds the job before its third step, for as long as the test has the lock.
  await db.sql.unsafe(`
    create function hold() returns trigger language plpgsql as
      'begin perform pg_advisory_xact_lock(1); return new; end';
    create trigger hold before insert on notifications
      for each row when (new.data @> '{"progress": 0.2}') execute function hold();
    create table versions as select data, read_at from notifications limit 0;
    create function remember() returns trigger language plpgsql as
      'begin insert into public.versions values (new.data, new.read_at); return null; end';
    create trigger remember after update of data on notifications for each row execute function remember()`);
  const holder = await db.begin();
  await holder`select pg_advisory_xact_lock(1)`;
  const app = await startApp("export");
  const page = await (await newProfile())(app.url);

  await page.getByRole("button", { name: "Export as CSV" }).click();
  await expect.poll(() => page.locator("[part~=row] progress").evaluateAll((bars) => bars[0]?.position)).toBe(0.1);
  const expiring = () => db.sql`select from notifications where type = 'export' and expires_at is not null`;
  expect(await expiring()).toHaveLength(1);
  await db.sql`select pgbell.mark_all_read(42)`;
  await holder`commit`;

  const link = page.locator("[part~=row-unread] a", { hasText: "Your export is ready" });
  const [download] = await Promise.all([page.waitForEvent("download"), link.click()]);
  const lines = readFileSync(await download.path(), "utf8").split("\n");
  expect([download.suggestedFilename(), lines[0], lines[1000]]).toEqual(["orders.csv", "order,total", "1000,0.00"]);
  expect(await page.locator("[part~=row]").count()).toBe(1);
  expect(await page.locator("[part~=row] progress").count()).toBe(0);
  expect(await db.sql`select data -> 'progress' from versions where read_at is not null`.values()).toEqual(
    [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9].map((progress) => [progress]),
  );
  expect((await fetch(`${app.url}/exports/${"0".repeat(36)}`)).status).toBe(404);
  expect(await expiring()).toHaveLength(0);
  await expectFailuresToShow(page, "Export as CSV", "**/exports");
});

test("export: a job that fails says so", async () => {
  const { exportOrders } = await import("../../examples/export/export.mjs");
  const job = { userId: "unlucky", file: join(cwd, "missing", "orders.csv"), url: "/exports/1" };
  await expect(exportOrders(db.sql, job)).rejects.toThrow("ENOENT");
  expect(await db.sql`select data ->> 'title' from notifications where notifiable_id = 'unlucky'`.values()).toEqual([
    ["Your export failed"],
  ]);
});

test("chat: a user and a guest see each other arrive, type, write and leave", async () => {
  await db.sql.unsafe(read("chat/authorize.sql"));
  const { url } = await startApp("chat");
  const open = await newProfile();
  const ada = await open(`${url}/?name=Ada`);
  await textsOf(ada, "#members li").toEqual(["Ada (you)"]);
  const guest = await open(url);
  await textsOf(ada, "#members li").toEqual(["Ada (you)", expect.stringMatching(/^Guest [\da-f]{4}$/)]);
  const name = await ada.locator("#members li").last().textContent();

  await guest.getByLabel("Message", { exact: true }).fill("<b>Hello</b>");
  await ada.getByText(`${name} is typing…`).waitFor();
  await guest.keyboard.press("Enter");
  await textsOf(ada, "#messages li").toEqual([`${name}: <b>Hello</b>`]);
  await textsOf(ada, "#members li").toEqual(["Ada (you)", name]);

  const [[readmeSql]] = matchesIn("chat/README.md", /```sql\n([^`]+)/g);
  const [, members] = await db.sql.unsafe(readmeSql);
  expect(members.map((member) => member.user_info.name).sort()).toEqual(["Ada", name]);
  await textsOf(guest, "#messages li").toEqual([`${name}: <b>Hello</b>`, "The lobby closes in five minutes."]);

  await guest.reload();
  await guest.getByText(`${name} (you)`).waitFor();
  const [{ link, stale }] = await db.sql`
    select chat_link('presence-backstage', '1 hour') as link, chat_link('presence-backstage', '-1 hour') as stale`;
  await guest.goto(url + link);
  await textsOf(guest, "#members li").toEqual([`${name} (you)`]);
  const [{ closed }] = await db.sql`select chat_link('private-office', '1 hour') as closed`;
  const colleague = await open(url + closed);
  await guest.goto(url + closed);
  await colleague.getByText("Members are not shown.").waitFor();
  await guest.getByLabel("Message", { exact: true }).fill("Psst");
  await guest.keyboard.press("Enter");
  await textsOf(colleague, "#messages li").toEqual(["Someone: Psst"]);
  for (const refused of [stale, link.replace("backstage", "office"), link.replace("until=", "until=9")]) {
    await guest.goto(url + refused);
    await guest.getByText("Refused (403)").waitFor();
  }
  await guest.close();
  await textsOf(ada, "#members li").toEqual(["Ada (you)"]);
});

test("fastify-drizzle: a task rings the bell of the session that it is for", async () => {
  await db.sql.unsafe(read("fastify-drizzle/schema.sql"));
  const app = await startApp("fastify-drizzle");
  const page = await (await newProfile())(app.url);
  await page.getByRole("button", { name: "Assign" }).click();
  await textsOf(page, "[part~=badge], #status").toEqual(expect.arrayContaining(["1", "Assigned to ada."]));
  await expectFailuresToShow(page, "Assign", "**/tasks");
  await page.locator("[part~=bell]").click();
  await textsOf(page, "[part~=row] [part~=title]").toEqual(["ada gave you a task"]);
  expect(await app.lines.next()).toBe("Notified ada");
  expect(
    await db.sql`select t.title from tasks t join notifications n on n.data -> 'taskId' = to_jsonb(t.id)`.values(),
  ).toEqual([["Water the plants"]]);

  const host = clientOf(app.url);
  const cookie = (await host.request("GET /?user=grace")).headers.get("set-cookie").split(";")[0];
  expect((await host.request("GET /bell/api/notifications", { headers: { cookie } })).body.items).toEqual([]);
  expect((await host.request("GET /bell/api/notifications")).status).toBe(401);
});

test("approvals: a request reaches both approvers, and one's click takes it from the other, with the mails", async () => {
  await db.sql.unsafe(`delete from notifications; ${read("approvals/schema.sql")}`);
  await db.sql.unsafe(read("approvals/schema.sql"));
  const page = await (await newProfile())((await startApp("approvals")).url);
  const mails = () => db.sql`select state, reason from pgbell.deliveries where type = 'approval.due'`.values();
  await page.getByRole("button", { name: "Ask" }).click();
  await textsOf(page, "[part~=row] [part~=title]").toEqual(["Approve a new laptop", "Approve a new laptop"]);
  await expect.poll(mails).toEqual(Array(2).fill(["queued", "delayed"]));

  await page.locator("#grace").getByRole("button", { name: "Approve", exact: true }).click();
  await textsOf(page, "[part~=row]").toEqual([]);
  expect(await db.sql`select state, decided_by from approvals`.values()).toEqual([["approved", "7"]]);
  await expect.poll(mails).toEqual(Array(2).fill(["cancelled", "deleted"]));

  await page.mouse.move(0, 0);
  await db.sql`insert into approvals (name, asked_at) select n, now() - (9 - n) * interval '300 ms' from generate_series(1, 6) n`;
  await textsOf(page, "#ada li [part~=title]").toEqual([6, 5, 4, 3, 2, 1].map((n) => `Approve ${n}`));

  // Grace's click is still uncommitted when Ada's arrives.
  const grace = await db.begin();
  await grace`update approvals set state = 'approved' where name = '6'`;
  await page.locator("#ada").getByRole("button", { name: "Decline" }).first().click();
  await expect
    .poll(
      () => db.admin`select from pg_stat_activity where datname = current_database() and wait_event = 'transactionid'`,
    )
    .not.toHaveLength(0);
  await grace`commit`;
  await page.locator("#ada").getByRole("status").getByText("This is no longer yours to decide.").waitFor();
  await expectFailuresToShow(page, "Ask", "**/approvals");
});

test("an example that is run in the wrong folder says what to do", async () => {
  const { code, stderr } = await runServer("chat", { cwd: temporaryFolder() }).exited;
  expect([code, stderr]).toEqual([1, expect.stringContaining("Run `npm start` first")]);
});

test("the examples take the settings that dev found in .env", async () => {
  const folder = temporaryFolder();
  cpSync(join(cwd, ".pgbell/dev.json"), join(folder, ".pgbell/dev.json"));
  writeFileSync(join(folder, ".env"), "PGBELL_JWT_SECRET=from-the-file\n");
  const script = `import(${JSON.stringify(resolve("examples/dev.mjs"))}).then((dev) => console.log(dev.jwtSecret))`;
  const { stdout } = await startProcess(process.execPath, ["-e", script], { cwd: folder }).exited;
  expect(stdout).toBe("from-the-file\n");
});
