import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";

const DEBIAN_POSTGRES = "/usr/lib/postgresql";
const PATH = [...process.env.PATH.split(delimiter), "/usr/sbin", "/usr/local/sbin"];
const CHROMIUMS = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];
const MAC_CHROME = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";

/** Debian's own, which sees Debian's Django whatever comes first in PATH. */
export const PYTHON = "/usr/bin/python3";

export function folderOf(name, folders = PATH) {
  const folder = folders.find((candidate) => candidate && existsSync(join(candidate, name)));
  if (folder) return folder;
  throw new Error(`This test needs ${name}, which is not on PATH. \`npm run test:all\` says how to get it.`);
}

/** All of Postgres's programs come from one folder, so that their versions match. */
export function postgresFolder() {
  const configured = spawnSync("pg_config", ["--bindir"], { encoding: "utf8" }).stdout?.trim();
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort((a, b) => b - a) : [];
  return folderOf("initdb", [configured, ...PATH, ...versions.map((version) => join(DEBIAN_POSTGRES, version, "bin"))]);
}

export function findChromium() {
  const onPath = PATH.flatMap((folder) => CHROMIUMS.map((name) => join(folder, name)));
  const found = process.env.CHROMIUM_PATH || [...onPath, MAC_CHROME].find((path) => existsSync(path));
  if (found) return found;
  throw new Error("The browser tests need Chromium: install it (apt install chromium), or set CHROMIUM_PATH.");
}

const runs = (program, ...args) => spawnSync(program, args).status === 0;

/** What `npm run test:all` needs, by the Debian packages that have it. */
const NEEDS = {
  chromium: findChromium,
  "firefox-esr": () => process.env.FIREFOX_PATH || folderOf("firefox-esr"),
  nginx: () => folderOf("nginx"),
  pgbouncer: () => folderOf("pgbouncer"),
  postgresql: () => folderOf("pg_dump", [postgresFolder()]) && folderOf("psql"),
  openssl: () => folderOf("openssl"),
  tzdata: () => existsSync("/usr/share/zoneinfo/zone.tab"),
  "php-cli php-pgsql php-laravel-framework": () =>
    runs("php", "-r", "require 'Illuminate/autoload.php'; exit(extension_loaded('pdo_pgsql') ? 0 : 1);"),
  "ruby-activerecord ruby-pg": () => runs("ruby", "-e", "gem 'activerecord'; require 'pg'"),
  "python3-django python3-psycopg2": () => runs(PYTHON, "-c", "import django, psycopg2"),
};

export function missingPackages() {
  return Object.keys(NEEDS).filter((packages) => {
    try {
      return !NEEDS[packages]();
    } catch {
      return true;
    }
  });
}
