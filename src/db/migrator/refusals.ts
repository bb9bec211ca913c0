import { PgbellError } from "../../errors.ts";
import type { DatabaseState, Table } from "./inspect.ts";
import { hashOf, ID_TYPES, readSqlFolder, SCHEMA_VERSION } from "./sources.ts";

const TIME = ["timestamp with time zone"];
const COLUMN_TYPES: Readonly<Record<string, readonly string[]>> = {
  id: ["uuid"],
  notifiable_type: ["text"],
  notifiable_id: [...ID_TYPES, "integer"],
  type: ["text"],
  data: ["jsonb"],
  read_at: TIME,
  seen_at: TIME,
  clicked_at: TIME,
  archived_at: TIME,
  deliver_at: TIME,
  surfaced_at: TIME,
  expires_at: TIME,
  dedupe_key: ["text"],
  batch_id: ["bigint"],
  via: ["text[]"],
  created_at: TIME,
  updated_at: TIME,
};

function refuse(code: string, message: string, hint: string): never {
  throw new PgbellError(code, message, { hint, status: 500 });
}

function refuseUnusableTable(table: Table, name: string): void {
  const elsewhere = "set PGBELL_TABLE_SCHEMA to give pgbell a table of its own in another schema.";
  if (!table.isTable) refuse("table_foreign", `${name} exists, but is not a table.`, `Rename it, or ${elsewhere}`);
  if (table.partitioned) {
    refuse(
      "table_partitioned",
      `${name} is partitioned or inherited, so some writes would bypass its triggers.`,
      `Use a plain table, or ${elsewhere}`,
    );
  }
  if (table.subscribed) {
    refuse(
      "table_subscribed",
      `${name} is filled by a logical replication subscription, which fires no statement triggers.`,
      "Run pgbell on the publishing database.",
    );
  }
  const misfit = Object.entries(COLUMN_TYPES).find(([column, types]) => !types.includes(table.columns[column] ?? ""));
  if (misfit) {
    const [column] = misfit;
    const found = table.columns[column];
    refuse(
      "table_foreign",
      `${name} was not made by pgbell: its column ${column} is ${found ? `of type ${found}` : "missing"}.`,
      `Run \`pgbell migrate --adopt\` to take it over, or ${elsewhere}`,
    );
  }
}

/** Throws unless this version can bring the database up to date, or run on it as it is. */
export function refuseIncompatible(state: DatabaseState): void {
  const { installation, migrations, table, tableSchema } = state;
  if (installation && installation.oldestCompatibleVersion > SCHEMA_VERSION) {
    refuse(
      "schema_too_new",
      `The schema pgbell has version ${installation.version}, which is too new for this pgbell (version ${SCHEMA_VERSION}).`,
      "Upgrade pgbell.",
    );
  }
  if (installation && installation.tableSchema !== tableSchema && !table?.enabledTriggers.includes("pgbell_insert")) {
    refuse(
      "table_schema_differs",
      `pgbell is installed on ${installation.tableSchema}.notifications, but PGBELL_TABLE_SCHEMA is "${tableSchema}".`,
      "Correct the setting, or move the table first with ALTER TABLE … SET SCHEMA.",
    );
  }
  const edited = readSqlFolder("migrations").find(
    ({ name, text }) => name in migrations && migrations[name] !== hashOf(text),
  );
  if (edited) {
    refuse(
      "migration_changed",
      `The migration ${edited.name} differs from the one that this database ran: the hashes do not match.`,
      "Reinstall the pgbell package; released migrations never change.",
    );
  }
  if (table) refuseUnusableTable(table, `${tableSchema}.notifications`);
}
