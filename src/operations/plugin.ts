import type { FastifyInstance } from "fastify";
import { OPERATIONS_SETTINGS } from "../config/operations.ts";
import { readSettings } from "../config/setting.ts";
import type { AttemptCounts } from "../runtime/attempt-counts.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { addDeliveryMetrics } from "./delivery-metrics.ts";
import { createMetrics } from "./metrics.ts";
import { requireMetricsReader } from "./metrics-access.ts";
import { registerReadPruning } from "./prune-read.ts";

export function registerOperations(app: FastifyInstance, runtime: Runtime, attempts: AttemptCounts): void {
  const { metricsToken, pruneReadAfterSeconds } = readSettings(runtime.env, OPERATIONS_SETTINGS);
  const metricsSecrets = [metricsToken, runtime.settings.apiKey].filter((secret) => secret !== undefined);
  const metrics = createMetrics(runtime);
  addDeliveryMetrics(metrics, runtime, attempts);

  app.get("/healthz", { schema: { summary: "200 while the process runs" } }, async () => ({ status: "ok" }));

  app.get("/readyz", { schema: { summary: "200 only while a new client can connect and catch up" } }, async () => {
    const problem = runtime.db.problem ?? runtime.feed.readiness;
    if (problem) throw problem;
    return { status: "ready" };
  });

  const schema = { summary: "This node's metrics, for Prometheus", security: [{ apiKey: [] }] };
  app.get("/metrics", { schema }, async (request, reply) => {
    requireMetricsReader(request, metricsSecrets);
    reply.type(metrics.contentType).header("cache-control", "no-store");
    return metrics.metrics();
  });

  if (pruneReadAfterSeconds !== undefined) registerReadPruning(runtime, pruneReadAfterSeconds);
}
