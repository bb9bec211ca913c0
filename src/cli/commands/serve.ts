import type { Env } from "../../config/env.ts";
import { withAddressFlags } from "../../config/server.ts";
import { createServer } from "../../server/app.ts";
import { parseCommandLine } from "../command.ts";
import { runServer, untilSignalled } from "../run-server.ts";

export const help = `Usage: pgbell serve [--host ADDRESS] [--port N]

Runs a production node on HOST:PORT (0.0.0.0:3000), and migrates first if that is needed. The flags go before the settings.
It needs DATABASE_URL or PGBELL_DATABASE_URL, and PGBELL_JWT_SECRET, PGBELL_JWKS_URL, PGBELL_JWT_PUBLIC_KEY or the Pusher settings.
docs/reference/settings.md lists the rest.`;

export async function run(args: string[], env: Env): Promise<void> {
  const { values } = parseCommandLine(args, { host: { type: "string" }, port: { type: "string" } }, 0);
  const stop = untilSignalled();
  await runServer(await createServer(withAddressFlags(env, values)), stop);
}
