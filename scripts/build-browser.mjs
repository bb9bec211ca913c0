// Builds what runs in browsers: dist/client (the package's exports) and dist/browser (the files that a node serves).
import { execFile } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, extname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { build } from "esbuild";
import { minify } from "terser";

const root = fileURLToPath(new URL("..", import.meta.url));
const dist = join(root, "dist");

/** Lit's three notices, as one. */
const LIT_NOTICE = "/*! lit-html: Copyright 2017, 2020, 2021 Google LLC. SPDX-License-Identifier: BSD-3-Clause */\n";

/** Keeps the stylesheets readable in the source and small in the bundle. */
const stylesAsText = {
  name: "styles-as-text",
  setup({ onLoad }) {
    onLoad({ filter: /\.css$/ }, async ({ path }) => {
      const { outputFiles } = await build({ entryPoints: [path], bundle: true, minify: true, write: false });
      return { contents: outputFiles[0].text, loader: "text" };
    });
  },
};

const shared = {
  absWorkingDir: root,
  bundle: true,
  format: "esm",
  target: "es2022",
  charset: "utf8",
  tsconfig: "tsconfig.browser.json",
  // Lit's build for Node runs in browsers too, and unlike the other can be imported where there is no document.
  platform: "neutral",
  conditions: ["node"],
  mainFields: ["module", "main"],
  legalComments: "eof",
  plugins: [stylesAsText],
  logLevel: "warning",
};

const areas = readdirSync(join(root, "src")).filter((area) => existsSync(join(root, "src", area, "browser/main.ts")));

function copyPageFiles(area) {
  const folder = join(root, "src", area, "browser");
  for (const file of readdirSync(folder).filter((name) => /\.(css|html)$/.test(name))) {
    copyFileSync(join(folder, file), join(dist, "browser", area + extname(file)));
  }
}

/** Every page of an app loads this file, and Terser takes a further 3% off it. */
async function finishScript() {
  const path = join(dist, "browser/pgbell.js");
  const { code } = await minify(readFileSync(path, "utf8"), { module: true, ecma: 2020, compress: { passes: 2 } });
  writeFileSync(path, `${code}\n${LIT_NOTICE}`);
}

function emitDeclarations() {
  const tsc = join(dirname(createRequire(import.meta.url).resolve("typescript/package.json")), "bin/tsc");
  const args = [tsc, "-p", "tsconfig.browser.json", "--emitDeclarationOnly", "--noCheck"];
  return promisify(execFile)(process.execPath, args, { cwd: root });
}

mkdirSync(join(dist, "browser"), { recursive: true });
areas.forEach(copyPageFiles);
await Promise.all([
  emitDeclarations(),
  build({
    ...shared,
    entryPoints: ["index", "element/index", "react", "vue"].map((name) => `src/client/${name}.ts`),
    external: ["react", "vue"],
    splitting: true,
    outdir: join(dist, "client"),
  }),
  build({
    ...shared,
    entryPoints: { pgbell: "src/client/element/script.ts" },
    // The parts that load on first use. Their names have no hash, so a page that was open during an upgrade still finds them.
    splitting: true,
    chunkNames: "pgbell/[name]",
    minify: true,
    legalComments: "none",
    outdir: join(dist, "browser"),
  }).then(finishScript),
  build({
    ...shared,
    entryPoints: Object.fromEntries(areas.map((area) => [area, `src/${area}/browser/main.ts`])),
    minify: true,
    outdir: join(dist, "browser"),
  }),
]);
