import { expect, test } from "vitest";
import { defineNotifications } from "../../src/define/index.ts";
import { gate, startBell } from "../define/support.ts";
import { createDatabase } from "../support/database.ts";

test("an action that outlasts its clicks answers them, runs once, and is recorded when it ends", async () => {
  const [db, finish] = [await createDatabase(), gate()];
  let runs = 0;
  const run = () => {
    runs++;
    return finish.opened;
  };
  const notifications = defineNotifications({ ask: { actions: { yes: { label: "Yes", run } } } });
  const bell = await startBell(db, { notifications });
  await notifications.send(db.sql, "ask", { to: 1 });
  const stored = async () => (await db.sql`select id, data from notifications`)[0];
  const { id } = await stored();
  const click = () => bell.request(`POST /api/notifications/${id}/actions/yes`, { as: "1" });

  const refusal = { status: 409, body: { code: "action_refused", message: "An action is still being carried out." } };
  expect(await Promise.all([click(), click()])).toMatchObject([refusal, refusal]);
  finish.open();
  await expect.poll(async () => (await stored()).data.action_taken).toBe("yes");
  expect(runs).toBe(1);
});
