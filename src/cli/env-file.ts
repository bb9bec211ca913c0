import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { parse } from "dotenv";
import whatwg from "whatwg-encoding";
import { LIBPQ_VARIABLES } from "../config/connection/parameters.ts";
import { databaseUrlSetting } from "../config/database.ts";
import { type Env, invalidSetting, readText } from "../config/env.ts";
import { type Definition, expandDefinitions } from "../config/env-references.ts";
import { SETTING_NAMES } from "../server/settings.ts";
import { codeOf } from "../shared/errors.ts";

/** A name in the first file overrides the same name in the second. */
const FILES = [".env.local", ".env"];

/** Bytes that do not decode are let through: the file is often another program's, with comments in any code page. */
export function parseEnvFile(bytes: Uint8Array, file: string): Definition[] {
  // The parser would take an unquoted colour for a comment.
  const text = whatwg
    .decode(bytes, "UTF-8")
    .replace(/(?<=^[ \t]*(?:export )?PGBELL_APP_COLOR ?= ?)#[\da-f]+\b/gim, '"$&"');
  if (/\0.\0.\0/s.test(text)) {
    throw invalidSetting(`${file} is in UTF-16 without a byte-order mark.`, "Save it as UTF-8.");
  }
  // The parser does not tell which quotes it took off.
  const starts = text.matchAll(/^[ \t]*(?:export[ \t]+)?([\w.-]+)[ \t]*[=:][ \t]*('?)/gm);
  const quoteOf = new Map(Array.from(starts, ([, name, quote]) => [name, quote]));
  return Object.entries(parse(text)).map(([name, value]) => ({
    name,
    value,
    file,
    literal: quoteOf.get(name) === "'",
  }));
}

function readEnvFile(folder: string, file: string): Definition[] {
  const path = join(folder, file);
  let bytes: Buffer | undefined;
  try {
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) bytes = readFileSync(path);
  } catch (error) {
    throw invalidSetting(
      `${file} cannot be read (${codeOf(error)}).`,
      "Check its permissions, or run in another folder.",
    );
  }
  return bytes ? parseEnvFile(bytes, file) : [];
}

function isInUse(name: string, env: Env): boolean {
  if (name === "DATABASE_URL") return readText(env, "PGBELL_DATABASE_URL") === undefined;
  if (LIBPQ_VARIABLES.includes(name)) return databaseUrlSetting(env) !== undefined;
  return SETTING_NAMES.includes(name);
}

/** The environment, over the settings files of the folder. Only a setting that pgbell uses can be refused. */
export function loadEnv(folder = ".", environment: Env = process.env): Env {
  const expanded = expandDefinitions(
    FILES.flatMap((file) => readEnvFile(folder, file)),
    environment,
  );
  const env = { ...Object.fromEntries(expanded.map(({ name, value }) => [name, value])), ...environment };
  const faulty = expanded.find(({ name, fault }) => fault !== undefined && isInUse(name, env));
  if (!faulty) return env;
  throw invalidSetting(
    `${faulty.name} in ${faulty.file} ${faulty.fault}.`,
    "Set what it refers to, in the environment or in either file. In single quotes, a value is taken as it stands.",
  );
}

/**
 * Connections take libpq's variables from the process, and the app's modules any variable, so those of the files are put
 * there. Without a URL the database is that of `pgbell dev`, to which variables for another server must not apply.
 */
export function shareWithProcess(env: Env): Env {
  if (readText(env, "PGBELL_NOTIFICATIONS_MODULE") || readText(env, "PGBELL_CHANNELS_MODULE"))
    Object.assign(process.env, env);
  const applies = databaseUrlSetting(env) !== undefined;
  for (const name of LIBPQ_VARIABLES) {
    if (applies && env[name] !== undefined) process.env[name] = env[name];
    else delete process.env[name];
  }
  return applies ? env : Object.fromEntries(Object.entries(env).filter(([name]) => !LIBPQ_VARIABLES.includes(name)));
}
