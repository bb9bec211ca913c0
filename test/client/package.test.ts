import { execFile } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { PANE_TEXTS } from "../../src/client/element/preferences/texts.ts";
import { DEFAULT_TEXTS } from "../../src/client/element/texts.ts";
import { loadTranslation } from "../../src/client/element/translations.ts";

const run = promisify(execFile);
const here = import.meta.dirname;

test("/pgbell.js is under 30 KiB gzipped, and starts without another file", () => {
  const script = readFileSync(`${here}/../../dist/browser/pgbell.js`, "utf8");
  expect(script).toContain("pgbell-inbox");
  expect(script).not.toMatch(/(from|import)"\./);
  expect(gzipSync(script).length).toBeLessThan(30 * 1024);
});

test("every translation has the placeholders of the English text, and is loaded by its language", async () => {
  const placeholders = (text) => text.match(/\{\w+\}/g)?.sort();
  const files = readdirSync(`${here}/../../src/client/element/languages`);
  expect(files).toHaveLength(10);
  for (const file of files) {
    for (const [key, text] of Object.entries(await loadTranslation(file.replace(".ts", "-XX")))) {
      expect([file, key, placeholders(text)]).toEqual([file, key, placeholders(DEFAULT_TEXTS[key] ?? PANE_TEXTS[key])]);
    }
  }
});

test("the published types narrow by an app's own types, and neither they nor the code need lit", async () => {
  const flags = "--ignoreConfig --noEmit --strict --module nodenext --lib es2022,dom --jsx react-jsx --listFiles".split(
    " ",
  );
  const tsc = `${here}/../../node_modules/typescript/bin/tsc`;
  const { stdout } = await run(process.execPath, [tsc, ...flags, "apps/typed.ts", "apps/tag.tsx"], { cwd: here });
  expect(stdout).toContain("dist/client/element/index.d.ts");
  expect(stdout).not.toMatch(/node_modules\/@?lit/);
  expect(readFileSync(`${here}/../../dist/client/element/index.js`, "utf8")).not.toMatch(/from "[^.]/);
});
