import { readFileSync, statSync } from "node:fs";
import { parse } from "dotenv";
import type { Env } from "../config/env.ts";

/** Windows PowerShell writes UTF-16. */
function decode(bytes: Buffer): string {
  const encoding =
    bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : bytes[0] === 0xfe && bytes[1] === 0xff ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes);
}

/** The environment, over the `.env` file of the working directory if there is one. */
export function loadEnv(): Env {
  const exists = statSync(".env", { throwIfNoEntry: false })?.isFile();
  return { ...(exists ? parse(decode(readFileSync(".env"))) : {}), ...process.env };
}
