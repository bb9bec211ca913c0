import { readdirSync, readFileSync } from "node:fs";

const docs = readdirSync("docs", { recursive: true }).filter((path) => path.endsWith(".md"));

export const PAGES = ["README.md", ...docs.sort().map((path) => `docs/${path}`)];

/** The page's code blocks whose language matches, in order. */
export function examplesOf(page, language) {
  const blocks = readFileSync(page, "utf8").matchAll(/^ *```(\w*)\n(.*?)^ *```/gms);
  return [...blocks].filter(([, name]) => language.test(name)).map(([, , code]) => code);
}
