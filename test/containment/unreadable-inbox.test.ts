import { once } from "node:events";
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { startBystander } from "./support.ts";

test("an inbox that cannot be read ends its own socket and poll with inbox_unreadable, and nobody else's", async () => {
  const db = await createDatabase();
  await db.sql.unsafe(`
    create table damaged as select 'ada' as id;
    alter function pgbell.count_unread_up_to rename to real_count;
    create function pgbell.count_unread_up_to(text, text, integer) returns integer language plpgsql as $$ begin
      if $2 in (select id from public.damaged) then raise data_corrupted; end if;
      return pgbell.real_count($1, $2, $3);
    end $$`);
  const node = await startNode(db);
  const bystander = await startBystander(db, node);
  const [[code, reason]] = await Promise.all([once(node.resume("ada", "").socket, "close"), bystander.check()]);
  expect([code, reason.toString()]).toEqual([1011, "inbox_unreadable"]);
  expect(await node.request("GET /api/poll", { as: "ada" })).toMatchObject({
    status: 500,
    body: { code: "inbox_unreadable" },
  });
  await db.sql`delete from damaged`;
  expect((await node.connect("ada")).ready.unread).toBe(0);
});
