import { expect, test } from "vitest";
import { useSite } from "../client/support/site.ts";
import { startStack } from "../client/support/stack.ts";
import { accessibilityViolations } from "../support/browser.ts";

const site = useSite();
const stack = await startStack({ playground: true });

test("every example runs from the page, and the two bells follow", async () => {
  const page = await (await site.profile({ viewport: { width: 1400, height: 900 } })).open(stack.url);
  const titles = (user: number) =>
    expect.poll(() =>
      page
        .getByRole("region", { name: `User ${user}` })
        .locator("li [part=title]")
        .allTextContents(),
    );
  const runExample = async (name: string, summary: string) => {
    await page.getByRole("button", { name, exact: true }).click();
    await Promise.all([page.waitForResponse("**/sql"), page.getByRole("button", { name: "Run" }).click()]);
    await page.locator("#result").getByText(summary).waitFor();
  };
  await runExample("Insert", "INSERT 1");
  await titles(42).toEqual(["Invoice 1042 was paid"]);
  await page.getByRole("button", { name: "Notifications, 1 unread" }).waitFor();
  await runExample("Update", "UPDATE 1");
  await titles(42).toEqual(["Invoice 1042 was refunded"]);
  await runExample("Delete", "DELETE 1");
  await runExample("Rollback", "ROLLBACK");
  await runExample("Batch", "INSERT 2");
  await titles(42).toEqual(["Dark mode is here"]);
  await runExample("Progress", "INSERT 1");
  await runExample("Progress", "INSERT 1");
  await page.locator("li progress[value='40']").waitFor();
  await titles(7).toEqual(["Exporting orders", "Dark mode is here"]);
  await runExample("Schedule", "INSERT 1");
  await runExample("Select", "SELECT 4");
  await page.getByRole("cell", { name: "Stand-up starts now" }).waitFor();
  await runExample("Group", "SELECT 5");
  await titles(7).toContain("Ada and 4 others commented on your post");
  await runExample("Workspaces", "INSERT 2");
  await page.getByLabel("Workspace").selectOption("Acme");
  await runExample("Actions", "INSERT 1");
  await titles(42).toEqual(["Approve a refund of $1,280.00?", "Maya joined Acme", "Dark mode is here"]);
  await page.locator("[part=toast]").evaluateAll((toasts) => toasts.map((toast) => toast.lastElementChild.click()));
  expect(await accessibilityViolations(page)).toEqual([]);
});

test("after leaving the page and coming back, the menu and the bells name the same workspace", async () => {
  const page = await (await site.profile()).open(stack.url);
  await page.getByLabel("Workspace").selectOption("Acme");
  await page.goto(`${site.origin}/elsewhere`);
  await page.goBack();
  expect(await page.getByLabel("Workspace").inputValue()).toBe("");
  expect(await page.locator(".bar pgbell-inbox").first().getAttribute("scope")).toBeNull();
});
