import { execFile } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { inspect, promisify } from "node:util";
import { expect, test, vi } from "vitest";
import { LIBPQ_VARIABLES } from "../../../src/config/connection/parameters.ts";
import { readDatabaseSettings } from "../../../src/config/database.ts";
import { openClient, withClient } from "../../../src/db/connect.ts";
import { Database } from "../../../src/db/database.ts";
import { createTestDatabase } from "../../../src/testing/database.ts";
import { accepts, startServer } from "../../drills/support/programs.ts";
import { until } from "../../drills/support/waiting.ts";
import { cleanUp } from "../../support/cleanup.ts";
import { clientOf } from "../../support/node.ts";
import { ownPort } from "../../support/ports.ts";
import { startCli, temporaryFolder } from "../../support/process.ts";
import { ODD_PASSWORD, PASSWORD, startTlsServer } from "./tls-server.ts";

const { folder, file, port, standbyPort } = await startTlsServer();
const closedPort = await ownPort();
const home = temporaryFolder();
const homeWithRoot = temporaryFolder();
mkdirSync(join(homeWithRoot, ".postgresql"));
copyFileSync(file("other.crt"), join(homeWithRoot, ".postgresql/root.crt"));
// psql wants a key to be its own user's.
for (const key of ["client.key", "locked.key"]) copyFileSync(file(key), join(home, key));
writeFileSync(join(home, "passwords"), `localhost:${port}:*:app:${PASSWORD}\n`, { mode: 0o600 });
writeFileSync(
  join(home, ".pg_service.conf"),
  `[other]\nport=${closedPort}\n[bell]\n# A comment\nhost=localhost\nport=${port}\nuser=either\npassword=${PASSWORD}\ndbname=app\n`,
);

/** Lets the tables below stay short, and their tests keep their names from run to run. */
function fill(text) {
  const words = {
    PORT: port,
    STANDBY: standbyPort,
    CLOSED: closedPort,
    DIR: folder,
    ENCODED: encodeURIComponent(folder),
    HOME: home,
    ROOTED: homeWithRoot,
    PW: PASSWORD,
  };
  const url = text.replace(/^(\w+)(?=\?|$)/, "postgres://$1:<PW>@localhost:<PORT>/app");
  return url.replace(/<(\w+)>/g, (_, word) => words[word]);
}

function useVariables(variables = {}) {
  for (const name of LIBPQ_VARIABLES) vi.stubEnv(name, undefined);
  vi.stubEnv("HOME", home);
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value.includes("<") ? fill(value) : value);
}

const WHO = `select concat_ws(' ', current_user, current_database(), coalesce(version, 'plain'), client_dn,
  case when inet_server_port() is null then 'socket' end, nullif(current_setting('work_mem'), '4MB')) as who
  from pg_stat_ssl where pid = pg_backend_pid()`;

const askPgbell = (text) => withClient(text, async (sql) => (await sql.unsafe(WHO))[0].who);
const askPsql = async (text) => (await promisify(execFile)("psql", ["-XAtw", "-d", text, "-c", WHO])).stdout.trim();

const CA = "sslrootcert=<DIR>/ca.crt";
const CLIENT = "sslcert=<DIR>/client.crt&sslkey=<HOME>/client.key";
const BY_ADDRESS = "postgres://app:<PW>@127.0.0.1:<PORT>/app";
const TLS = "app app TLSv1.3";
const CERTIFIED = "certified app TLSv1.3 /CN=certified";
const REFUSED = "refused";

test.each([
  ["app", TLS],
  ["either", "either app TLSv1.3"],
  ["plain", "plain app plain"],
  ["certless", "certless app plain"],
  ["app?sslmode=disable", REFUSED],
  ["app?sslmode=allow", TLS],
  ["either?sslmode=allow", "either app plain"],
  ["plain?sslmode=require", REFUSED],
  ["app?sslmode=require", TLS],
  [`app?sslmode=require&${CA}`, TLS],
  ["app?sslmode=require&sslrootcert=<DIR>/other.crt", REFUSED],
  ["app?sslmode=require", REFUSED, { HOME: "<ROOTED>" }],
  ["either?sslmode=prefer&sslrootcert=<DIR>/other.crt", "either app plain"],
  ["app?sslmode=verify-ca", REFUSED],
  ["app?sslmode=verify-full", REFUSED],
  [`app?sslmode=verify-full&${CA}`, TLS],
  [`${BY_ADDRESS}?sslmode=verify-ca&${CA}`, TLS],
  [`${BY_ADDRESS}?sslmode=verify-full&${CA}`, REFUSED],
  [`${BY_ADDRESS}?host=localhost&hostaddr=127.0.0.1&sslmode=verify-full&${CA}`, TLS],
  [`app?host=elsewhere.invalid&hostaddr=127.0.0.1&sslmode=verify-full&${CA}`, REFUSED],
  [`app?sslmode=verify-full&${CA}&sslcrl=<DIR>/empty.crl`, TLS],
  [`app?sslmode=verify-full&${CA}&sslcrl=<DIR>/revoked.crl`, REFUSED],
  ["app?ssl_max_protocol_version=TLSv1.2&sslsni=0", "app app TLSv1.2"],
  ["app?channel_binding=require", TLS],
  ["plain?channel_binding=require", REFUSED],
  ["app?gssencmode=require", REFUSED],
  ["certified?sslmode=require", REFUSED],
  [`certified?${CLIENT}`, CERTIFIED],
  ["certified?sslcert=<DIR>/client.crt&sslkey=<HOME>/locked.key&sslpassword=opens", CERTIFIED],
  ["certified", CERTIFIED, { PGSSLCERT: "<DIR>/client.crt", PGSSLKEY: "<HOME>/client.key" }],
  ["app", TLS, { PGSSLCERT: "<HOME>/absent.crt", PGTARGETSESSIONATTRS: "any" }],
  ["app", REFUSED, { PGSSLMODE: "disable" }],
  ["app?sslmode=require", TLS, { PGSSLMODE: "disable" }],
  ["app", TLS, { PGSSLMODE: "verify-full", PGSSLROOTCERT: "<DIR>/ca.crt" }],
  ["app?sslmode=require", REFUSED, { PGSSLROOTCERT: "<DIR>/other.crt" }],
  ["plain", REFUSED, { PGREQUIRESSL: "1" }],
  [
    "postgres://",
    `${TLS} 5MB`,
    { PGHOST: "localhost", PGPORT: "<PORT>", PGUSER: "app", PGPASSWORD: "<PW>", PGOPTIONS: "-c work_mem=5MB" },
  ],
  ["postgres://app@localhost:<PORT>", REFUSED],
  ["postgres://app@localhost:<PORT>?passfile=<HOME>/passwords", TLS],
  ["service=bell sslmode=disable", "either app plain", { PGUSER: "app" }],
  ["service=absent port=<CLOSED>", REFUSED],
  [
    "app?keepalives=1&keepalives_idle=30&gssencmode=disable&target_session_attrs=any&options=-c%20work_mem%3D6MB",
    `${TLS} 6MB`,
  ],
  ["postgres://app@localhost:<PORT>/app?host=<DIR>&sslmode=require", "app app plain socket"],
  ["postgres://app@<ENCODED>:<PORT>/app", "app app plain socket"],
  [
    `host = localhost port=<PORT> user=odd dbname='app' password='${ODD_PASSWORD.replace("'", "\\'")}'`,
    "odd app TLSv1.3",
  ],
  ["host=<DIR>,localhost port=<CLOSED>,<PORT> user=app password=<PW>", TLS],
  [
    "postgres://either:<PW>@localhost:<STANDBY>,localhost:<PORT>/app?target_session_attrs=read-write",
    "either app TLSv1.3",
  ],
  ["app?target_session_attrs=read-write&options=-c%20default_transaction_read_only%3Don", REFUSED],
  ["postgres://either:<PW>@localhost:<STANDBY>/app?sslmode=require", REFUSED],
])("as for psql, %s gives: %s %j", async (text, expected, variables) => {
  useVariables(variables);
  const answers = [askPsql, askPgbell].map((ask) => ask(fill(text)).catch(() => REFUSED));
  expect(await Promise.all(answers)).toEqual([expected, expected]);
});

test.each([
  ["app?schema=public&pgbouncer=true&connection_limit=5&pool_timeout=2&supa=x&work_mem=7MB", `${TLS} 7MB`],
  ["postgis://app:<PW>@localhost:<PORT>/app?pool=5&encoding=unicode&conn_max_age=60&currentSchema=x", TLS],
  ["postgresql+asyncpg://app:<PW>@/app?host=localhost:<PORT>&host=localhost:<CLOSED>&ssl=require", TLS],
  ["postgresql+pg8000://app@/app?unix_sock=<DIR>/.s.PGSQL.<PORT>", "app app plain socket"],
  ["psql://app@/<DIR>/app?port=<PORT>", "app app plain socket"],
  [`postgresql+psycopg://odd:${ODD_PASSWORD}@localhost:<PORT>/app`, "odd app TLSv1.3"],
  ["postgres://either:<PW>@localhost:<STANDBY>,localhost:<CLOSED>,localhost:<PORT>/app", "either app TLSv1.3"],
  ["app?sslmode=no-verify&sslrootcert=<DIR>/other.crt", TLS],
  [`app?ssl=true&${CA}`, TLS],
  ["app?sslcert=<DIR>/ca.crt&sslaccept=strict", TLS],
  ["app?sslcert=<DIR>/other.crt&sslaccept=accept_invalid_certs", TLS],
  ["certified?sslidentity=<DIR>/client.p12&sslpassword=opens", CERTIFIED],
  ["app?require_auth=scram-sha-256,oauth", TLS],
])("%s, which is not for psql, gives: %s", async (text, expected) => {
  useVariables();
  expect(await askPgbell(fill(text))).toBe(expected);
});

test.each([
  ["app?ssl=true", /certificate.*Set sslrootcert/],
  ["app?sslrootcert=system", /certificate.*Set sslrootcert/],
  ["app?sslcert=<DIR>/other.crt&sslaccept=strict", /certificate.*Set sslrootcert/],
  ["app?sslmode=prefer&sslrootcert=<DIR>/other.crt", /certificate.*Set sslrootcert/],
  ["app?require_auth=md5", /requirement "md5" failed/],
  ["app?conection_limit=5", /"conection_limit".*Correct or remove/],
  ["certified", /requires a valid client certificate/],
  ["postgres://app:wrong@localhost:<PORT>/app", /password authentication failed/],
  ["postgres://either:<PW>@localhost:<STANDBY>/app", /points at a standby/],
  ["postgres://either:<PW>@localhost:<CLOSED>,localhost:<STANDBY>/app", /no host that answered is the primary/],
])("%s fails, and says why", async (text, words) => {
  useVariables();
  expect(await askPgbell(fill(text)).catch((error) => `${error.message} ${error.hint}`)).toMatch(words);
});

test.each([
  "postgres://app:5433/s3cret@localhost:<PORT>/app",
  "postgres://app:a@b/s3cret?c=d@localhost:<CLOSED>/app",
  "postgres://either:<PW>@localhost:<PORT>/s3cret@localhost",
  "postgres://app@localhost:<PORT>/app?password=<PW>&s3cret=1",
  "postgres://app:<PW>@localhost:<PORT>/app&password=s3cret",
  "postgres://app%3As3cret@localhost:<PORT>/app",
  "host=localhost port=<PORT> user=either password=<PW> dbname=postgres://app:s3cret@db/app",
])("the error for %s holds no part of the password", async (text) => {
  useVariables();
  const error = await askPgbell(fill(text)).catch((thrown) => thrown);
  expect(error.name).toBe("PgbellError");
  expect(inspect(error, { depth: 9 })).not.toMatch(/s3cret|hunter2/);
});

test("a node waits as long as connect_timeout says, though its queries may take less", async () => {
  useVariables();
  const slow = createServer((client) => {
    client.on("error", () => {});
    setTimeout(() => client.pipe(connect(port, "127.0.0.1").on("error", () => {})).pipe(client), 4500);
  });
  await once(slow.listen(0, "127.0.0.1"), "listening");
  cleanUp(() => void slow.close());
  const url = `postgres://app:${PASSWORD}@127.0.0.1:${slow.address().port}/app`;
  const database = new Database(readDatabaseSettings({ DATABASE_URL: `${url}?connect_timeout=30` }));
  cleanUp(() => database.close());
  await Promise.all([
    database.connect(),
    expect(askPgbell(url)).rejects.toThrow("did not answer within connect_timeout"),
  ]);
});

test("queries that time out are cancelled through a PgBouncer that demands TLS, which survives", async () => {
  useVariables();
  const poolerPort = await ownPort();
  const settings = `[databases]\napp = host=${folder} port=${port} user=app\n[pgbouncer]
listen_addr = 127.0.0.1\nlisten_port = ${poolerPort}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction
client_tls_sslmode = require\nclient_tls_cert_file = ${file("server.crt")}\nclient_tls_key_file = ${file("server.key")}\n`;
  writeFileSync(file("pgbouncer.ini"), settings, { mode: 0o644 });
  const stop = await startServer("pgbouncer", [file("pgbouncer.ini")], () => accepts(poolerPort));
  cleanUp(() => stop());
  const sql = openClient(`postgres://app@127.0.0.1:${poolerPort}/app`, { query_timeout: 0.3 });
  cleanUp(() => sql.end({ timeout: 0 }));
  for (let round = 0; round < 4; round++) {
    await until(() => sql`select`);
    await expect(sql`select pg_sleep(600)`).rejects.toMatchObject({ code: "QUERY_TIMEOUT" });
  }
  await until(async () => expect(await sql`select from pg_stat_activity where wait_event = 'PgSleep'`).toHaveLength(0));
});

test("pgbell/testing makes its database on a server that is given in keywords", async () => {
  useVariables();
  const database = await createTestDatabase({ serverUrl: fill("host=<DIR> port=<PORT> user=postgres dbname=app") });
  cleanUp(database.close);
  expect(await askPgbell(database.url)).toMatch(/^postgres pgbell_test_\w+ plain socket$/);
});

test("beside an app's settings files, dev names the database, installs over TLS, and prints what to paste", async () => {
  useVariables();
  const cwd = temporaryFolder();
  copyFileSync(file("ca.crt"), join(cwd, "ca.pem"));
  writeFileSync(
    join(cwd, ".env"),
    fill("DATABASE_URL=mysql://x\nPGSSLMODE=verify-full\nPGSSLROOTCERT=ca.pem\nDB_PASSWORD=<PW>\nPORT=x"),
  );
  writeFileSync(
    join(cwd, ".env.local"),
    fill(`PGBELL_DATABASE_URL="postgresql://app:\${DB_PASSWORD}@localhost:<PORT>/app?schema=public"`),
  );
  const dev = startCli(["dev", "--port", "0"], { cwd });
  const text = (await dev.lines.until((line) => line === "SQL")).join("\n");
  expect(text).toMatch(
    new RegExp(`^Using the database "app" at localhost:${port}, from PGBELL_DATABASE_URL.\nInstalling pgbell`),
  );
  expect(text).toMatch(/0000_tables, and \d+ more\n {2}Create public.notifications\n/);
  expect(text).not.toContain(PASSWORD);
  expect(text).toContain('<pgbell-inbox token-url="/my/token">');
  expect(text).toMatch(/^ {2}PGBELL_JWT_SECRET=\w{64}$/m);
  const node = clientOf(/src="(.*)\/pgbell.js"/.exec(text)[1]);
  expect((await node.request("GET /readyz")).status).toBe(200);
  const pasted = await promisify(execFile)("sh", ["-c", text.slice(text.indexOf("  psql "))], {
    env: { ...process.env, PGPASSWORD: PASSWORD },
  });
  expect(pasted.stdout).toBe("INSERT 0 1\n");
});
