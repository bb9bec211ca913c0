import type { NodeSettings } from "../../config/node.ts";
import { messageOf, PgbellError } from "../../shared/errors.ts";
import { describeServer, openClient, type ServerFacts, type Sql } from "../connect.ts";
import { inspect } from "../migrator/inspect.ts";
import { findSchemaMismatch } from "../prisma-schema.ts";
import { checkDescriptors } from "./descriptors.ts";
import { type Check, type Finding, fail, warn } from "./finding.ts";
import { checkLogSize, checkSchema, checkTriggers } from "./installation.ts";
import { checkPauses } from "./pauses.ts";
import { checkExposure, checkPrivileges, checkRowSecurity } from "./rights.ts";
import { checkDuplicateKeys, checkRecipientTypes, checkSoftDeletion, checkTenantColumn } from "./rows.ts";
import { checkNotify, checkPooler, checkStandby, checkVersion } from "./server.ts";
import { checkWatches } from "./watches.ts";

type DoctorSettings = Pick<NodeSettings, "database" | "retentionSeconds" | "maxSockets" | "tokens">;

/** Further checks of a database whose schema is current. */
type MoreChecks = Partial<Record<Check, (sql: Sql) => Promise<Finding | undefined>>>;

const QUERY_TIMEOUT_SECONDS = 10;

function failureOf(check: Check, error: unknown): Finding {
  return error instanceof PgbellError
    ? fail(check, error.message, error.hint)
    : fail(check, `It could not be checked: ${messageOf(error)}.`, "Mend the other failures first, and check again.");
}

async function checkDatabase(
  sql: Sql,
  server: ServerFacts,
  settings: DoctorSettings,
  more: MoreChecks,
): Promise<Finding[]> {
  const findings = [checkVersion(server), checkStandby(server)];
  // Every other check would fail for the same reason.
  if (findings.some(({ level }) => level === "fail")) return findings;
  const run = async (check: Check, work: () => Promise<Finding | undefined>): Promise<void> => {
    const finding = await work().catch((error: unknown) => failureOf(check, error));
    if (finding) findings.push(finding);
  };
  const { database, retentionSeconds } = settings;
  findings.push(checkPooler(server, database));
  await run("notify", () => checkNotify(sql, database));
  await run("privileges", () => checkPrivileges(sql));
  try {
    const state = await inspect(sql, database.tableSchema);
    await run("schema", async () => checkSchema(state));
    const mismatch = findSchemaMismatch(database.url, state.tableSchema);
    if (mismatch) findings.push(warn("table_schema", mismatch.message, mismatch.remedy));
    if (!state.installation) return findings;
    findings.push(checkTriggers(state));
    await run("exposure", () => checkExposure(sql, state.tableSchema));
    await run("row_security", () => checkRowSecurity(sql));
    await run("log_size", () => checkLogSize(sql, retentionSeconds));
    await run("soft_deletes", async () => checkSoftDeletion(state));
    // These need the table and the functions as this version makes them.
    if (findings.some(({ check, level }) => check === "schema" && level === "fail")) return findings;
    await run("dedupe_keys", () => checkDuplicateKeys(sql, state));
    await run("tenant_column", () => checkTenantColumn(sql, state));
    await run("recipients", () => checkRecipientTypes(sql, state, settings.tokens.notifiableType));
    await run("watches", () => checkWatches(sql));
    await run("pauses", () => checkPauses(sql));
    for (const [check, work] of Object.entries(more)) await run(check as Check, () => work(sql));
  } catch (error) {
    findings.push(failureOf("schema", error));
  }
  return findings;
}

/** Checks the database and this machine, on connections of its own. It changes nothing, and never throws. */
export async function diagnose(settings: DoctorSettings, more: MoreChecks = {}): Promise<Finding[]> {
  const local = [await checkDescriptors(settings.maxSockets)];
  let sql: Sql | undefined;
  try {
    sql = openClient(settings.database.url, { query_timeout: QUERY_TIMEOUT_SECONDS });
    return [...(await checkDatabase(sql, await describeServer(sql), settings, more)), ...local];
  } catch (error) {
    return [failureOf("connection", error), ...local];
  } finally {
    await sql?.end({ timeout: 0 });
  }
}
