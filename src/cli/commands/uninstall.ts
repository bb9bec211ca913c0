import { readDatabaseSettings } from "../../config/database.ts";
import type { Env } from "../../config/env.ts";
import { withClient } from "../../db/connect.ts";
import { uninstall } from "../../db/migrator/uninstall.ts";
import { parseCommandLine } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";

export const help = `Usage: pgbell uninstall

Drops the triggers and the schema pgbell, with its batches, addresses, preferences and deliveries.
The table notifications and its rows stay, and can still be written to. Stop the nodes first.`;

export async function run(args: string[], env: Env): Promise<void> {
  parseCommandLine(args, {}, 0);
  const removed = await withClient(readDatabaseSettings(withDevDefaults(env)).url, uninstall);
  console.log(
    removed ? "pgbell is removed. The table notifications and its rows are kept." : "pgbell is not installed.",
  );
}
