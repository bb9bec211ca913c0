import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { launch } from "puppeteer-core";
import { expect, onTestFinished, test } from "vitest";
import { folderOf } from "../support/installed-programs.ts";
import { startStack } from "./support/stack.ts";

const stack = await startStack();

test("in Firefox, a row arrives, is read and archived, and the next user gets their own inbox", async () => {
  const [ada, bob] = [stack.newUser(), stack.newUser()];
  await Promise.all([ada.insertMany(2), bob.insert("bob's")]);
  let user = ada;
  const html = `<!doctype html><script type="module" src="${stack.url}/pgbell.js"></script>
    <pgbell-inbox token-url="/token" preferences></pgbell-inbox>`;
  const app = createServer(({ url }, response) =>
    response.writeHead(200, { "content-type": "text/html" }).end(url === "/token" ? user.token() : html),
  );
  await once(app.listen(0, "127.0.0.1"), "listening");
  // Playwright drives only its own build of Firefox.
  const executablePath = process.env.FIREFOX_PATH ?? join(folderOf("firefox-esr"), "firefox-esr");
  const browser = await launch({ browser: "firefox", executablePath });
  onTestFinished(() => browser.close().finally(() => app.close()));
  const page = await browser.newPage();
  const texts = (selector: string) =>
    expect.poll(() => page.$$eval(`pgbell-inbox >>> ${selector}`, (all) => all.map((one) => one.textContent)));
  const click = (selector: string, count = 1) => page.locator(`pgbell-inbox >>> ${selector}`).click({ count });
  await page.goto(`http://localhost:${app.address().port}`);
  await page.waitForFunction(() => document.querySelector("pgbell-inbox")?.client?.state.connection === "live");

  await ada.insert("new");
  await texts(":is([part=toast] [part=title], [part=badge])").toEqual(["3", "new"]);
  await click("[part=bell]");
  await click("li [part=title]");
  await texts("[part=badge]").toEqual(["2"]);
  await click("#tab-unread");
  await texts("li [part=title]").toEqual(["row 2", "row 1"]);
  await click("[aria-label=Archive]", 2);
  await texts("li [part=title]").toEqual(["row 1"]);
  await click("[aria-label=Preferences]");
  await texts("[part=quiet-hours] span").toEqual(["Quiet hours"]);
  await expect
    .poll(async () => (await ada.rows()).map((row) => row.archived_at !== null))
    .toEqual([false, true, false]);

  await page.keyboard.press("Escape");
  user = bob;
  await click("[part=bell]");
  await texts("li [part=title]").toEqual(["bob's"]);
});
