import { expect, test } from "vitest";
import { readConnection } from "../../src/config/connection/read.ts";
import { readDatabaseSettings } from "../../src/config/database.ts";
import { readServerSettings, withAddressFlags } from "../../src/config/server.ts";
import { withOptions } from "../../src/server/options.ts";
import { temporaryFolder } from "../support/process.ts";

const HOME = temporaryFolder();
const at = (...hosts) => ({ hosts: hosts.map(([name, port = 5432]) => ({ name, port })) });

test.each([
  [
    "POSTGRESQL://a%40b:p@s%s#:x@[::1]:7/d%20b#note",
    { user: "a@b", password: "p@s%s#:x", database: "d b", ...at(["::1", 7]) },
  ],
  ["postgres://db:7/app?user=me@x&password=a@b/c", { user: "me@x", password: "a@b/c", ...at(["db", 7]) }],
  ["postgres://u:p@db/my@app", { database: "my@app", ...at(["db"]) }],
  ["postgres://u:p@db/app?database=other&port=9&sslmode=", { database: "other", ...at(["db", 9]) }],
  ["postgres://a:1,b/app", at(["a", 1], ["b"])],
  ["postgres://%2Fcloudsql%2Fp%3Ar%3Ai/app", at(["/cloudsql/p:r:i"])],
  ["postgres://u:p@/app?host=/cloudsql/p:r:i", at(["/cloudsql/p:r:i"])],
  ["postgres://u:p@//cloudsql/p:r:i/app", { database: "app", ...at(["/cloudsql/p:r:i"]) }],
  ["postgres://db?options=-c+a.b%3D1&my.tenant=7", { serverSettings: { options: "-c a.b=1", "my.tenant": "7" } }],
  ["postgres://db?max_lifetime=60&keepalives=0", { keepAlive: 0, serverSettings: {} }],
  ["postgres://db?sslrootcert=ca.pem", { tls: { tries: [true] } }],
  ["postgres://db?sslnegotiation=direct", { tls: { tries: [true], direct: true } }],
  ["postgres://u:p@:1/app", at(["localhost", 1])],
])("%s is read", (text, meaning) => {
  expect(readConnection(text, { HOME })).toMatchObject(meaning);
});

test.each([
  ["postgres://db?gssencmode=require", {}, "gssencmode in PGBELL_LISTEN_URL demands"],
  ["postgres://db", { PGGSSENCMODE: "require" }, "PGGSSENCMODE demands"],
  ["postgres://db?sslcertmode=require", {}, "sslcertmode in"],
  ["host=/run/pg requirepeer=postgres", {}, "requirepeer in"],
  ["postgres://db?sslmdoe=require", {}, 'unknown parameter "sslmdoe"'],
  ["postgres://db?sslmode=requre", {}, "sslmode in PGBELL_LISTEN_URL has an unknown value"],
  [
    "postgres://db?sslrootcert=absent.pem",
    {},
    "sslrootcert in PGBELL_LISTEN_URL stands for a file that cannot be read",
  ],
  ["postgres://db?sslmode=verify-ca", { PGSSLROOTCERT: "absent.pem" }, "PGSSLROOTCERT stands for a file"],
  ["postgres://db?sslrootcert=package.json", {}, "holds no certificate"],
  ["postgres://db?application_name=a%00user%00b", {}, "zero byte"],
  ["host=a,b,c port=1,2", {}, "differ in length"],
  ["host=db dbnam=app", {}, 'unknown parameter "dbnam"'],
  ["prisma+postgres://proxy/?api_key=s3cret", {}, "not a Postgres URL"],
  ["socket://app:s3cret@/run/pg?db=app", {}, "not a Postgres URL"],
  ["postgres://app:s3cret", {}, "port in"],
  ["host=db password=two s3cret", {}, "not a list of keyword=value"],
  ["host=db password='s3cret", {}, "not a list of keyword=value"],
  ["host=db password=two s3cret=x", {}, "has an unknown parameter."],
])("%s with %j is refused by name, and without its password", (text, env, words) => {
  const read = () =>
    readDatabaseSettings({
      HOME,
      DATABASE_URL: "postgres://db",
      PGBELL_LISTEN_URL: text,
      ...env,
      ...(Object.keys(env).length > 0 && { DATABASE_URL: text }),
    });
  expect(read).toThrow(words);
  expect(read).not.toThrow("s3cret");
});

test("PGBELL_DATABASE_URL goes before DATABASE_URL, and the plugin's option before both", () => {
  const env = { DATABASE_URL: "mysql://app", PGBELL_DATABASE_URL: "postgres://own" };
  expect(readDatabaseSettings(env)).toMatchObject({ url: "postgres://own", listenUrl: "postgres://own" });
  expect(readDatabaseSettings(withOptions(env, { databaseUrl: "postgres://option" })).url).toBe("postgres://option");
});

test("--host and --port go before the settings", () => {
  const read = (flags) => readServerSettings(withAddressFlags({ HOST: "::", PORT: "1" }, flags));
  expect(read({ host: "127.0.0.1", port: "0" })).toMatchObject({ host: "127.0.0.1", port: 0 });
  expect(read({})).toMatchObject({ host: "::", port: 1 });
  expect(() => read({ port: "http" })).toThrow('--port is "http"');
  expect(() => read({ host: "" })).toThrow("--host is empty");
});
