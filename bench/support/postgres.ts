import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, chownSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { postgresAccount } from "../../src/db/embedded/account.ts";
import { freePort } from "../../src/db/embedded/postgres.ts";

const SETTINGS = "shared_buffers = 1GB\nmax_wal_size = 8GB\ncheckpoint_timeout = 1h\nmax_connections = 200";

export function program(name: string): string {
  try {
    return join(execFileSync("pg_config", ["--bindir"], { encoding: "utf8" }).trim(), name);
  } catch (cause) {
    throw new Error("The benchmark needs Postgres's programs and pg_config. On Debian, install postgresql.", { cause });
  }
}

/** The system's Postgres, as production would run it: durable, and with default settings but for room to work. */
export async function startPostgres(): Promise<{ url: string; stop(): void }> {
  const account = postgresAccount();
  const home = mkdtempSync(join(tmpdir(), "pgbell-bench-"));
  if (account.uid && account.gid) chownSync(home, account.uid, account.gid);
  const run = (name: string, ...args: string[]): void =>
    void execFileSync(program(name), ["-D", "data", ...args], {
      ...account,
      cwd: home,
      stdio: ["ignore", "ignore", "inherit"],
    });
  const [password, port] = [randomBytes(12).toString("hex"), await freePort()];
  writeFileSync(join(home, "password"), password);
  // With SCRAM, signing in 32 writers would take a noticeable part of a round.
  run("initdb", "-U", "postgres", "--auth=md5", "--pwfile=password", "--encoding=UTF8", "--locale=C");
  appendFileSync(join(home, "data/postgresql.conf"), `${SETTINGS}\nport = ${port}\nunix_socket_directories = ''\n`);
  run("pg_ctl", "-l", "log", "start");
  const stop = (): void => {
    process.off("exit", stop);
    run("pg_ctl", "-m", "immediate", "stop");
    rmSync(home, { recursive: true });
  };
  process.on("exit", stop);
  return { url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`, stop };
}
