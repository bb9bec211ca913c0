import { expect, vi } from "vitest";

/** Resolves once `check` no longer throws. Unlike `expect.poll`, it also works outside a test. */
export const until = (check) => vi.waitFor(check, { timeout: 40_000, interval: 100 });

export const untilStatus = (node, status) =>
  until(async () => expect((await node.request("GET /readyz")).status).toBe(status));

/** For the figures that a drill reports. No test asserts them. */
export async function secondsOf(work) {
  const start = performance.now();
  await work();
  return Math.round(performance.now() - start) / 1000;
}
