import { execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { connect } from "node:net";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";
import { postgresAccount } from "../../../src/db/embedded/account.ts";
import { temporaryFolder } from "../../support/process.ts";
import { until } from "./waiting.ts";

const account = postgresAccount();
const options = { ...account, cwd: "/", env: { PATH: process.env.PATH, LC_ALL: "C" } };
const DEBIAN_POSTGRES = "/usr/lib/postgresql";
const PATH = [...process.env.PATH.split(delimiter), "/usr/sbin", "/usr/local/sbin"];

function find(name, folders) {
  const folder = folders.find((candidate) => candidate && existsSync(join(candidate, name)));
  if (folder) return folder;
  throw new Error(
    `The drills need ${name}, which is not on PATH. Install it: apt-get install postgresql pgbouncer nginx, ` +
      "or brew install postgresql pgbouncer nginx.",
  );
}

/** All of Postgres's programs come from one folder, so that their versions match. */
function postgresFolder() {
  const configured = spawnSync("pg_config", ["--bindir"], { encoding: "utf8" }).stdout?.trim();
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort((a, b) => b - a) : [];
  return find("initdb", [configured, ...PATH, ...versions.map((version) => join(DEBIAN_POSTGRES, version, "bin"))]);
}

let postgresBin;
function pathOf(name) {
  if (!/^(initdb|postgres|pg_)/.test(name)) return join(find(name, PATH), name);
  postgresBin ??= postgresFolder();
  return join(find(name, [postgresBin]), name);
}

/** A temporary folder that the servers' account owns. */
export function serverFolder() {
  const folder = temporaryFolder("pgbell-drill-");
  if (account.uid) chownSync(folder, account.uid, account.gid);
  return folder;
}

export const run = (name, ...args) => promisify(execFile)(pathOf(name), args, options);

export async function accepts(port) {
  const socket = connect(port, "127.0.0.1");
  await once(socket, "connect").finally(() => socket.destroy());
}

/** Starts a server, never as root, and returns the way to signal it and await its end. */
export async function startServer(name, args, isUp) {
  const child = spawn(pathOf(name), args, { ...options, stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  child.stderr.on("data", (text) => {
    log = (log + text).slice(-2000);
  });
  const exited = once(child, "exit");
  const stop = (signal = "SIGTERM") => {
    child.kill(signal);
    return exited;
  };
  await until(isUp).catch(async () => {
    await stop();
    throw new Error(`${name} did not start: ${log}`);
  });
  return stop;
}
