// Fails when the Drizzle schema has changes that no migration holds.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";

// drizzle-kit takes only a relative path.
const scratch = mkdtempSync(".schema-check-");
try {
  cpSync("sql/migrations", scratch, { recursive: true });
  const args = ["generate", "--dialect=postgresql", "--schema=./src/db/schema/pgbell/*.ts", `--out=${scratch}`];
  const output = execFileSync(process.execPath, ["node_modules/drizzle-kit/bin.cjs", ...args], { encoding: "utf8" });
  // It exits with 0 after most failures, so only its own word counts.
  if (!output.includes("No schema changes") || readdirSync(scratch).length !== readdirSync("sql/migrations").length) {
    console.error(`${output}\nThe Drizzle schema and sql/migrations differ. Run \`npm run db:generate\`.`);
    process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true });
}
