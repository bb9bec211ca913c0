import { expect, test } from "vitest";
import { button, dashboard, part, row, rowTitles, setAttribute, stack, visit } from "./setup.ts";

test("tabs count live within the scope, and marking all acts on the selected one", async () => {
  const ada = stack.newUser();
  const insert = (title: string, type: string, org_id: number | null) => ada.insert(title, {}, { type, org_id });
  await insert("like", "like", 7);
  await insert("mention", "mention", null);
  await insert("of eight", "mention", 8);
  const tabs = `tabs='[{"label": "Mentions", "filter": {"type": ["mention"]}}]'`;
  const page = await visit(dashboard(ada, `inline no-toasts scope='{"org_id": [7, null]}' ${tabs}`));
  const names = () => expect.poll(async () => (await page.getByRole("tab").allTextContents()).slice(1, 3));
  await names().toEqual(["Unread 2", "Mentions 1"]);
  await insert("live", "mention", 7);
  await names().toEqual(["Unread 3", "Mentions 2"]);
  await page.getByRole("tab", { name: "Mentions" }).click();
  await rowTitles(page).toEqual(["live", "mention"]);
  await button(page, "Mark all as read").click();
  await names().toEqual(["Unread 1", "Mentions"]);
  await setAttribute(page, "scope", '{"org_id": 8}');
  await rowTitles(page).toEqual(["of eight"]);
  await names().toEqual(["Unread 1", "Mentions 1"]);
  await setAttribute(page, "scope", "{org_id: 7}");
  await page.getByText("This could not be loaded.").waitFor();
  await names().toEqual(["Unread", "Mentions"]);
});

test("a snoozed row can be found with its time, and comes back unread", async () => {
  const ada = stack.newUser();
  await ada.insert("scheduled", {}, { deliver_at: new Date(Date.now() + 3_600_000) });
  await ada.insert("later", {}, { read_at: new Date() });
  const page = await visit(dashboard(ada, "inline no-toasts"));
  await button(page, "Snooze").click();
  await button(page, "Tomorrow").click();
  await page.getByRole("tab", { name: "Snoozed" }).click();
  await rowTitles(page).toEqual(["later"]);
  expect(await part(page, "time").textContent()).toMatch(/^Returns tomorrow, 9:00\sAM$/);
  await button(page, "Unsnooze").click();
  await page.getByText("Nothing snoozed").waitFor();
  await page.getByRole("tab", { name: "Unread 1" }).click();
  await rowTitles(page).toEqual(["later"]);
});

test("a client that the app shares keeps its own settings, and gets its own scope back", async () => {
  const ada = stack.newUser();
  await stack.sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values (${ada.id}, 'like', 'inbox', false)`;
  await ada.insert("muted", {}, { type: "like", org_id: 7 });
  await ada.insert("of eight", {}, { org_id: 8 });
  const page = await visit(dashboard(ada, "inline", { html: 'lang="de"' }));
  await rowTitles(page).toEqual(["of eight"]);
  await page.evaluate(`import("${stack.url}/pgbell.js").then(({ createClient }) => {
    window.shared = createClient({ url: "${stack.url}", token: "${ada.token()}", scope: { org_id: 7 }, locale: "sv", muted: "show" });
    document.querySelector("pgbell-inbox").client = shared;
  })`);
  await rowTitles(page).toEqual(["muted"]);
  await setAttribute(page, "scope", '{"org_id": 8}');
  await rowTitles(page).toEqual(["of eight"]);
  await page.locator("pgbell-inbox").evaluate((inbox) => inbox.removeAttribute("scope"));
  await rowTitles(page).toEqual(["muted"]);
  expect(await page.evaluate("shared.params")).toEqual({ scope: { org_id: 7 }, locale: "sv", muted: "show" });
  await page.evaluate(
    "shared.setParams({ muted: undefined }); document.querySelector('pgbell-inbox').client = undefined",
  );
  await rowTitles(page).toEqual(["of eight"]);
  await page.evaluate("document.querySelector('pgbell-inbox').client = shared");
  await part(page, "empty").waitFor();
});

test("Snoozed and Archived do not offer to mark all, and a snoozed row that was deleted goes", async () => {
  const ada = stack.newUser();
  const ids = await ada.insertMany(3);
  for (const id of ids.slice(1))
    await stack.sql`select pgbell.snooze(${ada.id}::text, ${id}::uuid, now() + interval '1 day')`;
  const page = await visit(dashboard(ada, "inline"));
  await button(page, "Mark all as read").waitFor();
  const place = await part(page, "tabs").boundingBox();
  for (const name of ["Archived", "Snoozed"]) {
    await page.getByRole("tab", { name }).click();
    await button(page, "Mark all as read").waitFor({ state: "detached" });
    expect(await part(page, "tabs").boundingBox()).toEqual(place);
  }
  await rowTitles(page).toHaveLength(2);
  await page.route(/unsnooze$/, async (route) => {
    await stack.sql`delete from notifications where id = ${ids[1]}`;
    await route.continue();
  });
  await button(row(page, "row 2"), "Unsnooze").click();
  await rowTitles(page).toEqual(["row 3"]);
  await stack.sql`delete from notifications where id = ${ids[2]}`;
  await page.getByText("Nothing snoozed").waitFor();
});

test("while another workspace loads, nothing of the last one shows", async () => {
  const ada = stack.newUser();
  await ada.insert("of eight", {}, { org_id: 8 });
  const page = await visit(dashboard(ada, `inline title-count scope='{"org_id": 7}'`));
  for (const title of ["kept", "archived"]) await ada.insert(title, {}, { org_id: 7 });
  await part(page, "toast").getByText("kept").waitFor();
  await button(row(page, "archived"), "Archive").click();
  await part(page, "undo").waitFor();
  const hanging = new Promise((resolve) => page.route(/notifications\?/, resolve));
  await setAttribute(page, "scope", '{"org_id": 8}');
  await part(page, "loading").waitFor();
  expect([await page.locator("li, [part=undo], [part=toast], [part=count]").count(), await page.title()]).toEqual([
    0,
    "Dashboard",
  ]);
  await (await hanging).continue();
  await rowTitles(page).toEqual(["of eight"]);
});
