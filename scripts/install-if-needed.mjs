// Lets `npm start` and `npm test` work in a fresh clone.
import { execSync } from "node:child_process";
import { existsSync } from "node:fs";

if (!existsSync(new URL("../node_modules/typescript", import.meta.url))) {
  execSync("npm ci --include=dev --include=optional --ignore-scripts", { stdio: "inherit" });
}

// Only root on Debian, as in a container, gets system packages unasked. For others, a test names what it misses.
if (process.argv.includes("--test-tools") && process.getuid?.() === 0 && existsSync("/etc/debian_version")) {
  execSync("scripts/install-test-tools.sh", { stdio: "inherit" });
}
