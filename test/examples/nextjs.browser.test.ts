// Drives examples/nextjs as a user would: `npm start`, two people, a bell and a mail.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, rmSync } from "node:fs";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { launchBrowser } from "../support/browser.ts";
import { cleanUp } from "../support/cleanup.ts";
import { clockOf } from "../support/clock.ts";
import { createDatabase } from "../support/database.ts";
import { ownPort } from "../support/ports.ts";
import { startSmtp } from "../support/providers/smtp.ts";

const cwd = "examples/nextjs";
const SLOW = { timeout: 300_000 };
const env = { ...process.env, NODE_ENV: undefined, NEXT_TELEMETRY_DISABLED: "1" };
const npm = (...args) => promisify(execFile)("npm", args, { cwd, env });

beforeAll(async () => {
  await npm("install", "--no-audit", "--no-fund", "--prefer-offline", "--no-save");
  // npm does not notice that the pgbell of an earlier run has changed.
  for (const part of ["dist", "package.json"]) {
    rmSync(`${cwd}/node_modules/pgbell/${part}`, { recursive: true });
    cpSync(part, `${cwd}/node_modules/pgbell/${part}`, { recursive: true });
  }
}, SLOW.timeout);

test("its own unit test passes", SLOW, async () => {
  expect((await npm("test")).stdout).toMatch(/pass 4\n.*fail 0/);
});

test(
  "two members of two workspaces assign, comment, unfollow and leave, and only what stays unseen is mailed",
  SLOW,
  async () => {
    const [db, smtp, port] = [await createDatabase({ migrated: false }), await startSmtp(), await ownPort()];
    const url = `http://localhost:${port}`;
    const app = spawn("npm", ["start", "--ignore-scripts"], {
      ...{ cwd, detached: true, stdio: ["ignore", "ignore", "inherit"] },
      env: { ...env, ...smtp.env, DATABASE_URL: db.url, PORT: String(port) },
    });
    const exited = once(app, "exit");
    const browser = await launchBrowser();
    cleanUp(async () => {
      await browser.close();
      process.kill(-app.pid, "SIGKILL");
      await Promise.all([exited, smtp.close()]);
    });
    await expect.poll(() => fetch(`${url}/sign-in`).then(({ ok }) => ok), { ...SLOW, interval: 500 }).toBe(true);

    const press = (within, name) => within.getByRole("button", { name, exact: true }).click();
    const heading = (page, workspace) => page.getByRole("heading", { name: `Issues of ${workspace}` }).waitFor();
    async function signUp(name) {
      const page = await (await browser.newContext()).newPage();
      page.setDefaultTimeout(SLOW.timeout / 2);
      await page.goto(url);
      await page.getByLabel("Name").fill(name);
      await page.getByLabel("Email").fill(`${name.toLowerCase()}@example.com`);
      await page.getByLabel("Password").fill("a long password");
      await page.getByRole("button", { name: "Continue" }).click();
      for (const workspace of ["zeta", "acme"]) {
        await page.getByLabel("Workspace").fill(workspace);
        await press(page, "Join");
        await heading(page, workspace);
      }
      await page.waitForFunction(() => document.querySelector("pgbell-inbox")?.client?.state.transport === "sse");
      return page;
    }
    const bo = await signUp("Bo");
    const ada = await signUp("Ada");
    // The server renders the bell's tag too.
    expect(await (await ada.request.get(url)).text()).toContain("<pgbell-inbox");
    async function assign(title) {
      await ada.getByLabel("Title").fill(title);
      await ada.getByLabel("Assignee").selectOption({ label: "Bo" });
      await ada.getByRole("button", { name: "Create issue" }).click();
      await ada.getByText(`${title} (Bo, open)`).waitFor();
    }

    // However slow this machine is, no mail is due before the clock is moved.
    await db.sql`update pgbell.rules set delay = '1 hour' where channel = 'mail' and from_code`;
    await assign("Fix the login");
    await bo.getByRole("button", { name: "Notifications, 1 unread" }).click();
    await bo.getByRole("dialog").getByText("Ada assigned you an issue").first().waitFor();
    await bo.getByRole("dialog").getByRole("button", { name: "Mark as done" }).click();
    await expect.poll(() => db.sql`select done from issue`).toEqual([{ done: true }]);
    await expect.poll(() => db.sql`select from notifications where read_at is not null`).toHaveLength(1);
    await bo.keyboard.press("Escape");

    async function comment(text) {
      await ada.getByLabel("Comment").fill(text);
      await press(ada, "Send");
      await ada.getByText(`Ada: ${text}`).waitFor();
    }
    await comment("Any news?");
    await press(bo, "Notifications, 1 unread");
    await bo.getByRole("listitem").filter({ hasText: "Any news?" }).hover();
    await press(bo, "Unfollow #1");
    await bo.getByRole("article").getByRole("button", { name: "Follow", exact: true }).waitFor();
    await expect.poll(() => db.sql`select from pgbell.subscriptions where muted`).toHaveLength(1);
    await comment("Hello?");
    expect(await db.sql`select data ->> 'text' as text from notifications where type = 'issue.commented'`).toEqual([
      { text: "Any news?" },
    ]);
    await press(bo, "Mark all as read");
    await expect.poll(() => db.sql`select from notifications where read_at is null`).toEqual([]);
    await bo.keyboard.press("Escape");

    async function switchTo(page, workspace) {
      await page.getByRole("link", { name: workspace }).click();
      await heading(page, workspace);
    }
    await switchTo(ada, "zeta");
    await assign("Keep the secret");
    await switchTo(bo, "zeta");
    await press(bo, "Notifications, 1 unread");
    await expect.poll(() => bo.locator("li [part=body]").allTextContents()).toEqual(["Keep the secret"]);
    await bo.keyboard.press("Escape");
    await press(bo, "Leave");
    await heading(bo, "acme");
    await bo.close();

    await switchTo(ada, "acme");
    await assign("Write the <docs>");
    await clockOf(db).move(2 * 3_600_000);
    const fates = () => db.sql`select coalesce(reason, state) from pgbell.deliveries order by id`.values();
    await expect.poll(fates, SLOW).toEqual([["read"], ["read"], ["deleted"], ["sent"]]);
    expect(smtp.accepted).toMatchObject([
      {
        recipients: ["bo@example.com"],
        subject: "Assigned to you: Write the <docs>",
        html: expect.stringContaining("Write the &lt;docs&gt;"),
      },
    ]);
    expect((await fetch(/Unsubscribe \((.*)\)/.exec(smtp.accepted[0].text)[1])).status).toBe(200);
  },
);
