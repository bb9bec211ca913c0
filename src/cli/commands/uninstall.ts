import { readDatabaseSettings } from "../../config/database.ts";
import type { Env } from "../../config/env.ts";
import { withClient } from "../../db/connect.ts";
import { uninstall } from "../../db/migrator/uninstall.ts";
import { parseCommandLine } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";

export const help = `Usage: pgbell uninstall [--force]

Drops the triggers and the schema pgbell, with its batches, addresses, preferences and deliveries.
The table notifications and its rows stay, and can still be written to. Stop the nodes first.

  --force   Go ahead though that loses data. Without it, the command says what would be lost, and removes nothing.`;

export async function run(args: string[], env: Env): Promise<void> {
  const { values } = parseCommandLine(args, { force: { type: "boolean" } }, 0);
  const removed = await withClient(readDatabaseSettings(withDevDefaults(env)).url, (sql) => uninstall(sql, values));
  console.log(
    removed ? "pgbell is removed. The table notifications and its rows are kept." : "pgbell is not installed.",
  );
}
