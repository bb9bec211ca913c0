import { expect, test } from "vitest";
import { accessibilityViolations } from "../../support/browser.ts";
import { button, dashboard, part, row, setAttribute, stack, visit } from "./setup.ts";

test("a thread's row unfollows, and Undo restores only what was", async () => {
  const ada = stack.newUser();
  await stack.sql`insert into pgbell.subscriptions (topic, notifiable_id) values ('issue/12?', ${ada.id})`;
  await ada.insert("followed", { thread: { topic: "issue/12?", label: "ENG-12" } });
  await ada.insert("mentioned", { thread: { topic: "issue:13" } });
  await ada.insert("plain", { thread: "no topic" });
  const page = await visit(dashboard(ada, "inline"));
  const muted = () =>
    expect.poll(() => stack.sql`select muted from pgbell.subscriptions where notifiable_id = ${ada.id}`);
  const errors = [];
  page.on("response", (response) => response.status() === 403 && errors.push(response.url()));
  await button(page, "Unfollow issue:13").press("Enter");
  await button(page, "Undo").press("Enter");
  await button(page, "Unfollow ENG-12").press("Enter");
  await page.getByText("You no longer follow ENG-12.").waitFor();
  await muted().toEqual([{ muted: true }]);
  await button(page, "Undo").press("Enter");
  await muted().toEqual([{ muted: false }]);
  expect([errors, await row(page, "plain").getByRole("button", { name: "Unfollow" }).count()]).toEqual([[], 0]);
});

test("the preferences are those of the scope's tenant, with a switch to all unless there is a wall", async () => {
  const ada = stack.newUser();
  for (const org_id of [7, 9]) await ada.insert("row", {}, { org_id, type: "chatter" });
  const stored = () =>
    expect.poll(async () =>
      (await stack.sql`select distinct tenant from pgbell.preferences where notifiable_id = ${ada.id}`)
        .map(({ tenant }) => tenant)
        .sort(),
    );
  const inApp = (page, checked: boolean) =>
    page.getByRole("group", { name: "Chatter" }).getByRole("switch", { name: "In-app", checked });
  const page = await visit(dashboard(ada, `inline preferences scope='{"org_id": [7, null]}'`));
  await button(page, "Preferences").click();
  await inApp(page, true).press("Space");
  await stored().toEqual(["7"]);
  expect(await accessibilityViolations(page)).toEqual([]);
  await setAttribute(page, "scope", '{"org_id": 9}');
  await inApp(page, true).waitFor();
  await page.getByRole("switch", { name: "All workspaces" }).press("Space");
  await page.getByRole("switch", { name: "All workspaces", checked: true }).waitFor();
  await inApp(page, true).press("Space");
  await stored().toEqual(["*", "7"]);

  const walled = await visit(
    dashboard({ token: () => ada.token(3600, { pgbell_scope: { org_id: 9 } }) }, "inline preferences"),
  );
  await button(walled, "Preferences").click();
  await inApp(walled, false).press("Space");
  await stored().toEqual(["*", "7", "9"]);
  expect(await part(walled, "workspaces").textContent()).toBe("These choices are for this workspace only.");
});
