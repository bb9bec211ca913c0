// Builds what runs in Node. Node spends about a millisecond on each module that it loads, so pgbell's own files and
// TypeBox's several hundred are joined into a few chunks, which halves the time that a node takes to start.
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { build } from "esbuild";

const ENTRIES = ["index", "server/handler", "cli/main", "testing/index", "db/schema/index", "db/embedded/watchdog"];
const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const packages = Object.keys({
  ...manifest.dependencies,
  ...manifest.optionalDependencies,
  ...manifest.peerDependencies,
});

/** Stands in for src/shared/package-files.ts, which says why. */
const embeddedFiles = {
  name: "embedded-files",
  setup({ onLoad }) {
    const filesIn = (folder, pattern) =>
      readdirSync(folder, { recursive: true })
        .filter((path) => pattern.test(path))
        .map((path) => `${folder}/${path.replaceAll("\\", "/")}`);
    const paths = ["package.json", ...filesIn("sql", /\.sql$/), ...filesIn("dist/browser", /\.(js|css|html)$/)];
    const texts = Object.fromEntries(paths.map((path) => [path, readFileSync(path, "utf8")]));
    const contents = `const texts = ${JSON.stringify(texts)};
      export const readPackageFile = (path) => texts[path];
      export const listPackageFiles = (folder) => Object.keys(texts).filter((path) => path.startsWith(folder + "/"));`;
    onLoad({ filter: /package-files\.ts$/ }, () => ({ contents }));
  },
};

await build({
  entryPoints: ENTRIES.map((name) => `src/${name}.ts`),
  external: packages.filter((name) => name !== "typebox"),
  bundle: true,
  splitting: true,
  plugins: [embeddedFiles],
  format: "esm",
  platform: "node",
  target: "node20",
  outdir: "dist",
  // src/shared/package-path.ts counts on being two levels down.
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
