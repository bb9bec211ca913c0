import { Type } from "typebox";
import { diagnose } from "../../db/doctor/diagnose.ts";
import type { Finding } from "../../db/doctor/finding.ts";
import type { TypedApp } from "../../http/recipient-routes.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { declareAction } from "../actions.ts";
import { maskPause } from "../masks.ts";
import type { Attention, Health } from "../shapes.ts";
import { sqlText } from "../sql-text.ts";
import { Name } from "./inputs.ts";

export function declareHealthRoutes(app: TypedApp, runtime: Runtime): void {
  const { db, settings } = runtime;
  app.get("/health", async (): Promise<Health> => {
    const [{ health }] = await db.sqlFor("console")<[{ health: Health }]>`select pgbell.console_health() as health`;
    return health;
  });

  app.get("/attention", async (): Promise<Attention> => {
    const [{ found }] = await db.sqlFor("console")<[{ found: Attention }]>`select pgbell.console_attention() as found`;
    return { ...found, pauses: found.pauses.map(maskPause) };
  });

  declareAction(app, runtime, {
    route: "DELETE /pauses",
    body: Type.Object({ channel: Name, scope: Type.Enum(["account", "address"]) }),
    statement: ({ channel, scope }) =>
      sqlText`select pgbell.resume_deliveries(${channel}, ${JSON.stringify({ scope })})`,
    logged: ["Ended a pause", "channel", "scope"],
  });

  // The doctor opens connections of its own, so those who ask at the same time share one run.
  let running: Promise<Finding[]> | undefined;
  app.get("/doctor", (): Promise<Finding[]> => {
    running ??= diagnose(settings).finally(() => {
      running = undefined;
    });
    return running;
  });
}
