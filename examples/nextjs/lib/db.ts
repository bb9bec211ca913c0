import { drizzle, type PostgresJsDatabase } from "drizzle-orm/postgres-js";
import * as schema from "./schema";

let connected: PostgresJsDatabase<typeof schema> | undefined;

/** Connects at its first use, so that a test can name the database first. */
export function db() {
  connected ??= drizzle({ connection: { url: process.env.DATABASE_URL, idle_timeout: 1 }, schema });
  return connected;
}
