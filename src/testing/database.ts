import { randomBytes } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { withDatabase } from "../config/connection/syntax.ts";
import { withClient } from "../db/connect.ts";
import { startEmbeddedPostgres } from "../db/embedded/postgres.ts";
import { migrate } from "../db/migrator/migrate.ts";
import type { IdType } from "../db/migrator/sources.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";

export interface TestDatabaseOptions {
  /** A Postgres on which to create the database. The database that it names is left alone. Embedded by default. */
  serverUrl?: string;
  /** The type of `notifiable_id`. */
  idType?: IdType;
  /** Runs the app's own migrations on the new database: before pgbell is installed, or after if they fail without it. */
  migrate?(url: string): unknown;
}

export interface TestDatabase {
  url: string;
  /** Deletes it. */
  close(): Promise<void>;
}

async function createEmbedded(): Promise<TestDatabase> {
  const home = mkdtempSync(join(tmpdir(), "pgbell-testing-"));
  const remove = (): void => rmSync(home, { recursive: true, force: true });
  // Under root, Postgres runs as another account.
  chmodSync(home, 0o755);
  try {
    const postgres = await startEmbeddedPostgres({ home, password: randomBytes(16).toString("hex"), throwaway: true });
    return { url: postgres.url, close: () => postgres.stop().then(remove) };
  } catch (error) {
    remove();
    throw error;
  }
}

async function createOn(serverUrl: string): Promise<TestDatabase> {
  const name = `pgbell_test_${randomBytes(6).toString("hex")}`;
  const url = withDatabase(serverUrl, name);
  await withClient(serverUrl, (sql) => sql`create database ${sql(name)} template template0`);
  return {
    url,
    async close() {
      await withClient(serverUrl, (sql) => sql`drop database if exists ${sql(name)} with (force)`);
    },
  };
}

const DROP_ALL = `do $$
  declare
    name text;
  begin
    for name in select nspname from pg_namespace where nspname !~ '^(pg_|information_schema$)' loop
      execute format('drop schema if exists %I cascade', name);
    end loop;
    create schema public;
  end $$`;

/** An app's migrations either make the table `notifications`, or need it and pgbell's functions. Only running them tells. */
async function migrateBoth(url: string, options: TestDatabaseOptions): Promise<void> {
  const install = (): Promise<unknown> => withClient(url, (sql) => migrate(sql, { idType: options.idType }));
  const migrateApp = async (): Promise<unknown> => options.migrate?.(url);
  await migrateApp().then(install, async (before: unknown) => {
    await withClient(url, (sql) => sql.unsafe(DROP_ALL));
    await install();
    await migrateApp().catch((after: unknown) => {
      if (messageOf(before) === messageOf(after)) throw after;
      throw new PgbellError(
        "migrate_failed",
        `\`migrate\` fails without pgbell (${messageOf(before)}), and with it (${messageOf(after)}).`,
        {
          hint: "Correct the app's migrations. If they make the table and also call pgbell, make it with IF NOT EXISTS.",
          cause: new AggregateError([before, after]),
        },
      );
    });
  });
}

/** A new database with pgbell installed, and what `migrate` adds. */
export async function createTestDatabase(options: TestDatabaseOptions = {}): Promise<TestDatabase> {
  const database = await (options.serverUrl ? createOn(options.serverUrl) : createEmbedded());
  await migrateBoth(database.url, options).catch(async (error: unknown) => {
    await database.close();
    throw error;
  });
  return database;
}
