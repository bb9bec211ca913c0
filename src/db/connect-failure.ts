import { type Connection, describeConnection } from "../config/connection/read.ts";
import { codeOf, messageOf, PgbellError } from "../shared/errors.ts";
import { isPassingFault } from "./faults.ts";

const CERTIFICATE_FAULT = /CERT|CRL|UNABLE_TO_VERIFY/;

function reasonOf(connection: Connection, cause: unknown): string {
  const code = codeOf(cause);
  if (connection.mayExposePassword) return code ?? "no reason can be shown";
  if (code === "CONNECT_TIMEOUT") return "it did not answer within connect_timeout";
  // That is how the driver reports that the last host of a list was a standby too.
  if (code === "CONNECTION_DESTROYED" && connection.isList) return "no host that answered is the primary";
  return messageOf(cause);
}

function remedyFor(connection: Connection, cause: unknown): string {
  if (connection.mayExposePassword) {
    return "No more is shown, since part of the password may have been misread. Percent-encode or quote its special characters, and check the rest of the string.";
  }
  if (isPassingFault(cause))
    return "Check that Postgres is running, and that DATABASE_URL has the right host and port.";
  if (codeOf(cause) === "42704")
    return "Correct or remove that parameter in DATABASE_URL; see docs/reference/connecting.md.";
  if (CERTIFICATE_FAULT.test(codeOf(cause) ?? "")) {
    return "Set sslrootcert to the certificate of the server's authority, and use the host name that the server's certificate has.";
  }
  return "Check the user, password, database name and sslmode in DATABASE_URL.";
}

export function explainConnectFailure(connection: Connection, cause: unknown): PgbellError {
  if (cause instanceof PgbellError) return cause;
  const [place, reason] = [describeConnection(connection), reasonOf(connection, cause)];
  const details = { hint: remedyFor(connection, cause), cause: connection.mayExposePassword ? undefined : cause };
  return isPassingFault(cause)
    ? new PgbellError("database_unreachable", `Cannot reach the database ${place}: ${reason}.`, {
        ...details,
        status: 503,
      })
    : new PgbellError("database_refused", `The database ${place} refused the connection: ${reason}.`, {
        ...details,
        status: 500,
      });
}
