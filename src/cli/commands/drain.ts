import type { Env } from "../../config/env.ts";
import { readAppSettings } from "../../config/server.ts";
import { createApp } from "../../server/app.ts";
import { registerRoutes } from "../../server/features.ts";
import { createNode } from "../../server/node.ts";
import { findUnknownSettings, refuseMistakes } from "../../server/unknown-settings.ts";
import { parseCommandLine } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";
import { untilSignalled } from "../run-server.ts";

export const help = `Usage: pgbell drain [--seconds N]

Does what is due (deliveries, watches, schedules and upkeep) until nothing is, and prints {"sent", "remaining"}.
It is for cron, where no node stays up. Give it a node's settings, with PGBELL_NOTIFICATIONS_MODULE if the app has definitions.

  --seconds N   How long it may take; 20 by default.`;

export async function run(args: string[], ownEnv: Env): Promise<void> {
  const { values } = parseCommandLine(args, { seconds: { type: "string" } }, 0);
  refuseMistakes(findUnknownSettings(ownEnv));
  const env = withDevDefaults(ownEnv);
  const app = createApp(readAppSettings(env, "warn"), process.stderr);
  const node = await createNode(env, app.log, { background: false });
  void untilSignalled().then(node.stop);
  try {
    // It answers no request, and so needs no setting for tokens.
    await registerRoutes(app, node, { identify: () => null });
    await node.start();
    const seconds = values.seconds === undefined ? undefined : Number(values.seconds);
    console.log(JSON.stringify(await node.drain({ seconds })));
  } finally {
    await app.close();
  }
}
