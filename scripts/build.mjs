// Compiles the browser code to dist/, then the server. With --if-stale, only if a source is newer than the last build:
// `npx pgbell` in a checkout runs `prepare` each time, and must not pull dist/ from under a node that is starting.
import { execSync } from "node:child_process";
import { readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const STAMP = "dist/.built";

function isStale() {
  const builtAt = statSync(STAMP, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = ["src", "sql", "scripts"].flatMap((folder) => [
    folder,
    ...readdirSync(folder, { recursive: true }).map((path) => `${folder}/${path}`),
  ]);
  return ["package.json", "tsconfig.json", ...sources].some((path) => statSync(path).mtimeMs >= builtAt);
}

if (!process.argv.includes("--if-stale") || isStale()) {
  rmSync("dist", { recursive: true, force: true });
  execSync("node node_modules/typescript/bin/tsc --emitDeclarationOnly --noCheck", { stdio: "inherit" });
  await import("./build-browser.mjs");
  await import("./build-server.mjs");
  writeFileSync(STAMP, "");
}
