import type { Page } from "playwright-core";
import { expect } from "vitest";
import { cleanUp } from "../../support/cleanup.ts";
import { startSmtp } from "../../support/providers/smtp.ts";
import { startPushService } from "../../support/providers/web-push.ts";
import { useSite } from "../support/site.ts";
import { startStack } from "../support/stack.ts";

const smtp = await startSmtp();
export const pushService = await startPushService();
cleanUp(smtp.close);
cleanUp(pushService.close);

export const site = useSite();
export const stack = await startStack({}, { ...smtp.env, ...pushService.env, PGBELL_ALLOW_PRIVATE_URLS: "true" });
await stack.sql`alter table notifications add column org_id integer`;
await stack.sql`select pgbell.set_tenant_column('org_id')`;

/** The two lines of the README, on another origin than the node's and under a strict policy. */
export function dashboard(user, attributes = "", { nodeUrl = stack.url, html = undefined as string | undefined } = {}) {
  const tokenUrl = site.serve("application/json", () => user.token() && JSON.stringify({ token: user.token() }));
  const tags = `<script type="module" src="${nodeUrl}/pgbell.js"></script>
    <pgbell-inbox token-url="${tokenUrl}" ${attributes}></pgbell-inbox><a href="/after">After</a>`;
  return site.page(nodeUrl, tags, html);
}

export const connection = (page: Page, state: string) =>
  expect.poll(() => page.evaluate(() => document.querySelector("pgbell-inbox")?.client?.state.connection)).toBe(state);

export async function visit(url: string, tab: Page | Promise<Page> = site.tab()) {
  const page = await tab;
  await page.goto(url);
  await connection(page, "live");
  return page;
}

export const part = (page: Page, name: string) => page.locator(`[part~=${name}]`);
export const badge = (page: Page) => expect.poll(async () => (await part(page, "badge").allTextContents()).join());
export const rowTitles = (page: Page) => expect.poll(() => page.locator("li [part=title]").allTextContents());
export const row = (page: Page, title: string) => page.getByRole("listitem").filter({ hasText: title });
export const focused = (page: Page) =>
  expect.poll(() =>
    page.evaluate(() => {
      const element = document.activeElement?.shadowRoot?.activeElement ?? document.activeElement;
      return element?.ariaLabel ?? (element?.querySelector("[part=title]") ?? element)?.textContent;
    }),
  );

export const button = (within, name: string) => within.getByRole("button", { name, exact: true });
export const setAttribute = (page: Page, name: string, value: string) =>
  page.evaluate(([key, text]) => document.querySelector("pgbell-inbox")?.setAttribute(key, text), [name, value]);
