// Lets `npm start` and `npm test` work in a fresh clone.
import { execSync } from "node:child_process";
import { existsSync } from "node:fs";

if (!existsSync(new URL("../node_modules/typescript", import.meta.url))) {
  execSync("npm ci --include=dev --include=optional --ignore-scripts", { stdio: "inherit" });
}
