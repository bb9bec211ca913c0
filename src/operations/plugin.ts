import type { FastifyInstance } from "fastify";
import type { Runtime } from "../runtime.ts";

export function registerOperations(app: FastifyInstance, runtime: Runtime): void {
  app.get("/healthz", { schema: { summary: "200 while the process runs" } }, async () => ({ status: "ok" }));

  app.get("/readyz", { schema: { summary: "200 only while changes flow" } }, async () => {
    if (runtime.feed.problem) throw runtime.feed.problem;
    return { status: "ready" };
  });
}
