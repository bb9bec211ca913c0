import { readDatabaseSettings, readTableSchema } from "../../config/database.ts";
import { type Env, readText } from "../../config/env.ts";
import { withClient } from "../../db/connect.ts";
import { emptyState } from "../../db/migrator/inspect.ts";
import { migrate, readPlan } from "../../db/migrator/migrate.ts";
import { planMigration, printPlan } from "../../db/migrator/plan.ts";
import { ID_TYPES } from "../../db/migrator/sources.ts";
import { parseCommandLine, usageError } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";

export const help = `Usage: pgbell migrate [--id-type text|bigint|uuid] [--print]

Installs, upgrades or repairs pgbell in DATABASE_URL. On a current database it does nothing.

  --id-type T   The type of notifiable_id, so that it can be a foreign key. Changing it rewrites the table.
  --print       Only print the SQL. Without DATABASE_URL, that of a new installation.`;

export async function run(args: string[], ownEnv: Env): Promise<void> {
  const { values } = parseCommandLine(args, { "id-type": { type: "string" }, print: { type: "boolean" } }, 0);
  const idType = ID_TYPES.find((type) => type === values["id-type"]?.toLowerCase());
  if (values["id-type"] !== undefined && !idType) throw usageError(`--id-type must be one of ${ID_TYPES.join(", ")}.`);
  const env = values.print ? ownEnv : withDevDefaults(ownEnv);
  const options = { idType, tableSchema: readTableSchema(env) };

  if (values.print && readText(env, "DATABASE_URL") === undefined) {
    return console.log(printPlan(planMigration(emptyState(options.tableSchema), options)));
  }
  await withClient(readDatabaseSettings(env).url, async (sql) => {
    if (values.print) return console.log(printPlan(await readPlan(sql, options)));
    console.log([...(await migrate(sql, options)), "The database is up to date."].join("\n"));
  });
}
