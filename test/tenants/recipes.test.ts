// Runs the SQL of docs/guides/tenants.md and docs/guides/threads.md as the pages have it.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { defineNotifications } from "../../src/define/index.ts";
import { rowsOf, startWorkspaces } from "./support.ts";

const { db, sql, node, mail, slack, typeWith, reaches, hurry, notify } = await startWorkspaces();

function run(page, heading) {
  const text = readFileSync(`docs/guides/${page}.md`, "utf8");
  return sql.unsafe(/```sql\n(.*?)```/s.exec(text.split(`# ${heading}\n`)[1])[1]);
}

await sql.unsafe(`create table memberships (org_id bigint, user_id bigint, primary key (org_id, user_id));
  insert into memberships values (7, 42), (9, 42), (7, 43);
  insert into pgbell.routes (notifiable_id, channel, address) values (42, 'mail', '42')`);
await run("tenants", "Lose access, lose the notification");

test("who loses access loses the rows and their mail, and is skipped from then on", async () => {
  const [digested, delayed] = [await typeWith({ digest: "1 hour" }), await typeWith({ delay: "1 hour" })];
  const socket = await node.connect("42");
  const id = await notify("42", 7, { type: digested, via: ["mail"] });
  await notify("42", 7, { type: delayed, via: ["mail"] });
  await notify("42", 9, { type: digested, via: ["mail"] });
  await reaches(
    "42",
    "mail digested",
    "mail digested",
    "mail queued collecting",
    "mail queued collecting",
    "mail queued delayed",
  );
  await sql`delete from memberships where org_id = 7 and user_id = 42`;
  await socket.until((frame) => frame.event === "notification.deleted" && frame.id === id);
  await hurry("42");
  await reaches(
    "42",
    "mail digested",
    "mail sent",
    "mail cancelled deleted",
    "mail cancelled deleted",
    "mail skipped digest_empty",
  );
  expect(mail.to("42").map(rowsOf)).toMatchObject([[{ org_id: 9 }]]);

  const { send, follow } = defineNotifications({ later: {} });
  await sql.begin(async (tx) => {
    await follow(tx, "all", [42, 43]);
    const written = [];
    for (const audience of [{ to: 42 }, { to: [42, 43] }, { topic: "all" }])
      written.push(await send(tx, "later", { ...audience, tenant: 7, dedupeKey: "k" }));
    expect(written).toEqual([0, 1, 1]);
  });
  expect([await notify("42", 7), await notify("42", null)]).toEqual([null, expect.any(String)]);
  await expect(db.insert("42", { org_id: 7 })).rejects.toMatchObject({ code: "23503" });
});

test("a workspace's Slack channel gets its rows once, and no other tenant's", async () => {
  await run("tenants", "A workspace's own Slack channel");
  await sql`select pgbell.notify(7, 'stray', notifiable_type => 'workspace', via => '{slack}', columns => '{"org_id": 9}')`;
  await reaches("7", "slack sent", "slack skipped no_address");
  expect(slack.attempts.all).toMatchObject([
    { address: expect.stringContaining("hooks.slack.com"), subject: "Version 2 is live" },
  ]);
  // The row without an address stays hidden, so that it can be retried.
  await expect
    .poll(() => sql`select type from notifications where notifiable_type = 'workspace'`)
    .toEqual([{ type: "stray" }]);
});

test("the hook lets members follow their workspace's issues", async () => {
  await sql.unsafe("create table issues (id bigint, org_id bigint); insert into issues values (1, 7), (2, 9)");
  await run("threads", "Who may follow");
  const put = async (id) => (await node.request(`PUT /api/subscriptions/issue:${id}`, { as: "43" })).status;
  expect([await put(1), await put(2)]).toEqual([200, 403]);
});
