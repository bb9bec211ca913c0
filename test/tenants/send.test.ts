import { expect, test } from "vitest";
import { z } from "zod";
import { defineNotifications } from "../../src/define/index.ts";
import { createDatabase } from "../support/database.ts";

const db = await createDatabase();
const { sql } = db;
const { send, follow } = defineNotifications({ comment: { data: z.strictObject({ n: z.number() }) } });
const data = { n: 0 };

test("`tenant` fills the declared column, and says so if there is none", async () => {
  for (const to of [1, [1]])
    await expect(send(sql, "comment", { to, data, tenant: 7 })).rejects.toThrow("no tenant column is declared");
  await sql.unsafe(`alter table notifications add "Org" bigint; select pgbell.set_tenant_column('Org')`);
  await follow(sql, "one", 1);
  for (const audience of [{ to: 1 }, { to: [1] }, { topic: "one" }])
    for (const tenant of [7, "7", 2n ** 60n, null])
      await send(sql, "comment", { ...audience, data, tenant, dedupeKey: "k" });
  expect((await sql`select "Org"::text from notifications n order by n."Org"`.values()).flat()).toEqual([
    "7",
    `${2n ** 60n}`,
    null,
  ]);
});

test("a thread keeps its last items, and leaves out the excepted and those who unfollowed, whom follow() does not unmute", async () => {
  await follow(sql, "issue:12", ["ada", "bo", "cy"]);
  await sql`update pgbell.subscriptions set muted = true where notifiable_id = 'cy'`;
  expect(await follow(sql, "issue:12", "cy")).toBe(0);
  const options = { topic: "issue:12", thread: "ENG-12", dedupeKey: "i", group: true, items: 2, except: ["bo"] };
  for (const n of [1, 2, 3]) expect(await send(sql, "comment", { ...options, data: { n } })).toBe(1);
  expect(await sql`select notifiable_id, data from notifications where dedupe_key = 'i'`).toMatchObject([
    {
      notifiable_id: "ada",
      data: { count: 3, items: [{ n: 3 }, { n: 2 }], thread: { topic: "issue:12", label: "ENG-12" } },
    },
  ]);
  expect(await send(sql, "comment", { to: [7, 8n, "9"], data, except: [7n, "8"] })).toBe(1);
  expect(await send(sql, "comment", { to: 7, data, except: [7] })).toBe(0);
});

test.each([
  { items: 2 },
  { items: 21, group: true, dedupeKey: "k" },
  { except: 7 },
  { except: [null] },
  { thread: "ENG-12" },
  { tenant: "" },
])("%j is refused before any SQL runs", async (options) => {
  await expect(send(sql, "comment", { to: 1, data, ...options })).rejects.toMatchObject({ code: "send_invalid" });
});
