import { expect, test } from "vitest";
import { accessibilityViolations } from "../../support/browser.ts";
import { clientOf } from "../../support/node.ts";
import { badge, button, dashboard, focused, part, pushService, rowTitles, site, stack, visit } from "./setup.ts";

test("the preferences pane saves switches, digest and quiet hours, keeps locked types on, and rolls back a failure", async () => {
  await stack.sql`
    insert into pgbell.rules (type, channel, label, locked, by_default)
    values ('comment.added', 'mail', 'Comments', null, true), ('security.alert', 'mail', null, true, true)`;
  const ada = stack.newUser();
  const page = await visit(dashboard(ada, "inline preferences"));
  const saved = () =>
    expect.poll(async () => (await clientOf(stack.url).request("GET /api/preferences", { as: ada.id })).body);
  const mail = (name: string) => page.getByRole("group", { name }).getByRole("switch", { name: "Email" });
  await page.getByRole("button", { name: "Preferences" }).press("Enter");
  await focused(page).toBe("Back");
  expect([await mail("Security alert").isChecked(), await mail("Security alert").isDisabled()]).toEqual([true, true]);

  await page.getByText("No address or device is set up yet for: Email.").waitFor();
  await page.getByLabel("Email digest").selectOption("Weekly");
  await page.getByRole("combobox", { name: "Day" }).selectOption("Friday");
  await page.getByLabel("Time", { exact: true }).fill("17:30");
  await saved().toMatchObject({
    preferences: expect.arrayContaining([expect.objectContaining({ type: "*", channel: "mail", digest: "weekly" })]),
    digest_day: 5,
    digest_at: "17:30",
  });

  await mail("Comments").press("Space");
  await page.getByRole("switch", { name: "Quiet hours" }).press("Space");
  await page.getByLabel("From").pressSequentially("1130");
  await saved().toMatchObject({
    preferences: expect.arrayContaining([
      expect.objectContaining({ type: "comment.added", channel: "mail", enabled: false }),
    ]),
    quiet_hours: { from: "23:30", to: "07:00" },
    timezone: "Europe/Stockholm",
  });
  await page.getByLabel("Time zone").selectOption("Asia/Tokyo");
  await saved().toMatchObject({ timezone: "Asia/Tokyo" });
  expect(await accessibilityViolations(page)).toEqual([]);

  await page.route("**/api/preferences", (route) => route.abort());
  await mail("Comments").press("Space");
  await page.getByText("That change could not be saved.").waitFor();
  expect(await mail("Comments").isChecked()).toBe(false);

  await page.unrouteAll();
  await page.getByRole("switch", { name: "Security alert" }).press("Space");
  await page
    .getByRole("group", { name: "Security alert" })
    .getByRole("switch", { name: "In-app", checked: false })
    .waitFor();
  expect(await mail("Security alert").isChecked()).toBe(true);
});

test("a type that is turned off neither shows, counts nor toasts, and every switch has an effect", async () => {
  const ada = stack.newUser();
  await stack.sql`insert into pgbell.rules (type, channel, by_default) values ('reply', 'mail', true)`;
  await stack.sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values (${ada.id}, 'reply', 'mail', true)`;
  await ada.insert("old like", {}, { type: "like" });
  const page = await visit(dashboard(ada, "preferences"));
  await part(page, "bell").click();
  await button(page, "Preferences").click();
  const likes = page.getByRole("group", { name: "Like" });
  await likes.getByRole("switch", { name: "In-app" }).click();
  expect(await likes.getByRole("switch", { name: "Email" }).count()).toBe(0);
  await badge(page).toBe("");
  await page.getByRole("group", { name: "All notifications" }).getByRole("switch", { name: "Email" }).click();
  await expect.poll(() => stack.sql`select pgbell.wants(${ada.id}::text, 'reply', 'mail')`).toEqual([{ wants: false }]);
  await page.keyboard.press("Escape");
  await ada.insert("new like", {}, { type: "like" });
  await ada.insert("marker");
  await badge(page).toBe("1");
  await part(page, "bell").click();
  await rowTitles(page).toEqual(["marker"]);
  await page.keyboard.press("Escape");
  await ada.insert("another like", {}, { type: "like" });
  await ada.insert("toasted");
  await expect.poll(() => part(page, "toast").locator("[part=title]").allTextContents()).toEqual(["toasted"]);
});

test("the push switch registers this browser, whose pushes end with its user's session and resume with the next", async () => {
  const [ada, bob] = [stack.newUser(), stack.newUser()];
  const subscriptions = [1, 2, 3, 4].map(() => pushService.subscribe());
  const worker = site.serve("text/javascript", () => `importScripts("${stack.url}/pgbell-sw.js")`);
  let user = ada;
  const tags = `<script type="module" src="${stack.url}/pgbell.js"></script>
    <pgbell-inbox token-url="${site.serve("text/plain", () => user?.token() ?? null)}" inline push="${worker}"></pgbell-inbox>`;
  const page = await visit(site.origin + site.serve("text/html", () => tags));
  await page.context().grantPermissions(["notifications"]);
  // A browser would ask its maker's push service for this.
  await page.evaluate((unused) => {
    window.current = null;
    PushManager.prototype.getSubscription = async () => current;
    PushManager.prototype.subscribe = async ({ applicationServerKey }) => {
      document.title = `${applicationServerKey} ${(await navigator.serviceWorker.getRegistration()).active.scriptURL}`;
      const json = unused.shift();
      current = { ...json, toJSON: () => json, unsubscribe: async () => (current = null) };
      return current;
    };
  }, subscriptions);
  const devices = () => expect.poll(() => stack.sql`select address from pgbell.routes where notifiable_id = ${ada.id}`);
  const subscribed = () => expect.poll(() => page.evaluate("current?.endpoint"));
  const becomes = (next) => {
    user = next;
    return page.evaluate("dispatchEvent(new Event('focus'))");
  };
  await button(page, "Preferences").click();
  await page.getByRole("switch").click();
  await devices().toEqual([{ address: subscriptions[0].endpoint }]);
  expect(await page.title()).toBe(`${pushService.env.PGBELL_VAPID_PUBLIC_KEY} ${site.origin}${worker}`);
  for (const [index, other] of [undefined, bob].entries()) {
    await becomes(other);
    await subscribed().toBeUndefined();
    await becomes(ada);
    await devices().toEqual([{ address: subscriptions[index + 1].endpoint }]);
  }
  const bell = await page.locator("pgbell-inbox").elementHandle();
  await bell.evaluate((inbox) => inbox.remove());
  user = undefined;
  await subscribed().toBeUndefined();
  user = ada;
  await bell.evaluate((inbox) => document.body.append(inbox));
  await devices().toEqual([{ address: subscriptions[3].endpoint }]);
  await button(page, "Preferences").click();
  await page.getByRole("switch", { name: "Push notifications on this device", checked: true }).click();
  await devices().toEqual([]);
  await subscribed().toBeUndefined();
  await page.evaluate("navigator.serviceWorker.getRegistration().then((registration) => registration.unregister())");
});

test("pushes end when a sign-out loads a page without a bell, and outlast leaving the page otherwise", async () => {
  const ada = stack.newUser();
  const subscription = pushService.subscribe();
  await clientOf(stack.url).request("POST /api/devices", { as: ada.id, body: { channel: "webpush", subscription } });
  let user = ada;
  const seen: string[] = [];
  const report = (event: string) => site.serve("text/plain", () => `${seen.push(event)}`);
  // A browser would ask its maker's push service for this.
  const subscribed = `PushManager.prototype.getSubscription = async () =>
    ({ endpoint: "${subscription.endpoint}", unsubscribe: () => fetch("${report("ended")}") });`;
  // It reports each message once pgbell's listener has done with it.
  const worker = site.serve(
    "text/javascript",
    () => `${subscribed}
      ExtendableMessageEvent.prototype.waitUntil = function (work) {
        ExtendableEvent.prototype.waitUntil.call(this, work.then(() => fetch("${report("checked")}")));
      };
      importScripts("${stack.url}/pgbell-sw.js")`,
  );
  const tags = `<script>${subscribed} localStorage["pgbell:push"] = "${subscription.endpoint}"</script>
    <script type="module" src="${stack.url}/pgbell.js"></script>
    <pgbell-inbox token-url="${site.serve("text/plain", () => user?.token() ?? null)}" push="${worker}"></pgbell-inbox>`;
  const page = await (await site.profile()).open(`${site.origin}/sign-in`);
  await page.evaluate(
    `navigator.serviceWorker.register("${worker}").then(() => navigator.serviceWorker.ready).then(() => {})`,
  );
  for (const [next, outcome] of [
    [ada, ["checked"]],
    [undefined, ["ended", "checked"]],
  ]) {
    await visit(site.origin + site.serve("text/html", () => tags), page);
    await expect.poll(() => seen.splice(0)).toEqual(["checked"]);
    user = next;
    await page.goto(`${site.origin}/sign-in`);
    await expect.poll(() => seen).toEqual(outcome);
    seen.length = 0;
  }
});

test("quiet hours are saved as the fields show them, or the pane says why not", async () => {
  const ada = stack.newUser();
  const page = await visit(dashboard(ada, "inline preferences"));
  const saved = () =>
    expect.poll(
      async () => (await clientOf(stack.url).request("GET /api/preferences", { as: ada.id })).body.quiet_hours,
    );
  await button(page, "Preferences").click();
  await page.getByRole("switch", { name: "Quiet hours" }).click();
  await page.getByLabel("From").pressSequentially("0700A");
  await page.getByRole("alert").getByText("Not saved: the two times must differ.").waitFor();
  await page.getByLabel("To", { exact: true }).pressSequentially("0300P");
  await saved().toEqual({ from: "07:00", to: "15:00" });
  expect(await page.getByRole("alert").count()).toBe(0);
  await page.getByLabel("From").press("Backspace");
  await button(page, "Back").focus();
  await expect.poll(() => page.getByLabel("From").inputValue()).toBe("07:00");
});
