import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { withSettingsTables } from "../../scripts/settings-tables.ts";
import { run as doctor } from "../../src/cli/commands/doctor.ts";
import { parseEnvFile } from "../../src/cli/env-file.ts";
import { readServerSettings } from "../../src/config/server.ts";
import { findUnknownOptions, withOptions } from "../../src/server/options.ts";
import { SETTING_NAMES } from "../../src/server/settings.ts";
import { findUnknownSettings, refuseMistakes } from "../../src/server/unknown-settings.ts";
import { runCli } from "../support/process.ts";

const sentences = (ignored) => ignored.map(({ message, hint }) => `${message} ${hint}`);

test("the declarations are exactly the settings that the source names", () => {
  const listed = SETTING_NAMES.filter((name) => name.startsWith("PGBELL_"));
  expect(listed.toSorted()).toEqual(readFileSync("test/public-names/settings.txt", "utf8").trim().split("\n"));
});

test("docs/reference/settings.md is as `npm run docs:settings` writes it", () => {
  const page = readFileSync("docs/reference/settings.md", "utf8");
  expect(page).toBe(withSettingsTables(page));
  for (const name of SETTING_NAMES) expect(page).toContain(`\`${name}\``);
});

test.each([
  ["PGBELL_JWT_SECERT", "PGBELL_JWT_SECRET"],
  ["PGBELL_ALLOW_ORIGINS", "PGBELL_ALLOWED_ORIGINS"],
  ["PGBELL_FROM_MAIL", "PGBELL_MAIL_FROM"],
  ["PGBELL_DATABSE_URL", "PGBELL_DATABASE_URL"],
  ["PGBELL_JWT_SCOPE_CLAIM", "PGBELL_JWT_SCOPE_CLAIMS"],
  ["PGBEL_JWT_AUDIENCE", "PGBELL_JWT_AUDIENCE"],
  ["PGBELL_JWT_AUD", "PGBELL_JWT_AUDIENCE"],
  ["PGBELL_JWT_SUB", "PGBELL_JWT_SUBJECT_CLAIM"],
  ["PGBELL_JWT_TENANT_CLAIM", "PGBELL_JWT_SCOPE_CLAIMS"],
  ["PGBELL_JWT_WALL", "PGBELL_JWT_SCOPE_CLAIMS"],
  ["PGBELL_ISSUER", "PGBELL_JWT_ISSUER"],
  ["pgbell_guests", "PGBELL_GUESTS"],
])("the variable %s is refused as a misspelt %s, and its value is not shown", (name, nearest) => {
  const found = findUnknownSettings({ [name]: "hunter2" });
  expect(() => refuseMistakes(found)).toThrow(`${name} is not a setting.`);
  expect(found[0].hint).toContain(`The nearest is ${nearest};`);
  expect(JSON.stringify(found)).not.toContain("hunter2");
});

test.each(["PORT", "HOST", "URL", "VERSION", "IMAGE", "TOKEN", "JWT_SECRET_OLD"])(
  "PGBELL_%s is near no setting, and only warned of",
  (name) => {
    const found = findUnknownSettings({ [`PGBELL_${name}`]: "1", PGBELL_JWT_SECRET: "set" });
    expect(refuseMistakes(found)).toEqual([expect.stringContaining("It is ignored.")]);
  },
);

test("settings, empty variables, other programs' and Kubernetes's pass without a word", () => {
  const env = { PGBELL_GUESTS: "true", PGBELL_OLD: " ", PGHOST: "db", PGBELL_SERVICE_HOST: "10.0.0.1" };
  const links = { PGBELL_PORT: "tcp://10.0.0.1:80", PGBELL_DB_PORT_5432_TCP_PROTO: "tcp" };
  expect(findUnknownSettings({ ...env, ...links })).toEqual([]);
});

test("serve, migrate and doctor name a misspelt variable before they miss the right one", async () => {
  const env = { DATABASE_URL: "", PGBELL_DATABSE_URL: "postgres://x" };
  for (const command of ["serve", "migrate"]) {
    const stderr = expect.stringContaining("The nearest is PGBELL_DATABASE_URL");
    expect(await runCli([command], { env })).toMatchObject({ code: 1, stderr });
  }
  const print = vi.spyOn(console, "log").mockImplementation(() => {});
  await expect(doctor([], { ...env, DATABASE_URL: "none" })).rejects.toThrow("DATABASE_URL");
  expect(print.mock.calls).toEqual([
    [expect.stringMatching(/^fail +settings .*\n +Remedy: The nearest is PGBELL_DATABASE_URL/)],
  ]);
  print.mockRestore();
});

test.each([
  [{ databaseURL: "x" }, "nearest is databaseUrl;"],
  [{ PGBELL_API_KEY: "x" }, "nearest is apiKey;"],
  [{ identity: () => null }, "nearest is identify;"],
  [{ reverbAppKey: "x" }, "nearest is pusherAppKey;"],
  [{ trustProxy: true }, "your app's"],
  [{ echoMorphMap: { user: "User" } }, "wrong kind"],
])("the options %j are reported, and change nothing", (options, words) => {
  expect(sentences(findUnknownOptions(options))).toEqual([expect.stringContaining(words)]);
  expect(withOptions({}, options)).toEqual({});
});

test("options become settings, and Fastify's own pass without a word", () => {
  const settings = { pusherAppId: 1, "46elksUsername": "u", echoTypes: ["a", "b"], guests: false, apiKey: undefined };
  const options = { ...settings, prefix: "/bell", logLevel: "warn", logSerializers: {}, channels: [{}] };
  expect(findUnknownOptions(options)).toEqual([]);
  expect(withOptions({ PGBELL_API_KEY: "kept" }, options)).toEqual({
    ...{ PUSHER_APP_ID: "1", PGBELL_46ELKS_USERNAME: "u", PGBELL_ECHO_TYPES: "a,b" },
    ...{ PGBELL_GUESTS: "false", PGBELL_API_KEY: "kept" },
  });
});

test("PGBELL_TRUST_PROXY is a boolean or a list of ranges, and never a hop count", () => {
  const read = (text) => readServerSettings({ PGBELL_TRUST_PROXY: text }).trustProxy;
  expect([undefined, "off", "True", "Loopback, ::1/128"].map(read)).toEqual([
    false,
    false,
    true,
    ["loopback", "::1/128"],
  ]);
  for (const text of ["1", "nginx", "10.0.0.0/33", "0.0.0.0/0", "true,10.0.0.1"]) {
    expect(() => read(text)).toThrow("not an address or a range");
  }
});

test.each(
  Object.entries({
    "UTF-16, big-endian": Buffer.from("\ufeffA=b\r\n", "utf16le").swap16(),
    "a comment in a legacy code page": Buffer.from("# Åsa\nA=b", "latin1"),
    "a stray zero byte": Buffer.from("#\0\nA=b"),
  }),
)("a .env with %s loads", (_name, bytes) => {
  expect(parseEnvFile(bytes, ".env")).toEqual([{ name: "A", value: "b", file: ".env", literal: false }]);
});
