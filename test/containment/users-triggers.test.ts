import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { spawnNode } from "../support/process.ts";
import { startBystander } from "./support.ts";

const db = await createDatabase();
const { sql } = db;
const node = await spawnNode(db);
const bystander = await startBystander(db, node);

test("an error of the user's trigger is logged and is no outage, whatever its SQLSTATE", async () => {
  await sql.unsafe(`
    create function refuse() returns trigger language plpgsql as $$
    begin
      if old.type = 'table' then perform from missing_table; end if;
      if old.type = 'function' then perform missing_function(); end if;
      raise exception 'refused with %', old.type using errcode = old.type;
    end $$;
    create trigger refuse before update or delete on notifications
      for each row when (old.notifiable_id = 'refused') execute function refuse()`);
  const codes = ["42P01", "42883", "53400", "55P03", "40001", "57014", "57P01", "08006", "25006", "P0004", "PB200"];
  for (const type of [...codes, "table", "function"]) {
    const raised = codes.includes(type);
    const id = await db.insert("refused", { type });
    const { status, body } = await node.request(`POST /api/notifications/${id}/read`, { as: "refused" });
    expect([type, status, body.code]).toEqual(raised ? [type, 409, "change_refused"] : [type, 500, "internal_error"]);
    await node.lines.until((line) => line.includes(raised ? `refused with ${type}` : `missing_${type}`));
  }
  await sql`insert into notifications (notifiable_id, type, expires_at) select 'refused', unnest(${codes}::text[]), now()`;
  await expect.poll(() => sql`select from pgbell.stuck_rows`).toHaveLength(codes.length);
  await bystander.check();
});
