import postgres from "postgres";
import { codeOf, PgbellError } from "../shared/errors.ts";

const PASSING_SQL_STATE = /^(08|53|57P|55P03|40001|40P01|57014)/;
const PASSING_DRIVER_CODE = /^(E[A-Z_]+|CONNECT(ION)?_\w+|QUEUE_TIMEOUT|QUERY_TIMEOUT|CANCEL_UNANSWERED)$/;
const CONFLICT = /^(55P03|40001|40P01)$/;
/** What the server does to a statement, wherever it happens to be: a cancel, a shutdown, a lock, a full disk. */
const SERVERS_DOING = /^(57|55P03|40001|40P01|53[12]00)/;
/** A line of an error's context that names a trigger function other than pgbell's. Its other words are translated. */
const USERS_TRIGGER = /^(?!.*pgbell\.)[^"\n]{0,30}PL\/\w+.*\(\)/m;
const OWN_FUNCTION = /^.*pgbell\.(?!(authorize|may_follow|on_action|on_presence|route_for|should_deliver)\()/;

/** Whether a trigger or hook of the user's has failed. Its SQLSTATE then says nothing about the database. */
export function isUsersFault(error: unknown): error is postgres.PostgresError {
  if (!(error instanceof postgres.PostgresError) || error.severity === "FATAL") return false;
  const { code, where = "" } = error;
  if (isRaised(error)) return !/^PB[45]\d\d$/.test(code) && !OWN_FUNCTION.test(where);
  return USERS_TRIGGER.test(where) && !SERVERS_DOING.test(code);
}

/** Whether a RAISE statement made the error. */
export function isRaised(error: postgres.PostgresError): boolean {
  return error.routine === "exec_stmt_raise";
}

/** Whether the statement was rolled back because of another transaction, and can be run again at once. */
export function isConflict(error: unknown): boolean {
  return error instanceof postgres.PostgresError && CONFLICT.test(error.code) && !isUsersFault(error);
}

/** Whether the server is a standby, or read-only. A standby refuses even to plan a read of the log, which is unlogged. */
export function isReadOnly(error: unknown): boolean {
  if (!(error instanceof postgres.PostgresError)) return false;
  return error.code === "25006" || (error.code === "0A000" && error.routine === "get_relation_info");
}

/** Whether the same query may well succeed later: the link, the server's state or a lock was at fault. */
export function isPassingFault(error: unknown): boolean {
  if (error instanceof PgbellError) return error.status === 503;
  const code = codeOf(error) ?? "";
  if (error instanceof postgres.PostgresError)
    return (PASSING_SQL_STATE.test(code) || isReadOnly(error)) && !isUsersFault(error);
  return PASSING_DRIVER_CODE.test(code) && !code.startsWith("ERR_");
}

/** Whether the link no longer answers, though it has not closed. A query that is only slow still heeds its cancel. */
export function isSilence(error: unknown): boolean {
  return codeOf(error) === "CANCEL_UNANSWERED" || (error instanceof Error && isSilence(error.cause));
}

/** Whether the server turns every connection away: a changed password, or a database dropped for a restore. */
export function isRefusal(error: unknown): boolean {
  return error instanceof postgres.PostgresError && error.severity === "FATAL";
}
