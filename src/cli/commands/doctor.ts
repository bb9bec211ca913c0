import type { Env } from "../../config/env.ts";
import { readNodeSettings } from "../../config/node.ts";
import { diagnose } from "../../db/doctor/diagnose.ts";
import type { Finding } from "../../db/doctor/finding.ts";
import { findUnknownSettings } from "../../server/unknown-settings.ts";
import { parseCommandLine } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";
import { checkRuleChannels, checkTemplates } from "../doctor-messages.ts";

export const help = `Usage: pgbell doctor [--json]

Checks the database in DATABASE_URL and this machine, and gives a remedy for each problem. It changes nothing.
Run it with a node's settings. It exits with 1 if a check fails; a warning leaves the exit code at 0.

  --json   Print the findings as an array of {check, level, message, remedy}.`;

type Line = Omit<Finding, "check"> & { check: Finding["check"] | "settings" };

function format({ check, level, message, remedy }: Line): string {
  const line = `${level.padEnd(6)}${check.padEnd(14)}${message}`;
  return remedy === null ? line : `${line}\n${" ".repeat(20)}Remedy: ${remedy}`;
}

export async function run(args: string[], env: Env): Promise<void> {
  const { values } = parseCommandLine(args, { json: { type: "boolean" } }, 0);
  const unknown = findUnknownSettings(env).map(
    ({ message, hint, isMistake }): Line => ({
      check: "settings",
      level: isMistake ? "fail" : "warn",
      message,
      remedy: hint,
    }),
  );
  // First, since a misspelt name may be why the settings are refused next.
  if (!values.json) for (const line of unknown) console.log(format(line));
  const findings = await diagnose(readNodeSettings(withDevDefaults(env)), {
    templates: checkTemplates,
    rule_channels: (sql) => checkRuleChannels(sql, env),
  });
  console.log(values.json ? JSON.stringify([...unknown, ...findings], null, 2) : findings.map(format).join("\n"));
  if ([...unknown, ...findings].some(({ level }) => level === "fail")) process.exitCode = 1;
}
