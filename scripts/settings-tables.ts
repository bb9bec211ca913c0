// Rewrites the tables of docs/reference/settings.md from the settings' declarations: `npm run docs:settings`.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Setting } from "../src/config/setting.ts";
import { SETTINGS_BY_HEADING } from "../src/server/settings.ts";

function rowOf({ name, alias, default: usual, required, meaning }: Setting): string {
  const names = alias ? `\`${name}\`, else \`${alias}\`` : `\`${name}\``;
  return `| ${names} | ${required ? "needed" : usual ? `\`${usual}\`` : ""} | ${meaning} |`;
}

export function withSettingsTables(page: string): string {
  const tables = SETTINGS_BY_HEADING.filter(({ settings }) => settings.length > 0).map(({ heading, settings }) =>
    [`### ${heading}`, "", "| setting | default | meaning |", "|---|---|---|", ...settings.map(rowOf)].join("\n"),
  );
  return page.replace(/(?<=<!-- Written by .*-->\n)[\s\S]*(?=<!-- End of)/, () => `\n${tables.join("\n\n")}\n\n`);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync("docs/reference/settings.md", withSettingsTables(readFileSync("docs/reference/settings.md", "utf8")));
}
