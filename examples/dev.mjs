// The settings of the `pgbell dev` that runs in this folder. Your own app would read them from its environment.
import { existsSync, readFileSync } from "node:fs";

if (!existsSync(".pgbell/dev.json")) {
  console.error("There is no .pgbell/dev.json here. Run `npm start` first, and then this command in the same folder.");
  process.exit(1);
}
const dev = JSON.parse(readFileSync(".pgbell/dev.json", "utf8"));

export const databaseUrl = process.env.DATABASE_URL || dev.databaseUrl;
export const jwtSecret = process.env.PGBELL_JWT_SECRET || dev.jwtSecret;
export const nodeUrl = dev.nodeUrl;
