// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the references of settings files
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadEnv } from "../../src/cli/env-file.ts";
import { temporaryFolder } from "../support/process.ts";

function load(shared, local = "", environment = {}) {
  const folder = temporaryFolder();
  writeFileSync(join(folder, ".env"), shared);
  writeFileSync(join(folder, ".env.local"), local);
  return loadEnv(folder, environment);
}

test("the environment goes before .env.local, and that before .env, also within references", () => {
  const env = load("ALL=${A}${B}${C}\nA=1\nB=1\nC=1\nD=x", "B=2\nC=2\nD=${D}y", { C: "${A}" });
  expect(env).toEqual({ ALL: "12${A}", A: "1", B: "2", C: "${A}", D: "xy" });
});

test.each([
  ['"${A}-${A}"', "a-a"],
  ["'${A}'", "${A}"],
  ["it's-${A}", "it's-a"],
  ["\\${A}", "${A}"],
  ["pa$A$$w$&${", "pa$A$$w$&${"],
  ["${QUOTED}", "${A}$&"],
  ["<${EMPTY}>", "<>"],
  ["${UNSET:-${A}b}${EMPTY:-c}${EMPTY-d}${A:-${UNSET}}", "abca"],
  ["${A:?set it}${EMPTY?}${A:+b}${EMPTY:+c}${EMPTY+d}${UNSET+e}", "abd"],
])("the value %s is %s", (written, value) => {
  expect(load(`A=a\nEMPTY=\nQUOTED='\${A}$&'\nexport PGBELL_API_KEY = ${written}`).PGBELL_API_KEY).toBe(value);
});

test.each([
  ["PGBELL_JWT_SECRET=${APP_SECRET}", "PGBELL_JWT_SECRET in .env refers to APP_SECRET, which is not set."],
  ["PGBELL_JWT_SECRET=${APP_SECRET:?set it first}", "refers to APP_SECRET"],
  ...["${{shared.APP_SECRET}}", "${ APP_SECRET }", "${APP_SECRET:text}"].map((form) => [
    `PGBELL_JWT_SECRET=${form}`,
    "PGBELL_JWT_SECRET in .env has a reference in a form",
  ]),
  ["BASE=postgres://${DB_HOST}\nDATABASE_URL=${BASE}/app", "DATABASE_URL in .env refers to DB_HOST"],
  ["DATABASE_URL=postgres://db\nPGPASSWORD=${toString}", "PGPASSWORD in .env refers to toString"],
  ["REVERB_APP_SECRET=${A}\nA=${REVERB_APP_SECRET}", "refers to REVERB_APP_SECRET"],
  [
    `PORT=\${A30}\nA0=ab\n${Array.from({ length: 30 }, (_, n) => `A${n + 1}=\${A${n}}\${A${n}}`).join("\n")}`,
    "grows past",
  ],
])("a setting whose reference fails is refused: %#", (text, words) => {
  expect(() => load(text)).toThrow(words);
});

test("an unset name does no harm in another program's line, or in a line that does not count", () => {
  const shared = "VITE_NAME=${UNSET}\nPORT=${UNSET}\nHOST=${UNSET}\nDATABASE_URL=${UNSET}";
  const env = load(shared, "PORT=1\nPGBELL_DATABASE_URL=postgres://db", { HOST: "::" });
  expect(env).toMatchObject({ PORT: "1", HOST: "::", PGBELL_DATABASE_URL: "postgres://db" });
});

test("UTF-16 is read by its byte-order mark, and refused without one", () => {
  expect(load(Buffer.from("\ufeffPGBELL_APP_NAME=Åsa\r\n", "utf16le")).PGBELL_APP_NAME).toBe("Åsa");
  expect(() => load(Buffer.from("PGBELL_APP_NAME=Acme", "utf16le"))).toThrow("without a byte-order mark");
});

test("a colour needs no quotes", () => {
  expect(load("PGBELL_APP_COLOR=#0a7d55 # green").PGBELL_APP_COLOR).toBe("#0a7d55");
});
