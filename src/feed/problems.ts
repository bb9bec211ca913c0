import postgres from "postgres";
import { databaseUnavailable } from "../db/database.ts";
import { isPassingFault, isReadOnly, isRefusal } from "../db/faults.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";

export function feedStalled(ms: number): PgbellError {
  return new PgbellError("feed_stalled", `New connections have not been served for ${Math.floor(ms / 1000)} s.`, {
    hint: "Look for a lock on the table notifications, or an overloaded database.",
    status: 503,
  });
}

export function tableMissing(): PgbellError {
  return new PgbellError(
    "feed_broken",
    "The table notifications or one of its pgbell triggers is missing or disabled.",
    {
      hint: "Run `pgbell migrate` to repair it. If a tool has made the table anew, as `artisan migrate:fresh` does, adopt it again with `pgbell migrate --adopt`.",
      status: 503,
    },
  );
}

function feedBroken(message: string, cause?: unknown): PgbellError {
  return new PgbellError("feed_broken", message, { hint: "Run `pgbell migrate` to repair it.", status: 503, cause });
}

/** Whatever failed a read of the feed, as `/readyz` tells it. */
export function toProblem(error: unknown): PgbellError {
  if (error instanceof PgbellError) return error;
  if (error instanceof postgres.PostgresError && error.detail === "schema_too_new")
    return new PgbellError(error.detail, error.message, { hint: error.hint ?? "", status: 503 });
  if (isReadOnly(error)) {
    return new PgbellError("database_unavailable", "The database is a standby, or read-only.", {
      hint: "Promote it, or point DATABASE_URL at the primary.",
      status: 503,
      cause: error,
    });
  }
  if (isPassingFault(error) || isRefusal(error)) return databaseUnavailable(error);
  return feedBroken(`The feed cannot be read: ${messageOf(error)}.`, error);
}
