import { expect } from "vitest";
import { secondsOf, until } from "./waiting.ts";

/** Returns the time of the slowest answer. */
export async function expectRefusals(node) {
  let slowest = 0;
  for (const route of ["GET /readyz", "GET /api/notifications", "POST /api/notifications/read-all"]) {
    const refusal = { status: 503, body: { code: "database_unavailable" } };
    const ask = async () => expect(await node.request(route, { as: "eve" })).toMatchObject(refusal);
    slowest = Math.max(slowest, await secondsOf(ask));
  }
  expect((await node.request("GET /healthz")).status).toBe(200);
  return slowest;
}

export const expectRest = async (node) =>
  expect((await node.request("GET /api/notifications", { as: "eve" })).status).toBe(200);

/** Frames can flow a moment before REST answers again: a node counts as recovered only when that read has ended. */
export const untilRest = (node) => until(() => expectRest(node));
