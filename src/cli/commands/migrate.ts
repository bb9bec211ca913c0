import { databaseUrlSetting, readDatabaseSettings, readTableSchema } from "../../config/database.ts";
import type { Env } from "../../config/env.ts";
import { readTableTimeZone } from "../../config/time-zone.ts";
import { withClient } from "../../db/connect.ts";
import { emptyState } from "../../db/migrator/inspect.ts";
import { describePlan, migrate, readPlan } from "../../db/migrator/migrate.ts";
import { type Plan, planMigration, printPlan } from "../../db/migrator/plan.ts";
import { findSchemaMismatch } from "../../db/prisma-schema.ts";
import { loadNotifications, storeDefinitions } from "../../server/definitions.ts";
import { findUnknownSettings, refuseMistakes } from "../../server/unknown-settings.ts";
import { parseCommandLine } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";
import { parseIdType } from "../id-type.ts";

export const help = `Usage: pgbell migrate [--adopt] [--expose a,b] [--id-type text|bigint|uuid] [--print]

Installs, upgrades or repairs pgbell in DATABASE_URL. On a current database it does nothing.
With PGBELL_NOTIFICATIONS_MODULE, it also writes the rules of the app's definitions.

  --adopt       Take over an existing table, such as Laravel's. It adds columns, defaults, triggers and indexes, and
                changes no type and no value. Times without a zone are read in PGBELL_TABLE_TIME_ZONE (UTC).
  --expose a,b  Show these columns to recipients. Those that a table had before its adoption are hidden until then.
  --id-type T   The type of notifiable_id, so that it can be a foreign key. Changing it rewrites the table.
  --print       Only print the SQL. Without DATABASE_URL, that of a new installation.`;

const OPTIONS = {
  adopt: { type: "boolean" },
  expose: { type: "string", multiple: true },
  "id-type": { type: "string" },
  print: { type: "boolean" },
} as const;

function announce(plan: Plan): void {
  for (const line of [...describePlan(plan), ...plan.notes.map((note) => `Note: ${note}`)]) console.log(line);
}

export async function run(args: string[], ownEnv: Env): Promise<void> {
  const { values } = parseCommandLine(args, OPTIONS, 0);
  refuseMistakes(findUnknownSettings(ownEnv));
  const { adopt, print } = values;
  const idType = parseIdType(values["id-type"]);
  const expose = values.expose?.flatMap((list) => list.split(",").map((name) => name.trim())).filter(Boolean);
  const readsDatabase = !print || adopt || expose || databaseUrlSetting(ownEnv) !== undefined;
  const env = readsDatabase ? withDevDefaults(ownEnv) : ownEnv;
  const options = { adopt, expose, idType, tableSchema: readTableSchema(env), timeZone: readTableTimeZone(env) };

  if (!readsDatabase) return console.log(printPlan(planMigration(emptyState(options.tableSchema), options)));
  const { url } = readDatabaseSettings(env);
  const notifications = print ? undefined : await loadNotifications(env);
  await withClient(url, async (sql) => {
    const plan = await readPlan(sql, options);
    const mismatch = findSchemaMismatch(url, plan.tableSchema);
    if (mismatch) console.warn(`Warning: ${mismatch.message} ${mismatch.remedy}`);
    if (print) return console.log(printPlan(plan));
    await migrate(sql, options, announce);
    if (notifications) await storeDefinitions(sql, notifications);
    console.log("The database is up to date.");
  });
}
