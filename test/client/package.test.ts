import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import Fastify from "fastify";
import { expect, onTestFinished, test } from "vitest";
import { pgbell } from "../../src/plugin.ts";
import { startProxy } from "./support/proxy.ts";
import { useSite } from "./support/site.ts";
import { startStack } from "./support/stack.ts";

const site = useSite();
const stack = await startStack();
const run = promisify(execFile);
const here = import.meta.dirname;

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
    const proxy = await startProxy(stack.url);
    const options = { url: proxy.url, tokenUrl: site.origin + site.serve("text/plain", () => ada.token()) };
    const prelude = `import "pgbell/element"; import { app } from "./apps/${name}.js"; const options = ${JSON.stringify(options)};`;
    const [{ stdout: html }, { outputFiles }] = await Promise.all([
      run(process.execPath, ["--input-type=module", "--eval", prelude + render], { cwd: here }),
      build({ stdin: { contents: prelude + hydrate, resolveDir: here }, bundle: true, format: "esm", write: false }),
    ]);
    expect(html).toContain("<output>0</output>");
    expect(proxy.requests).toEqual([]);

    const script = site.serve("text/javascript", () => outputFiles[0].text);
    const document = `<div id="app">${html.trim()}</div><script type="module" src="${script}"></script>`;
    const page = await (await site.profile()).open(site.origin + site.serve("text/html", () => document));
    const text = (selector: string) => expect.poll(() => page.locator(selector).allTextContents());
    await text("#connection").toEqual(["live"]);
    await ada.insert("new");
    await text("output, li").toEqual(["2", "new", "old"]);
    await page.getByText("old").click();
    await text("output, li").toEqual(["1", "new"]);
    await page.getByText("Show read").click();
    await text("li").toEqual(["old"]);
    await text("#heard").toEqual(["new"]);
    expect(proxy.count("/ws")).toBe(1);
  },
);

test("inside an app's own Fastify, under a prefix, the element needs only the app's cookie", async () => {
  const ada = stack.newUser();
  const app = Fastify({ forceCloseConnections: true });
  onTestFinished(() => app.close());
  const identify = ({ headers }) => (headers.cookie === "session=ada" ? { notifiableId: ada.id } : undefined);
  await app.register(pgbell, { databaseUrl: stack.db.url, prefix: "/bell", identify });
  const tags = '<script type="module" src="/bell/pgbell.js"></script><pgbell-inbox cookies inline></pgbell-inbox>';
  app.get("/", (_, reply) => reply.header("set-cookie", "session=ada").type("text/html").send(tags));
  const page = await (await site.profile()).open(await app.listen({ host: "127.0.0.1", port: 0 }));
  await page.waitForFunction(() => document.querySelector("pgbell-inbox")?.client?.state.transport === "websocket");
  await ada.insert("by cookie");
  await page.getByRole("button", { name: "Mark as read" }).click();
  await expect.poll(async () => (await ada.rows())[0].read_at).toBeInstanceOf(Date);
});

test("/pgbell.js is under 25 KiB gzipped", async () => {
  const script = await (await fetch(`${stack.url}/pgbell.js`)).text();
  expect(script).toContain("pgbell-inbox");
  expect(gzipSync(script).length).toBeLessThan(25 * 1024);
});

test("the published types narrow by an app's own types, and neither they nor the code need lit", async () => {
  const flags = "--ignoreConfig --noEmit --strict --module nodenext --lib es2022,dom --listFiles".split(" ");
  const tsc = `${here}/../../node_modules/typescript/bin/tsc`;
  const { stdout } = await run(process.execPath, [tsc, ...flags, "apps/typed.ts"], { cwd: here });
  expect(stdout).toContain("dist/client/element/index.d.ts");
  expect(stdout).not.toMatch(/node_modules\/@?lit/);
  expect(readFileSync(`${here}/../../dist/client/element/index.js`, "utf8")).not.toMatch(/from "[^.]/);
});
