// Type-checks the manual's TypeScript examples against the source of the package's exports, as one program.
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { examplesOf, PAGES } from "./pages.ts";

const moduleOf = (page, index) => `${page.replace(/\W/g, "-")}-${index + 1}`;
const namesIn = (code) =>
  [...code.matchAll(/^export (?:const|type|\{) (\w+)(?= =| \} from)/gm)].map(([, name]) => name);

/** Each example is a module, which imports what the page's earlier examples have declared. */
function modulesOf(page) {
  const declaredIn = new Map();
  return examplesOf(page, /^tsx?$/).map((example, index) => {
    const code = example.replace(/^(const|type) /gm, "export $1 ");
    const own = namesIn(code);
    const imports = [...declaredIn]
      .filter(([name]) => !own.includes(name) && !new RegExp(`^import .*\\b${name}\\b.* from`, "m").test(code))
      .map(([name, module]) => `import { ${name} } from "./${module}";`);
    for (const name of own) declaredIn.set(name, moduleOf(page, index));
    return [`${moduleOf(page, index)}.tsx`, `${code}\n${imports.join("\n")}`];
  });
}

function compilerOptions() {
  const { exports } = JSON.parse(readFileSync("package.json", "utf8"));
  const entries = Object.entries(exports).filter(([, { types }]) => types);
  const sourceOf = (types) => resolve(types.replace("dist", "src").replace(".d.ts", ".ts"));
  return {
    strict: true,
    noUncheckedIndexedAccess: true,
    noEmit: true,
    skipLibCheck: true,
    target: "es2023",
    module: "preserve",
    moduleDetection: "force",
    allowImportingTsExtensions: true,
    jsx: "react-jsx",
    types: ["node"],
    paths: {
      ...Object.fromEntries(entries.map(([name, { types }]) => [join("pgbell", name), [sourceOf(types)]])),
      "@/lib/notifications": [`./${moduleOf("docs/tutorial/getting-started.md", 1)}.tsx`],
      "@/lib/session": ["./app.ts"],
      "@react-email/components": ["./app.ts"],
    },
  };
}

test("the examples compile, and one that misuses the package does not", { timeout: 120_000 }, () => {
  const folder = mkdtempSync(join(tmpdir(), "pgbell-manual-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"));
  for (const name of ["app.ts", "stand-ins.d.ts"]) copyFileSync(`test/manual/${name}`, join(folder, name));
  const examples = PAGES.flatMap(modulesOf);
  expect(examples.length).toBeGreaterThan(15);
  const files = [
    ...examples,
    ["notifications.ts", `export { notifications } from "./${moduleOf("docs/guides/code.md", 0)}";`],
    ["wrong.ts", `await notifications.send(db, "no.such.type", { to: 42, data: { key: "ENG-12", by: "Ada" } });`],
    ["tsconfig.json", JSON.stringify({ compilerOptions: compilerOptions() })],
  ];
  for (const [name, text] of files) writeFileSync(join(folder, name), text);

  const { stdout } = spawnSync(resolve("node_modules/.bin/tsc"), { cwd: folder, encoding: "utf8" });
  expect(stdout.match(/^\S.*/gm)).toEqual([expect.stringMatching(/^wrong\.ts.*no\.such\.type/)]);
});
