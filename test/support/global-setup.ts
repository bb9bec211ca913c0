import { execFileSync } from "node:child_process";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { GenericContainer, getContainerRuntimeClient, Wait } from "testcontainers";
import { withClient } from "../../src/db/connect.ts";
import { startEmbeddedPostgres } from "../../src/db/embedded/postgres.ts";
import { migrate } from "../../src/db/migrator/migrate.ts";
import { missingPackages, postgresFolder } from "./installed-programs.ts";
import { LEFT_TO_TEST_ALL } from "./left-to-test-all.ts";

const settings = {
  max_connections: "500",
  max_prepared_transactions: "10",
  fsync: "off",
  wal_level: "minimal",
  max_wal_senders: "0",
  full_page_writes: "off",
};

async function startContainer() {
  const container = await new GenericContainer("postgres:17-alpine")
    .withEnvironment({ POSTGRES_PASSWORD: "test" })
    .withCommand(Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]))
    .withExposedPorts(5432)
    .withWaitStrategy(Wait.forLogMessage(/ready to accept connections/, 2))
    .start();
  const url = `postgres://postgres:test@${container.getHost()}:${container.getMappedPort(5432)}/postgres`;
  return { url, stop: () => container.stop() };
}

/** `binaries` is the folder of an installed Postgres. Without it, the embedded one runs. */
async function startLocal(binaries) {
  const home = mkdtempSync(join(tmpdir(), "pgbell-test-"));
  chmodSync(home, 0o755);
  const postgres = await startEmbeddedPostgres({ home, binaries, password: "test", throwaway: true, settings });
  return { url: postgres.url, stop: () => postgres.stop().then(() => rmSync(home, { recursive: true })) };
}

async function startPostgres(binaries) {
  if (process.env.TEST_DATABASE_URL) return { url: process.env.TEST_DATABASE_URL, stop: async () => {} };
  const docker = await getContainerRuntimeClient().catch(() => undefined);
  return docker ? startContainer() : startLocal(binaries);
}

function requirePrograms() {
  const missing = missingPackages().join(" ");
  if (!missing) return;
  console.error(`Not all tests can run, since these are missing: ${missing}.
On Debian, run: sudo apt-get install ${missing}
Elsewhere, install their like. \`npm test\` runs the tests that need only Node.`);
  process.exit(1);
}

/** Builds the package, starts one Postgres, and migrates the template that every test file clones. */
export default async function setup(project) {
  const { mode } = project.vite.config;
  if (mode === "all") requirePrograms();
  if (mode === "node-only") {
    console.log(`Left to "npm run test:all": ${LEFT_TO_TEST_ALL.join(", ")}`);
  }
  execFileSync(process.execPath, ["scripts/build.mjs", "--if-stale"], { stdio: "inherit" });
  const postgres = await startPostgres(mode === "all" ? postgresFolder() : undefined);
  await withClient(postgres.url, async (sql) => {
    // Tests open thousands of connections. From Postgres 16 on, each can be spared 4096 rounds of hashing.
    await sql.unsafe(`select set_config(name, '1', true) from pg_settings where name = 'scram_iterations';
      create role app login password 'app'`);
    await sql`create database migrated owner app`;
  });
  const template = Object.assign(new URL(postgres.url), { username: "app", password: "app", pathname: "migrated" });
  await withClient(template.href, (sql) => migrate(sql, {}));
  project.provide("adminUrl", postgres.url);
  return postgres.stop;
}
