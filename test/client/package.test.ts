import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";

const run = promisify(execFile);
const here = import.meta.dirname;

test("/pgbell.js is under 25 KiB gzipped", () => {
  const script = readFileSync(`${here}/../../dist/browser/pgbell.js`, "utf8");
  expect(script).toContain("pgbell-inbox");
  expect(gzipSync(script).length).toBeLessThan(25 * 1024);
});

test("the published types narrow by an app's own types, and neither they nor the code need lit", async () => {
  const flags = "--ignoreConfig --noEmit --strict --module nodenext --lib es2022,dom --listFiles".split(" ");
  const tsc = `${here}/../../node_modules/typescript/bin/tsc`;
  const { stdout } = await run(process.execPath, [tsc, ...flags, "apps/typed.ts"], { cwd: here });
  expect(stdout).toContain("dist/client/element/index.d.ts");
  expect(stdout).not.toMatch(/node_modules\/@?lit/);
  expect(readFileSync(`${here}/../../dist/client/element/index.js`, "utf8")).not.toMatch(/from "[^.]/);
});
