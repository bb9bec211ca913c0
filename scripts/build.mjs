// Compiles the server to dist/, then the browser code.
import { execSync } from "node:child_process";
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
rmSync(`${root}dist`, { recursive: true, force: true });
execSync("node node_modules/typescript/bin/tsc", { cwd: root, stdio: "inherit" });
execSync("node scripts/build-browser.mjs", { cwd: root, stdio: "inherit" });
