import { randomBytes } from "node:crypto";
import { chmodSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { canEnter, postgresAccount } from "../../db/embedded/account.ts";
import { type EmbeddedPostgres, startEmbeddedPostgres } from "../../db/embedded/postgres.ts";
import { devFolder, readDevState, saveDevState } from "./state.ts";

const LASTING_FOLDER = "/var/lib/pgbell";
const FIRST_CHOICE_PORT = 54_329;

/** A folder for the data if root runs `dev` where Postgres's account cannot enter. Otherwise undefined, for .pgbell. */
function chooseOutsideHome(): string | undefined {
  chmodSync(devFolder(), 0o755);
  if (canEnter(postgresAccount(), devFolder())) return undefined;
  mkdirSync(LASTING_FOLDER, { recursive: true });
  chmodSync(LASTING_FOLDER, 0o755);
  return join(LASTING_FOLDER, randomBytes(6).toString("hex"));
}

/** Starts this folder's Postgres, on the data and, if it is free, the port of the last run. */
export async function startDevDatabase(): Promise<EmbeddedPostgres & { home: string }> {
  if (!readDevState()?.databaseUrl) {
    const databaseUrl = `postgres://postgres:${randomBytes(12).toString("hex")}@127.0.0.1:${FIRST_CHOICE_PORT}/postgres`;
    saveDevState({ databaseUrl, postgresHome: chooseOutsideHome() });
  }
  const { databaseUrl = "", postgresHome: home = join(devFolder(), "postgres") } = readDevState() ?? {};
  const { password, port } = new URL(databaseUrl);
  const postgres = await startEmbeddedPostgres({ home, password, preferredPort: Number(port) });
  saveDevState({ databaseUrl: postgres.url });
  return { ...postgres, home };
}
