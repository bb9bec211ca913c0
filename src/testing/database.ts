import { randomBytes } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { withDatabase } from "../config/connection/syntax.ts";
import { withClient } from "../db/connect.ts";
import { startEmbeddedPostgres } from "../db/embedded/postgres.ts";
import { migrate } from "../db/migrator/migrate.ts";
import type { IdType } from "../db/migrator/sources.ts";

export interface TestDatabaseOptions {
  /** A Postgres on which to create the database. The database that it names is left alone. Embedded by default. */
  serverUrl?: string;
  /** The type of `notifiable_id`. */
  idType?: IdType;
  /** Runs the app's own migrations on the new database, before pgbell is installed. */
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

/** A new database with pgbell installed, and what `migrate` adds. */
export async function createTestDatabase(options: TestDatabaseOptions = {}): Promise<TestDatabase> {
  const { serverUrl, idType } = options;
  const database = await (serverUrl ? createOn(serverUrl) : createEmbedded());
  try {
    await options.migrate?.(database.url);
    await withClient(database.url, (sql) => migrate(sql, { idType }));
  } catch (error) {
    await database.close();
    throw error;
  }
  return database;
}
