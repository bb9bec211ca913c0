import { type Connection, describeConnection, readConnection } from "../../config/connection/read.ts";
import { databaseUrlSetting, readDatabaseSettings } from "../../config/database.ts";
import type { Env } from "../../config/env.ts";
import { withClient } from "../../db/connect.ts";
import { describePlan, readPlan } from "../../db/migrator/migrate.ts";

/** A database that `dev` was given, as opposed to its embedded one. */
export interface AppDatabase {
  connection: Connection;
  /** Whether this start changes it. */
  isChanged: boolean;
}

/** Shortens a run of like steps, such as the migrations, to its first and a count. */
function abridge(steps: string[]): string[] {
  const kinds = steps.map((step) => step.split(" ", 3).join());
  return steps.flatMap((step, index) => {
    if (kinds[index - 1] === kinds[index]) return [];
    const more = [...kinds.slice(index + 1), ""].findIndex((kind) => kind !== kinds[index]);
    return more > 0 ? `${step}, and ${more} more` : step;
  });
}

/** Says which database is about to be changed, and how, before anything is. */
export async function announceAppDatabase(env: Env): Promise<AppDatabase> {
  const { url, tableSchema } = readDatabaseSettings(env);
  const connection = readConnection(url, env);
  console.log(`Using the database ${describeConnection(connection)}, from ${databaseUrlSetting(env)}.`);
  // The node's own start waits for a database that is down, and explains one that it cannot use.
  const steps = await withClient(url, (sql) => readPlan(sql, { tableSchema })).then(describePlan, () => undefined);
  if (steps === undefined)
    console.log("pgbell will install its schema and the table notifications there, if they are missing.");
  else if (steps.length > 0) console.log(["Installing pgbell into it:", ...abridge(steps)].join("\n  "));
  return { connection, isChanged: steps !== undefined && steps.length > 0 };
}
