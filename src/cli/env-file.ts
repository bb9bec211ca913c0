import { readFileSync, statSync } from "node:fs";
import { parse } from "dotenv";
import type { Env } from "../config/env.ts";
import { encodingOf } from "./encoding.ts";

/** Bytes that do not decode are let through: the file is often another program's, with comments in any code page. */
export function parseEnvFile(bytes: Uint8Array): Env {
  return parse(new TextDecoder(encodingOf(bytes)).decode(bytes));
}

/** The environment, over the `.env` file of the working directory if there is one. */
export function loadEnv(): Env {
  const exists = statSync(".env", { throwIfNoEntry: false })?.isFile();
  return { ...(exists ? parseEnvFile(readFileSync(".env")) : {}), ...process.env };
}
