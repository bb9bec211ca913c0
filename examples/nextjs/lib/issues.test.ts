import assert from "node:assert/strict";
import { after, beforeEach, test } from "node:test";
import { migrate } from "drizzle-orm/postgres-js/migrator";
import { startTestBell } from "pgbell/testing";
import { db } from "./db";
import { createIssue } from "./issues";
import { notifications } from "./notifications";
import { user } from "./schema";

const ada = { id: "ada", name: "Ada", email: "ada@example.com" };
const bo = { id: "bo", name: "Bo", email: "bo@example.com" };

const bell = await startTestBell({
  notifications,
  async migrate(url) {
    process.env.DATABASE_URL = url;
    await migrate(db(), { migrationsFolder: "drizzle" });
    await db().insert(user).values([ada, bo]);
  },
});
beforeEach(() => bell.reset());
after(() => bell.close());

test("the assignee is told in the bell at once, and by mail later", async () => {
  await createIssue(ada, "Fix the login", bo.id);
  const row = await bell.assertSentTo(bo.id, { channel: "inbox", type: "issue.assigned" });
  assert.equal(row.subject, "Ada assigned you an issue");
  await bell.assertNotSentTo(bo.id, { channel: "mail" });

  await bell.fastForward();
  const mail = await bell.assertSentTo(bo.id, { channel: "mail", address: bo.email });
  assert.match(mail.text, /Hello Bo, Ada assigned you an issue/);
});

test("no mail goes out for what was seen", async () => {
  await createIssue(ada, "Fix the login", bo.id);
  await bell.sql`update notifications set seen_at = now()`;
  await bell.fastForward();
  await bell.assertNotSentTo(bo.id, { channel: "mail" });
});

test("nobody is told of what they assigned to themselves", async () => {
  await createIssue(ada, "Fix the login", ada.id);
  await bell.assertNotSentTo(ada.id, { channel: "inbox" });
});
