import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { migrate } from "drizzle-orm/postgres-js/migrator";
import { startTestBell } from "pgbell/testing";
import { db } from "./db";
import { addComment, createIssue } from "./issues";
import { notifications } from "./notifications";
import { member, user } from "./schema";

const ada = { id: "ada", name: "Ada", email: "ada@example.com" };
const bo = { id: "bo", name: "Bo", email: "bo@example.com" };

const bell = await startTestBell({
  notifications,
  migrate(url) {
    process.env.DATABASE_URL = url;
    return migrate(db(), { migrationsFolder: "drizzle" });
  },
});
await db().insert(user).values([ada, bo]);
await db()
  .insert(member)
  .values([ada, bo].map(({ id }) => ({ workspace: "acme", userId: id })));
beforeEach(() => bell.reset());
after(() => bell.close());

test("the assignee is told in the bell at once, and by mail later", async () => {
  await createIssue(ada, "acme", "Fix the login", bo.id);
  const row = await bell.assertSentTo(bo.id, { channel: "inbox", type: "issue.assigned" });
  assert.equal(row.subject, "Ada assigned you an issue");
  await bell.assertNotSentTo(bo.id, { channel: "mail" });

  await bell.fastForward();
  const mail = await bell.assertSentTo(bo.id, { channel: "mail", address: bo.email });
  assert.match(mail.text, /Hello Bo, Ada assigned you an issue/);
});

test("no mail goes out for what was seen", async () => {
  await createIssue(ada, "acme", "Fix the login", bo.id);
  await bell.sql`update notifications set seen_at = now()`;
  await bell.fastForward();
  await bell.assertNotSentTo(bo.id, { channel: "mail" });
});

test("nobody is told of what they assigned to themselves", async () => {
  await createIssue(ada, "acme", "Fix the login", ada.id);
  await bell.assertNotSentTo(ada.id, { channel: "inbox" });
});

test("a comment goes to the issue's other followers", async () => {
  await addComment(bo, await createIssue(ada, "acme", "Fix the login", bo.id), "On it");
  await bell.assertSentTo(ada.id, { channel: "inbox", type: "issue.commented" });
  await bell.assertNotSentTo(bo.id, { channel: "inbox", type: "issue.commented" });
});
