import { describe, expect, test } from "vitest";
import { badge, button, dashboard, part, row, rowTitles, site, stack, visit } from "./setup.ts";

const PHONE = { viewport: { width: 360, height: 640 }, hasTouch: true, isMobile: true };

describe.each(["mouse", "touch"])("by %s", (device) => {
  test.each(["Approve", "Archive", "row"])("a double click on %s acts on one row", async (target) => {
    await stack.sql`
      create or replace function pgbell.on_action(notification jsonb, action text, claims jsonb) returns void
      language plpgsql as 'begin end'`;
    const ada = stack.newUser();
    for (const title of ["a", "b", "c"])
      await ada.insert(`row ${title}`, { actions: [{ id: "yes", label: "Approve" }] });
    const tab = device === "touch" ? (await site.profile(PHONE)).context.newPage() : site.tab();
    const page = await visit(dashboard(ada, "inline"), tab);
    await page.getByRole("tab", { name: "Unread" }).press("Enter");
    const control = target === "row" ? page.getByText("row c") : button(row(page, "row c"), target);
    await control.waitFor();
    const box = await control.boundingBox();
    const point = { x: box.x + box.width / 2, y: box.y + box.height / 2 };
    // The events carry their own times, so the two clicks are 200 ms apart however slow the machine is.
    const input = await page.context().newCDPSession(page);
    const startedAt = Date.now() / 1000;
    const click = async (clickCount: number) => {
      const timestamp = startedAt + clickCount * 0.2;
      for (const type of device === "touch" ? ["touchStart", "touchEnd"] : []) {
        await input.send("Input.dispatchTouchEvent", {
          type,
          timestamp,
          touchPoints: type === "touchEnd" ? [] : [point],
        });
      }
      for (const type of device === "mouse" ? ["mouseMoved", "mousePressed", "mouseReleased"] : []) {
        await input.send("Input.dispatchMouseEvent", {
          type,
          timestamp,
          ...point,
          button: type === "mouseMoved" ? "none" : "left",
          clickCount,
        });
      }
    };
    await click(1);
    await rowTitles(page).toEqual(["row b", "row a"]);
    await click(2);
    await button(row(page, "row a"), "Mark as read").press("Enter");
    const touched = async () => (await ada.rows()).map((stored) => Boolean(stored.read_at ?? stored.archived_at));
    await expect.poll(touched).toEqual([true, false, true]);
    await rowTitles(page).toEqual(["row b"]);
  });
});

test("a held Enter key acts on one row", async () => {
  const ada = stack.newUser();
  await ada.insertMany(3);
  const page = await visit(dashboard(ada, "inline"));
  await page.getByRole("tab", { name: "Unread" }).press("Enter");
  await row(page, "row 3").locator(".open").focus();
  await page.keyboard.down("Enter");
  await rowTitles(page).toEqual(["row 2", "row 1"]);
  await page.keyboard.down("Enter");
  await page.keyboard.up("Enter");
  await button(row(page, "row 1"), "Mark as read").press("Enter");
  await expect
    .poll(async () => (await ada.rows()).map((stored) => stored.read_at !== null))
    .toEqual([true, false, true]);
  await rowTitles(page).toEqual(["row 2"]);
});

test("a click that cannot be saved is reported, also if the panel was closed at the time", async () => {
  const ada = stack.newUser();
  const page = await visit(dashboard(ada));
  await page.route(/click$/, (route) => route.abort());
  await ada.insert("row");
  await Promise.all([page.waitForEvent("requestfailed"), part(page, "toast").getByText("row").click()]);
  await badge(page).toBe("1");
  await part(page, "bell").click();
  await page.getByText("That change could not be saved.").waitFor();
});

test("on a phone, Back closes the panel, and closing it otherwise leaves no step behind", async () => {
  const ada = stack.newUser();
  await ada.insert("linked", { url: "/linked" });
  const page = await (await site.profile(PHONE)).open(`${site.origin}/before`);
  const url = dashboard(ada);
  await visit(url, page);
  const open = async () => {
    await part(page, "bell").press("Enter");
    await page.getByRole("dialog").waitFor();
  };
  await open();
  await page.evaluate("history.back()");
  await page.getByRole("dialog").waitFor({ state: "hidden" });
  expect(page.url()).toBe(url);
  await open();
  await button(page, "Close").tap();
  await expect.poll(() => page.evaluate("history.state")).toBeNull();
  await open();
  await page.getByText("linked").tap();
  await page.waitForURL("**/linked");
});
