import { build } from "esbuild";
import Fastify from "fastify";
import { describe, expect, onTestFinished, test } from "vitest";
import { pgbell } from "../../../src/server/plugin.ts";
import { startNode } from "../../support/node.ts";
import { badge, connection, dashboard, part, rowTitles, site, stack, visit } from "./setup.ts";

async function twoUsers() {
  const [ada, bob] = [stack.newUser(), stack.newUser()];
  await Promise.all([ada.insert("ada's"), bob.insert("bob's")]);
  return { ada, bob, session: { user: ada as typeof ada | undefined, seconds: 30 } };
}

/** An app whose `identify` reads the session. Its answers last for `session.seconds`. */
async function cookieApp(session, attributes: string) {
  const app = Fastify({ forceCloseConnections: true });
  onTestFinished(() => app.close());
  const identify = () =>
    session.user && { notifiableId: session.user.id, expiresAt: new Date(Date.now() + session.seconds * 1000) };
  await app.register(pgbell, { databaseUrl: stack.db.url, prefix: "/bell", identify });
  const tags = `<script type="module" src="/bell/pgbell.js"></script><pgbell-inbox cookies ${attributes}></pgbell-inbox>`;
  app.get("/", (_, reply) => reply.type("text/html").send(tags));
  return app.listen({ host: "127.0.0.1", port: 0 });
}

const tokenApp = (session, attributes: string) => dashboard({ token: () => session.user?.token() ?? null }, attributes);
const onBell = (page, code: string) =>
  page.evaluate(`{ const bell = document.querySelector("pgbell-inbox"); ${code}; }`);
const ageAnswer = (page) => page.evaluate("{ const { now } = Date; Date.now = () => now() + 31_000; }");

describe.each([
  ["token-url", tokenApp],
  ["cookies", cookieApp],
])("with %s", (_, app) => {
  test("opening the bell finds the next user, and the panel stays open", async () => {
    const { bob, session } = await twoUsers();
    const page = await visit(await app(session, ""));
    await badge(page).toBe("1");
    session.user = bob;
    await part(page, "bell").click();
    await rowTitles(page).toEqual(["bob's"]);
    await page.keyboard.press("Escape");
    session.user = undefined;
    await part(page, "bell").press("Enter");
    await page.getByText("Sign in to see your notifications.").waitFor();
  });

  test("each remedy does what its name says, as often as it is used", async () => {
    const { ada, bob, session } = await twoUsers();
    const page = await visit(await app(session, "inline"));
    for (const remedy of [
      "bell.userChanged()",
      "bell.client.refresh()",
      "bell.remove(); document.body.append(bell)",
      "bell.remove(); setTimeout(() => document.body.append(bell))",
      "bell.token = null",
      "bell.client.setToken(null); setTimeout(() => dispatchEvent(new Event('focus')))",
    ]) {
      for (const [user, titles] of [
        [bob, ["bob's"]],
        [undefined, []],
        [ada, ["ada's"]],
      ]) {
        session.user = user;
        await onBell(page, remedy);
        await rowTitles(page).toEqual(titles);
        await connection(page, user ? "live" : "unauthorized");
      }
    }
  });
});

test("with token-url, a new row on an old answer shows only if the user is still the same", async () => {
  const { ada, bob, session } = await twoUsers();
  const page = await visit(tokenApp(session, "inline"));
  await onBell(
    page,
    "window.heard = []; bell.addEventListener('pgbell-notification', (e) => heard.push(e.detail.notification.data.title))",
  );
  await ageAnswer(page);
  await ada.insert("still ada's");
  await rowTitles(page).toEqual(["still ada's", "ada's"]);
  session.user = bob;
  await ageAnswer(page);
  await ada.insert("secret");
  await rowTitles(page).toEqual(["bob's"]);
  expect(await page.evaluate("heard")).toEqual(["still ada's"]);
});

test("with token-url, the next user cannot press a button in the last one's name", async () => {
  const { ada, bob, session } = await twoUsers();
  await ada.insert("refund", { actions: [{ id: "yes", label: "Approve" }] });
  const page = await visit(tokenApp(session, "inline"));
  await page.getByRole("button", { name: "Approve" }).waitFor();
  session.user = bob;
  await page.getByRole("button", { name: "Approve" }).click();
  await rowTitles(page).toEqual(["bob's"]);
  expect((await ada.rows())[0].data.action_taken).toBeUndefined();
});

test("a token whose provider has moved it to another workspace leaves nothing of the last one", async () => {
  const node = await startNode(stack.db, { PGBELL_JWT_SCOPE_CLAIMS: "org_id=o.id" });
  const ada = stack.newUser();
  for (const org_id of [1, 2]) await ada.insert(`of ${org_id}`, {}, { org_id });
  const o = { id: 1 };
  const page = await visit(dashboard({ token: () => ada.token(3600, { o }) }, "inline", { nodeUrl: node.url }));
  await page.getByRole("button", { name: "Archive" }).press("Enter");
  await page.getByRole("button", { name: "Undo" }).waitFor();
  o.id = 2;
  await page.evaluate("dispatchEvent(new Event('focus'))");
  await rowTitles(page).toEqual(["of 2"]);
  expect(await part(page, "undo").count()).toBe(0);
});

test.each(["websocket", "sse", "poll"])(
  "with cookies over %s, a stream that the node ends resumes unnoticed, unless the user has changed",
  async (transport) => {
    const { ada, bob, session } = await twoUsers();
    session.seconds = 1;
    const page = await visit(await cookieApp(session, `inline transports="${transport}"`));
    await onBell(page, "window.states = []; bell.client.subscribe((s) => states.push(s.connection))");
    // Waits until the node asks `identify` again.
    let id = ada.id;
    await new Promise((resolve) => {
      session.user = {
        get id() {
          resolve(undefined);
          return id;
        },
      };
    });
    await ada.insert("between");
    await part(page, "toast").getByText("between").waitFor();
    expect(new Set(await page.evaluate("states"))).toEqual(new Set(["live"]));
    id = bob.id;
    await rowTitles(page).toEqual(["bob's"]);
    session.user = undefined;
    await connection(page, "unauthorized");
    await rowTitles(page).toEqual([]);
  },
);

test.each([
  [
    "React",
    `import { createElement as h } from "react"; import { createRoot } from "react-dom/client";
     import { PgbellProvider, useInbox } from "pgbell/react";
     const Inbox = () => useInbox().items.map((row) => h("li", { key: row.id }, row.data.title));
     const root = createRoot(document.querySelector("div"));
     window.mount = (key) => root.render(h(PgbellProvider, options, h(Inbox, { key })));
     mount(0);`,
  ],
  [
    "Vue",
    `import { createApp, h, ref } from "vue"; import { createPgbell, useInbox } from "pgbell/vue";
     const Inbox = { setup() { const { items } = useInbox(); return () => items.value.map((row) => h("li", row.data.title)); } };
     const key = ref(0);
     window.mount = (next) => { key.value = next; };
     createApp(() => h(Inbox, { key: key.value })).use(createPgbell(options)).mount("div");`,
  ],
])("in %s, a component that mounts, or a new row, finds the next user", async (_, source) => {
  const { ada, bob, session } = await twoUsers();
  const options = { url: stack.url, tokenUrl: site.serve("text/plain", () => session.user.token()) };
  const contents = `const options = ${JSON.stringify(options)}; ${source}`;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    bundle: true,
    format: "esm",
    write: false,
  });
  const script = site.serve("text/javascript", () => outputFiles[0].text);
  const page = await site.tab();
  await page.goto(
    site.origin + site.serve("text/html", () => `<div></div><script type="module" src="${script}"></script>`),
  );
  const titles = () => expect.poll(() => page.locator("li").allTextContents());
  await titles().toEqual(["ada's"]);
  session.user = bob;
  await page.evaluate("mount(1)");
  await titles().toEqual(["bob's"]);
  session.user = ada;
  await ageAnswer(page);
  await bob.insert("secret");
  await titles().toEqual(["ada's"]);
});
