// What is accepted is stored as it was sent, and what is refused leaves nothing behind.
import fc from "fast-check";
import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { API_KEY } from "../support/tokens.ts";
import { anyText, damaged, fuzz, TIMEOUT, validJson } from "./support.ts";

const db = await createDatabase();
const node = await startNode(db, { PGBELL_REQUESTS_PER_MINUTE: "1000000000" });

test("a sent notification is stored with its recipient, type and data, or not at all", TIMEOUT, async () => {
  const name = fc.oneof({ weight: 3, arbitrary: fc.string({ minLength: 1 }) }, anyText).map(JSON.stringify);
  const whole = fc
    .tuple(name, name, validJson)
    .map(([id, type, value]) => `{"notifiable_id": ${id}, "type": ${type}, "data": {"value": ${value}}}`);
  const statuses = new Set();
  await fuzz(
    fc.asyncProperty(fc.oneof(whole, damaged(whole)), async (text) => {
      // Half of a surrogate pair cannot be sent as UTF-8.
      const body = text.toWellFormed();
      const answer = await node.request("POST /api/notifications", { token: API_KEY, body });
      const stored = await db.sql`delete from notifications returning notifiable_id, type, data`;
      statuses.add(answer.status);
      if (answer.status >= 300) return void expect([answer.status, ...stored], answer.text).toEqual([400]);
      const { notifiable_id, type, data = {} } = JSON.parse(body);
      expect(stored).toEqual([{ notifiable_id: `${notifiable_id}`, type, data: JSON.parse(JSON.stringify(data)) }]);
    }),
    150,
  );
  expect(statuses).toEqual(new Set([201, 400]));
});
