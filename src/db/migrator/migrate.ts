import postgres from "postgres";
import { codeOf, PgbellError } from "../../shared/errors.ts";
import type { Sql } from "../connect.ts";
import { isPassingFault } from "../faults.ts";
import { inspect } from "./inspect.ts";
import { runGivingWay, withMigrationLock } from "./locks.ts";
import { type MigrateOptions, type Plan, planMigration } from "./plan.ts";
import { runWithoutTimeouts } from "./session.ts";
import type { Step } from "./sources.ts";

const WRONG_IDS = "Correct or delete the rows whose notifiable_id is not of that type.";
const HINTS: Readonly<Record<string, string>> = {
  "42501": "Migrate as the owner of the database, or as a role that may create schemas and owns the table.",
  "42P06": "A schema named pgbell exists that pgbell did not make. Rename or drop it.",
  "22P02": WRONG_IDS,
  "22003": WRONG_IDS,
  "23505":
    "Some recipient has two rows with one dedupe_key. Clear or change one, and migrate again; `pgbell doctor` gives the SQL.",
  "57014": "The statement was cancelled. Run migrate again, which resumes the work.",
};

export function explainMigrationFailure(cause: unknown): never {
  if (!(cause instanceof postgres.PostgresError) || (isPassingFault(cause) && !HINTS[cause.code])) throw cause;
  throw new PgbellError("migration_failed", `Changing the schema failed: ${cause.message.replace(/\.$/, "")}.`, {
    hint:
      HINTS[cause.code] ??
      (cause.code.startsWith("PB") ? cause.hint : undefined) ??
      "`pgbell migrate --print` shows the SQL.",
    status: 500,
    cause,
  });
}

export async function readPlan(sql: Sql, options: MigrateOptions): Promise<Plan> {
  return planMigration(await inspect(sql, options.tableSchema).catch(explainMigrationFailure), options);
}

export const describePlan = (plan: Plan): string[] =>
  [...plan.steps, ...plan.followUps.flat(), ...plan.concurrentSteps].map((step) => step.description);

/** A unique index that meets duplicates, or any that meets a value too large, does not keep the others from being built. */
async function runConcurrentSteps(sql: Sql, steps: Step[]): Promise<void> {
  const failures: unknown[] = [];
  for (const step of steps) {
    try {
      await runWithoutTimeouts(sql, step.sql);
    } catch (error) {
      if (!step.undo || !["23505", "54000"].includes(codeOf(error) ?? "")) throw error;
      failures.push(error);
      await runWithoutTimeouts(sql, step.undo);
    }
  }
  if (failures.length > 0) throw failures[0];
}

/**
 * Installs, upgrades or repairs, and returns what it did; `announce` hears the plan before it runs. On a current
 * database it takes no lock and runs no DDL.
 */
export async function migrate(sql: Sql, options: MigrateOptions, announce?: (plan: Plan) => void): Promise<string[]> {
  if (describePlan(await readPlan(sql, options)).length === 0) return [];
  return withMigrationLock(sql, async () => {
    const plan = await readPlan(sql, options);
    announce?.(plan);
    for (const steps of [plan.steps, ...plan.followUps]) {
      const statements = steps.map((step) => step.sql);
      if (statements.length > 0) await runGivingWay(sql, statements);
    }
    // A table that was just made lacks the indexes whose names were taken.
    if (!options.skipIndexes) await runConcurrentSteps(sql, (await readPlan(sql, options)).concurrentSteps);
    return describePlan(plan);
  }).catch(explainMigrationFailure);
}
