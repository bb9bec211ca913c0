import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { build } from "esbuild";
import Fastify from "fastify";
import { describe, expect, onTestFinished, test } from "vitest";
import { pgbell } from "../../../src/server/plugin.ts";
import { startProxy } from "../support/proxy.ts";
import { button, row, rowTitles, setAttribute, site, stack } from "./setup.ts";

describe("inside an app", () => {
  const FRAMEWORKS = {
    react: {
      render: `import { renderToString } from "react-dom/server"; console.log(renderToString(app(options)))`,
      hydrate: `import { hydrateRoot } from "react-dom/client"; hydrateRoot(document.querySelector("#app"), app(options))`,
    },
    vue: {
      render: `import { renderToString } from "vue/server-renderer"; console.log(await renderToString(app(options)))`,
      hydrate: `app(options).mount("#app")`,
    },
  };

  test.each(Object.entries(FRAMEWORKS))(
    "a %s app renders on a server without connecting, and then lives on one connection",
    async (name, { render, hydrate }) => {
      const ada = stack.newUser();
      await ada.insert("old");
      await stack.sql`insert into pgbell.subscriptions (topic, notifiable_id) values ('issue:1', ${ada.id})`;
      const proxy = await startProxy(stack.url);
      const options = { url: proxy.url, tokenUrl: site.origin + site.serve("text/plain", () => ada.token()) };
      const prelude = `import { app } from "../apps/${name}.js"; const options = ${JSON.stringify(options)};`;
      const [{ stdout: html }, { outputFiles }] = await Promise.all([
        promisify(execFile)(
          process.execPath,
          ["--input-type=module", "--eval", `import "pgbell/element"; ${prelude}${render}`],
          {
            cwd: import.meta.dirname,
          },
        ),
        build({
          stdin: { contents: prelude + hydrate, resolveDir: import.meta.dirname },
          bundle: true,
          format: "esm",
          write: false,
        }),
      ]);
      expect(html).toContain("<output>0</output>");
      expect(proxy.requests).toEqual([]);

      const script = site.serve("text/javascript", () => outputFiles[0].text);
      const document = `<div id="app">${html.trim()}</div><script type="module" src="${script}"></script>`;
      const page = await site.tab();
      await page.goto(site.origin + site.serve("text/html", () => document));
      const text = (selector: string) => expect.poll(() => page.locator(selector).allTextContents());
      await text("#connection").toEqual(["live"]);
      await ada.insert("new");
      await text("output, li").toEqual(["2", "new", "old"]);
      await page.getByText("old", { exact: true }).click();
      await text("output, li").toEqual(["1", "new"]);
      await page.getByText("Show read").click();
      await text("li").toEqual(["old"]);
      await text("#heard").toEqual(["new"]);
      await text("#follow").toEqual(["true"]);
      await page.locator("#follow").click();
      await text("#follow").toEqual(["false"]);
      await expect
        .poll(() => stack.sql`select from pgbell.subscriptions where notifiable_id = ${ada.id} and muted`)
        .toHaveLength(1);
      expect(proxy.count("/ws")).toBe(1);

      await ada.insert("of seven", {}, { org_id: 7 });
      await page.getByText("Switch workspace").click();
      await text("output, #counts").toEqual(["1", "1,0"]);
      if (name !== "react") return;
      expect(html).toContain('<pgbell-inbox no-toasts="true" class="bell">');
      await button(page, "Notifications, 1 unread").click();
      await row(page, "of seven").getByText("of seven").click();
      await text("#clicked").toEqual(["of seven"]);
      expect(proxy.count("/ws")).toBe(2);
      await setAttribute(page, "lang", "it");
      await page.getByRole("tab", { name: "Da leggere" }).waitFor();

      await ada.insert("in JSX", {}, { org_id: 7, type: "starred" });
      await button(page, "in JSX: 0 of 1").click();
      await ada.insert("broken", {}, { org_id: 7, type: "starred" });
      await button(page, "in JSX: 1 of 2").waitFor();
      await stack.db.sql`delete from notifications where notifiable_id = ${ada.id} and type = 'starred'`;
      await text("pgbell-inbox > [slot]").toEqual([]);
    },
  );

  test("inside an app's own Fastify, under a prefix, the element needs only the app's cookie", async () => {
    const ada = stack.newUser();
    const app = Fastify({ forceCloseConnections: true });
    onTestFinished(() => app.close());
    let signedIn = true;
    const identify = ({ headers }) =>
      signedIn && headers.cookie === "session=ada" ? { notifiableId: ada.id } : undefined;
    await app.register(pgbell, { databaseUrl: stack.db.url, prefix: "/bell", identify });
    const tags = '<script type="module" src="/bell/pgbell.js"></script><pgbell-inbox cookies inline></pgbell-inbox>';
    app.get("/", (_, reply) => reply.header("set-cookie", "session=ada").type("text/html").send(tags));
    const page = await site.tab();
    await page.goto(await app.listen({ host: "127.0.0.1", port: 0 }));
    await page.waitForFunction(() => document.querySelector("pgbell-inbox")?.client?.state.transport === "websocket");
    await ada.insert("by cookie");
    await page.getByRole("button", { name: "Mark as read" }).click();
    await expect.poll(async () => (await ada.rows())[0].read_at).toBeInstanceOf(Date);
    await setAttribute(page, "lang", "es");
    signedIn = false;
    await page.evaluate("dispatchEvent(new Event('focus'))");
    await page.getByText("Inicia sesión").waitFor();
    await rowTitles(page).toEqual([]);
  });
});
