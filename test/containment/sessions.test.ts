import { expect, test } from "vitest";
import { untilStatus } from "../drills/support/waiting.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { startBystander } from "./support.ts";

test("a node says so while the database is read-only or row security binds it, and recovers by itself", async () => {
  const db = await createDatabase();
  const node = await startNode(db);
  const id = await db.insert("a");
  const bystander = await startBystander(db, node);
  const mark = () => node.request(`POST /api/notifications/${id}/read`, { as: "a" });
  const readiness = async () => (await node.request("GET /readyz")).body.message;

  await db.admin.unsafe(`alter database ${db.name} set default_transaction_read_only = on`);
  await db.admin`select pg_terminate_backend(pid) from pg_stat_activity
    where datname = current_database() and application_name = 'pgbell'`;
  // The node notices when it next has to write, as it must for this row. This session began before the change.
  await db.insert("b", { expires_at: new Date() });
  await expect.poll(readiness).toBe("The database is read-only.");
  expect(await mark()).toMatchObject({ status: 503, body: { message: "The database is read-only." } });
  expect((await node.request("GET /api/notifications", { as: "a" })).body.items).toHaveLength(1);
  await db.admin.unsafe(`alter database ${db.name} reset default_transaction_read_only`);
  await untilStatus(node, 200);
  expect((await mark()).status).toBe(204);
  await bystander.check();

  await db.sql`alter table notifications enable row level security, force row level security`;
  const refusal = { status: 503, body: { hint: expect.stringContaining("no force row level security") } };
  expect(await node.request("GET /api/notifications", { as: "a" })).toMatchObject(refusal);
  expect(await node.request("GET /readyz")).toMatchObject(refusal);
  await db.sql`alter table notifications no force row level security`;
  await untilStatus(node, 200);
  await bystander.check();
});
