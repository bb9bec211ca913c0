import { describe, expect, test } from "vitest";
import { accessibilityViolations } from "../../support/browser.ts";
import { clientOf } from "../../support/node.ts";
import { badge, button, dashboard, focused, part, row, rowTitles, setAttribute, site, stack, visit } from "./setup.ts";

describe("rows", () => {
  test("markup stays text, only http(s) and relative links are links, and any JSON shows", async () => {
    const ada = stack.newUser();
    const markup = '<img src=x onerror="alert(1)"><b>bold</b>';
    await stack.sql`
      insert into notifications (notifiable_id, type, data) values
        (${ada.id}, 'App\\Notifications\\InvoicePaid', 'null'), (${ada.id}, 'odd.title', '{"title": {"a": 1}, "url": 7}')`;
    for (const url of ["javascript:alert(1)", " JaVa\nScRiPt:alert(1)", "data:text/html,x", "http://["]) {
      await ada.insert(markup, { body: markup, url, avatar: url });
    }
    await ada.insert("export", { progress: 0.4, url: "https://example.com/a" });
    const id = await ada.insert("invoice", { url: "/invoices/7" });
    const page = await visit(dashboard(ada, "inline"));
    await rowTitles(page).toEqual(expect.arrayContaining([markup, "Invoice paid", "Odd title"]));
    expect(await part(page, "body").allTextContents()).toEqual(Array(4).fill(markup));
    expect(await page.locator("li img, li b").count()).toBe(0);
    const links = await page.locator("li a").evaluateAll((all) => all.map((link) => link.getAttribute("href")));
    expect(links).toEqual([`${site.origin}/invoices/7`, "https://example.com/a"]);
    expect(await page.getByRole("progressbar").getAttribute("value")).toBe("40");

    await expect.poll(async () => (await ada.rows())[0].seen_at).not.toBeNull();
    await page.getByText("invoice", { exact: true }).click();
    await page.waitForURL("**/invoices/7");
    const stamped = expect.any(Date);
    await expect
      .poll(() => ada.rows())
      .toContainEqual(expect.objectContaining({ id, read_at: stamped, clicked_at: stamped, seen_at: stamped }));
  });

  test("the badge stops at 99+, scrolling reaches every row, and only rows that were on screen are seen", async () => {
    const ada = stack.newUser();
    await ada.insertMany(100);
    const page = await visit(dashboard(ada));
    await badge(page).toBe("99+");
    await page.getByRole("button", { name: "Notifications, 100 unread" }).click();
    const seen = async () => (await ada.rows()).flatMap((stored, index) => (stored.seen_at ? index : []));
    await expect.poll(seen).toEqual(expect.arrayContaining([0, 1, 2, 3]));
    await part(page, "row")
      .nth(19)
      .evaluate((last) => last.scrollIntoView({ block: "end" }));
    await expect.poll(seen).toContain(19);
    expect((await seen()).filter((index) => index === 10 || index > 19)).toEqual([]);
    await expect
      .poll(async () => {
        await page.getByRole("tabpanel").evaluate((list) => list.scrollTo(0, list.scrollHeight));
        return page.locator("li [part=title]").allTextContents();
      })
      .toEqual(Array.from({ length: 100 }, (_, index) => `row ${100 - index}`));
  });

  test("a custom renderer, other texts, right-to-left and a phone's width work together", async () => {
    const ada = stack.newUser();
    await ada.insert("plain", { url: "/plain" });
    await ada.insert("invite");
    const url = dashboard(ada, `texts='{"title": "الإشعارات"}'`, { html: 'lang="ar" dir="rtl"' });
    const phone = await site.profile({ viewport: { width: 360, height: 640 }, hasTouch: true, isMobile: true });
    const page = await visit(url, phone.context.newPage());
    await page.locator("pgbell-inbox").evaluate((inbox) => {
      inbox.renderRow = ({ data }) =>
        data.title === "invite" ? Object.assign(document.createElement("button"), { textContent: "Join" }) : undefined;
      inbox.addEventListener("pgbell-click", (event) => {
        event.preventDefault();
        document.title = event.detail.url;
      });
      inbox.show();
    });
    await page.getByRole("button", { name: "Join" }).tap();
    expect(await page.getByRole("dialog", { name: "الإشعارات" }).boundingBox()).toEqual({
      x: 0,
      y: 0,
      width: 360,
      height: 640,
    });
    await button(page, "تحديد الكل كمقروء").waitFor();
    expect(await part(page, "time").first().textContent()).toBe("الآن");
    expect((await part(page, "avatar").boundingBox())?.x).toBeGreaterThan(300);
    expect(await accessibilityViolations(page)).toEqual([]);
    await page.getByText("plain").tap();
    await badge(page).toBe("1");
    expect([await page.title(), page.url()]).toEqual([`${site.origin}/plain`, url]);
  });
});

test("rows in the shapes that apps already store get their words, links and pictures", async () => {
  const ada = stack.newUser();
  await ada.insert("Paid", { message: "Invoice 7 is paid", action_url: "/a?b#c", link: "/unused" });
  await ada.insert("3 new comments", {
    url: "javascript:1",
    link: "https://example.com/l",
    avatar: `${stack.url}/gone.png`,
  });
  await ada.insert("Odd", { url: `${site.origin}//other.example`, actor: { name: "émile" } });
  await ada.insert("<i>Saved</i>", {
    format: "filament",
    body: 'Post <b title="a>b">7</b> &lt;b&gt; &eacute;&#x26; 1 < 2<script>x()</script><img src=x onerror=x()>',
    actions: [
      { name: "view", label: "View", url: "/posts/7" },
      { name: "close", label: "Close" },
    ],
  });
  const page = await visit(dashboard(ada, "inline"));
  await rowTitles(page).toEqual(["Saved", "Odd", "3 new comments", "Paid"]);
  expect(await part(page, "body").allTextContents()).toEqual(["Post 7 <b> é& 1 < 2", "Invoice 7 is paid"]);
  expect(await part(page, "action").allTextContents()).toEqual(["View"]);
  await expect
    .poll(() =>
      part(page, "avatar").evaluateAll((all) =>
        all.map((one) => one.dataset.initial || one.firstElementChild.localName),
      ),
    )
    .toEqual(["svg", "É", "svg", "svg"]);
  const clicks = await page.evaluate(() => {
    const inbox = document.querySelector("pgbell-inbox");
    const heard = [];
    inbox.addEventListener("pgbell-click", (event) => {
      event.preventDefault();
      heard.push([event.detail.url.replace(location.origin, "~"), event.detail.path]);
    });
    for (const link of inbox.shadowRoot.querySelectorAll("li a")) link.click();
    return heard;
  });
  expect(clicks).toEqual([
    ["~/posts/7", "/posts/7"],
    ["~//other.example", null],
    ["https://example.com/l", null],
    ["~/a?b#c", "/a?b#c"],
  ]);
});

test("a long text unfolds by keyboard, without following the link", async () => {
  const ada = stack.newUser();
  await ada.insert("short", { body: "A few words" });
  await ada.insert("long", { body: `${"word ".repeat(600)}end`, url: "/away" });
  const page = await visit(dashboard(ada, "inline"));
  const hiddenPx = () =>
    part(page, "body")
      .first()
      .evaluate((body) => body.scrollHeight - body.clientHeight);
  await button(page, "Show more").press("Enter");
  await focused(page).toBe("Show less");
  expect([await hiddenPx(), await part(page, "body").first().textContent()]).toEqual([
    0,
    expect.stringMatching(/end$/),
  ]);
  await page.keyboard.press("Enter");
  await focused(page).toBe("Show more");
  expect(await hiddenPx()).toBeGreaterThan(0);
  expect((await ada.rows())[0].read_at).toBeNull();
});

test("nothing moves under the pointer but by the user's own action", async () => {
  const ada = stack.newUser();
  const [oldest, , grown, deleted] = await ada.insertMany(4);
  const page = await visit(dashboard(ada, "inline no-toasts"));
  await row(page, "row 2").hover();
  const place = await row(page, "row 2").boundingBox();
  await stack.sql`update notifications set surfaced_at = now() where id = ${oldest}`;
  await stack.sql`update notifications set data = data || '{"body": "more"}' where id = ${grown}`;
  await stack.sql`delete from notifications where id = ${deleted}`;
  await ada.insertMany(2);
  await page.getByRole("tab", { name: "Unread 5" }).waitFor();
  await rowTitles(page).toEqual(["row 3", "row 2", "row 1"]);
  expect(await row(page, "row 2").boundingBox()).toEqual(place);
  await button(row(page, "row 2"), "Archive").click();
  await rowTitles(page).toEqual(["row 3", "row 1"]);
  await button(page, "Undo").click();
  await rowTitles(page).toEqual(["row 2", "row 1", "row 1", "row 3", "row 2"]);
});

test("a group names its people, and stacks their pictures", async () => {
  const ada = stack.newUser();
  const notify = async (key: string, names: (string | null)[], title: (name) => string) => {
    for (const name of names) {
      const data = stack.sql.json({ title: title(name), actor: name ? { id: name, name } : undefined });
      await stack.sql`select pgbell.notify(${ada.id}::text, 'comment', ${data}, dedupe_key => ${key}, options => '{"group": true}')`;
    }
  };
  await notify("a", ["Eve", "Dan", "Cy", "Bob", "Ada"], (name) => `${name} commented`);
  await notify("b", ["Bob", "Ada"], (name) => `${name} likes this`);
  await notify("c", [null, null, null], () => "Build failed");
  const page = await visit(dashboard(ada, "inline"));
  await rowTitles(page).toEqual(["Build failed", "Ada likes this", "Ada and 4 others commented"]);
  expect(await page.locator("li [part=people], li [part=count]").allTextContents()).toEqual(["×3", "Ada and Bob"]);
  const stacked = row(page, "commented").locator("[part=avatar]");
  expect(await stacked.evaluateAll((all) => all.map((one) => one.dataset.initial))).toEqual(["A", "B", "C"]);
  await setAttribute(page, "lang", "de");
  await row(page, "Ada commented").getByText("Ada und 4 weitere").waitFor();
});

test("an action runs the hook, shows a refusal or the outcome, and can be left to the page", async () => {
  await stack.sql`
    create or replace function pgbell.on_action(notification jsonb, action text, claims jsonb) returns void
    language plpgsql as $$ begin
      if action = 'no' then raise exception 'Give a reason first.' using errcode = 'PB409'; end if;
    end $$`;
  const ada = stack.newUser();
  const actions = [
    { id: "yes", label: "Approve", style: "primary" },
    { id: "no", label: "Decline", style: "danger" },
    { id: "own", label: "Ask" },
  ];
  const elsewhere = await ada.insert("elsewhere", { actions });
  await ada.insert("here", { actions });
  const page = await visit(dashboard(ada, "inline"));
  await page.evaluate(() =>
    addEventListener("pgbell-action", (event) => {
      if (event.detail.action === "own") event.preventDefault();
      document.title += ` ${event.detail.action}`;
    }),
  );
  const here = part(page, "row").first();
  await button(here, "Ask").click();
  await button(here, "Decline").click();
  await here.getByRole("alert").getByText("Give a reason first.").waitFor();
  expect(await accessibilityViolations(page)).toEqual([]);
  await button(here, "Approve").click();
  await clientOf(stack.url).request(`POST /api/notifications/${elsewhere}/actions/own`, { as: ada.id });
  await expect.poll(() => part(page, "outcome").allTextContents()).toEqual(["Chosen: Approve", "Chosen: Ask"]);
  expect([await page.title(), await part(page, "action").count()]).toEqual(["Dashboard own no yes", 0]);
  expect((await ada.rows()).map(({ data }) => data.action_taken)).toEqual(["yes", "own"]);

  const lost = await ada.insert("lost", { actions });
  await page.mouse.move(0, 0);
  await button(row(page, "lost"), "Decline").click();
  await page.getByRole("alert").waitFor();
  await stack.sql`delete from notifications where id = ${lost}`;
  await page.getByRole("status").getByText("Give a reason first.").waitFor();
});
