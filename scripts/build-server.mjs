// Builds what runs in Node. Node spends about a millisecond on each module that it loads, so pgbell's own files and
// TypeBox's several hundred are joined into a few chunks, which halves the time that a node takes to start.
import { copyFileSync, readFileSync } from "node:fs";
import { build } from "esbuild";

const ENTRIES = ["index", "server/handler", "cli/main", "testing/index", "db/schema/index", "db/embedded/watchdog"];
const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const packages = Object.keys({
  ...manifest.dependencies,
  ...manifest.optionalDependencies,
  ...manifest.peerDependencies,
});

await build({
  entryPoints: ENTRIES.map((name) => `src/${name}.ts`),
  external: packages.filter((name) => name !== "typebox"),
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  outdir: "dist",
  // src/shared/package.ts counts on being two levels down.
  chunkNames: "chunks/[name]-[hash]",
  logLevel: "warning",
});
// By itself, so that it shares no chunk with the server. The build fails if it imports anything of Node's.
await build({
  entryPoints: ["src/define/index.ts"],
  bundle: true,
  format: "esm",
  platform: "neutral",
  target: "es2022",
  outdir: "dist/define",
  logLevel: "warning",
});
copyFileSync("node_modules/typebox/license", "dist/chunks/typebox.LICENSE");
