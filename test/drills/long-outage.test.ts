import { expect, test } from "vitest";
import { pause } from "../../src/shared/timers.ts";
import { nodeEnv } from "../support/node.ts";
import { runCli, spawnNode } from "../support/process.ts";
import { startCluster } from "./support/cluster.ts";
import { metricOf } from "./support/nodes.ts";
import { expectRefusals, untilRest } from "./support/refusals.ts";
import { startTraffic } from "./support/traffic.ts";
import { secondsOf, untilStatus } from "./support/waiting.ts";

const OUTAGE_MS = 60_000;

test("the database down at start, and for a minute later on", { timeout: 3 * OUTAGE_MS }, async ({
  task: { name },
}) => {
  const cluster = await startCluster();
  await cluster.stop();
  const impatient = runCli(["serve"], { env: nodeEnv(cluster, { PGBELL_START_TIMEOUT: "1s" }) });
  const node = await spawnNode(cluster, { PGBELL_START_TIMEOUT: "5m" });
  await expectRefusals(node);
  expect(await impatient).toMatchObject({ code: 1, stderr: expect.stringMatching(/^pgbell: Cannot reach .*\n$/) });
  await cluster.start();
  await untilStatus(node, 200);
  const traffic = await startTraffic(cluster.url, [node]);

  await cluster.stop();
  const end = performance.now() + OUTAGE_MS;
  await untilStatus(node, 503);
  expect(await node.resume("eve", "").closed).toBe(1013);
  expect(await metricOf(node, "pgbell_ready")).toBe(0);
  let slowestRefusalSeconds = 0;
  while (performance.now() < end) {
    slowestRefusalSeconds = Math.max(slowestRefusalSeconds, await expectRefusals(node));
    await pause(1000);
  }
  await cluster.start();
  const liveAfterSeconds = await secondsOf(() => traffic.untilLive());
  await untilRest(node);
  expect(traffic.readers.flatMap((reader) => reader.closeCodes)).toEqual([]);
  await traffic.finish(name, { resets: ["log_lost"], slowestRefusalSeconds, liveAfterSeconds });
  expect(node.output.stdout.split("\n").length, "lines of log").toBeLessThan(40);
});
