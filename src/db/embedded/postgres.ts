import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import {
  chownSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { PgbellError } from "../../shared/errors.ts";
import { packagePath } from "../../shared/package-path.ts";
import { pause } from "../../shared/timers.ts";
import { type Account, postgresAccount } from "./account.ts";
import { postgresBinaries } from "./binaries.ts";
import { isRunning, isSuccessorReady, readPidFile } from "./pid-file.ts";

const POLL_MS = 25;
const PREVIOUS_RUN_PATIENCE_MS = 5000;

interface EmbeddedOptions {
  /** A folder for the data and the log, whose parent the Postgres account can enter. */
  home: string;
  /** The folder of `initdb` and `postgres`, in place of the packaged ones. */
  binaries?: string;
  /** Of the superuser `postgres`; it takes effect when the data are first made. */
  password: string;
  /** Used if it is free. */
  preferredPort?: number | undefined;
  /** For a throwaway database: nothing is flushed to disk. */
  throwaway?: boolean;
  settings?: Readonly<Record<string, string>>;
}

export interface EmbeddedPostgres {
  url: string;
  /** Settles when Postgres has ended, for whatever reason. */
  ended: Promise<void>;
  stop(): Promise<void>;
}

export async function freePort(preferred = 0): Promise<number> {
  const server = createServer().listen(preferred, "127.0.0.1");
  const listening = await once(server, "listening").catch(() => undefined);
  if (!listening) return freePort();
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

function failed(what: string, output: string): PgbellError {
  const cause = output.trim().split("\n").slice(-2).join(" ");
  return new PgbellError("embedded_postgres_failed", `The embedded Postgres ${what}: ${cause}`, {
    hint: "Mend that, or set DATABASE_URL to a Postgres of your own.",
  });
}

/** Locale variables that name a locale which is not installed would stop Postgres. */
const postgresEnv = (): NodeJS.ProcessEnv => ({ ...process.env, LC_ALL: "C" });

function giveTo({ uid, gid }: Account, path: string): void {
  if (uid !== undefined && gid !== undefined) chownSync(path, uid, gid);
}

/** Works in a draft folder, so that an interrupted first start leaves nothing half made. */
function createData(binaries: string, account: Account, { home, password, throwaway }: EmbeddedOptions): void {
  const draft = join(home, "data.new");
  const passwordFile = join(home, "password");
  rmSync(draft, { recursive: true, force: true });
  writeFileSync(passwordFile, password, { mode: 0o600 });
  giveTo(account, passwordFile);
  const login = ["--username=postgres", `--pwfile=${passwordFile}`, "--auth=scram-sha-256"];
  const args = ["-D", draft, ...login, "--encoding=UTF8", "--locale=C", ...(throwaway ? ["--no-sync"] : [])];
  const initdb = spawnSync(join(binaries, "initdb"), args, {
    ...account,
    cwd: home,
    env: postgresEnv(),
    encoding: "utf8",
  });
  rmSync(passwordFile);
  if (initdb.status !== 0) throw failed("could not be set up", initdb.error?.message ?? initdb.stderr);
  renameSync(draft, join(home, "data"));
}

/** Starts a Postgres on loopback that ends with this process, even if this process is killed. */
export async function startEmbeddedPostgres(options: EmbeddedOptions): Promise<EmbeddedPostgres> {
  const { home, password, throwaway } = options;
  const account = postgresAccount();
  const data = join(home, "data");
  mkdirSync(home, { recursive: true });
  giveTo(account, home);
  const binaries = options.binaries ?? postgresBinaries(account, home);
  if (!existsSync(data)) createData(binaries, account, options);
  // After a kill, the previous Postgres may still be shutting down. If it stays, the new one says so and ends.
  for (let waited = 0; isRunning(data) && waited < PREVIOUS_RUN_PATIENCE_MS; waited += POLL_MS) await pause(POLL_MS);
  const previous = readPidFile(data);

  const port = await freePort(options.preferredPort);
  const settings = {
    port,
    listen_addresses: "127.0.0.1",
    unix_socket_directories: "",
    fsync: throwaway ? "off" : "on",
    ...options.settings,
  };
  const args = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
  const logFile = join(home, "postgres.log");
  const log = openSync(logFile, "w", 0o600);
  const command = [join(binaries, "postgres"), "-D", data, ...args];
  const watchdog = spawn(
    process.execPath,
    [packagePath("dist/db/embedded/watchdog.js"), JSON.stringify(account), ...command],
    // In a process group of its own, so that Ctrl-C reaches the node first and Postgres goes last.
    { cwd: home, env: postgresEnv(), stdio: ["pipe", log, log], detached: true },
  );
  closeSync(log);
  const ended = once(watchdog, "exit").then(() => undefined);

  while (!isSuccessorReady(data, previous)) {
    const hasEnded = watchdog.exitCode !== null || watchdog.signalCode !== null;
    if (hasEnded && previous && isRunning(data)) {
      const message = `The Postgres in ${home} is running already, as process ${previous.pid}.`;
      const hint = "Use the `pgbell dev` that started it, or stop that one first.";
      throw new PgbellError("already_running", message, { hint });
    }
    if (hasEnded) throw failed("did not start", readFileSync(logFile, "utf8"));
    await pause(POLL_MS);
  }
  return {
    url: `postgres://postgres:${password}@127.0.0.1:${port}/postgres`,
    ended,
    stop() {
      watchdog.stdin?.destroy();
      return ended;
    },
  };
}
