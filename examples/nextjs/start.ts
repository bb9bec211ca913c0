// Plays the host on your machine: a database, the deploy's migrations, the app, and a cron.
import { execSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createTestDatabase } from "pgbell/testing";

const { env } = process;
const throwaway = env.DATABASE_URL ? undefined : await createTestDatabase();
const url = `http://localhost:${env.PORT ?? 3000}`;
env.DATABASE_URL ??= throwaway?.url;
env.BETTER_AUTH_URL = env.PGBELL_APP_URL = url;
env.PGBELL_PUBLIC_URL = `${url}/bell`;
env.BETTER_AUTH_SECRET ??= randomUUID();
env.CRON_SECRET ??= randomUUID();

execSync("npm run --silent migrate", { stdio: "inherit" });
const next = spawn("node_modules/.bin/next", ["dev", "--hostname", "localhost"], { stdio: "inherit" });
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => next.kill());
const headers = { authorization: `Bearer ${env.CRON_SECRET}` };
const cron = setInterval(() => fetch(`${url}/api/cron`, { headers }).catch(() => undefined), 5000);

await once(next, "exit");
clearInterval(cron);
await throwaway?.close();
