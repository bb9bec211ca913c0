import { afterAll } from "vitest";
import { cleanUpFile } from "./cleanup.ts";

// The developer's own settings must not reach the nodes under test.
for (const name of Object.keys(process.env)) {
  if (/^(PGBELL_|PUSHER_|REVERB_|DATABASE_URL$|PORT$|HOST$)/.test(name)) delete process.env[name];
}

afterAll(cleanUpFile);
