import type { FastifyInstance } from "fastify";
import { recipientRoutes } from "../http/recipient-routes.ts";
import { repeat } from "../runtime/repeat.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { declarePreferenceRoutes } from "./preference-routes.ts";
import { registerSendRoute } from "./send-route.ts";
import { declareSubscriptionRoutes } from "./subscription-routes.ts";

const ROLL_UP_INTERVAL_MS = 60_000;

export async function registerSending(app: FastifyInstance, runtime: Runtime): Promise<void> {
  await recipientRoutes(app, runtime, (routes) => {
    declarePreferenceRoutes(routes, runtime);
    declareSubscriptionRoutes(routes, runtime.db);
  });
  await registerSendRoute(app, runtime);
  repeat(runtime, "Rolling up the batches' totals", ROLL_UP_INTERVAL_MS, async () => {
    await runtime.db.sql`select pgbell.roll_up_batches()`;
    return false;
  });
}
