// Keeps imports pointing one way: a part of src/ may import only from the layers below its own.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize, sep } from "node:path";

const LAYERS = [
  ["index.ts", "cli", "testing"],
  ["server"],
  ["inbox", "transports", "sending", "watches", "delivery", "pusher", "operations", "console", "playground"],
  ["http", "side-channels"],
  ["runtime", "records"],
  ["feed", "auth", "messages"],
  ["db"],
  ["config", "define"],
  ["shared"],
];

const partOf = (path) => path.split(sep)[0];
const layerOf = (part) => LAYERS.findIndex((layer) => layer.includes(part));
const isBrowserCode = (path) => partOf(path) === "client" || path.split(sep).includes("browser");

function fault(file, target, typeOnly) {
  const [from, to] = [partOf(file), partOf(target)];
  if (isBrowserCode(file))
    return typeOnly || isBrowserCode(target) || to === "shared"
      ? undefined
      : "browser code imports only types and shared/";
  if (isBrowserCode(target)) return "the server does not import browser code";
  if (from === to) return undefined;
  if (layerOf(from) < 0 || layerOf(to) < 0) return "give the new part a layer in scripts/check-imports.mjs";
  return layerOf(to) > layerOf(from) ? undefined : `${from} may not import ${to}`;
}

for (const file of readdirSync("src", { recursive: true }).filter((path) => path.endsWith(".ts"))) {
  const imports = readFileSync(join("src", file), "utf8").matchAll(
    /(?:(?:import|export) (type )?[^;"]*?|import\()"(\.[^"]+)"/g,
  );
  for (const [, typeOnly, path] of imports) {
    const found = fault(file, normalize(join(dirname(file), path)), typeOnly);
    if (!found) continue;
    console.error(`src/${file} imports ${path}: ${found}.`);
    process.exitCode = 1;
  }
}
