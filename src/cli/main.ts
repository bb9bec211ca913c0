import { messageOf, PgbellError } from "../shared/errors.ts";
import { VERSION } from "../shared/package.ts";
import { type Command, usageError } from "./command.ts";
import { loadEnv, shareWithProcess } from "./env-file.ts";

/** Loaded on demand, so that a small command does not pay for the server's start. */
const COMMANDS = new Map<string, [summary: string, load: () => Promise<Command>]>([
  ["dev", ["Run a node, a playground and an embedded Postgres", () => import("./commands/dev.ts")]],
  ["serve", ["Run a production node", () => import("./commands/serve.ts")]],
  ["drain", ["Do the work that is due, and end", () => import("./commands/drain.ts")]],
  ["migrate", ["Install, upgrade or repair the schema", () => import("./commands/migrate.ts")]],
  ["schema", ["Print the table's model for an ORM", () => import("./commands/schema.ts")]],
  ["uninstall", ["Remove all but the table and its rows", () => import("./commands/uninstall.ts")]],
  ["doctor", ["Check the database and this machine", () => import("./commands/doctor.ts")]],
  ["token", ["Print a token for a recipient", () => import("./commands/token.ts")]],
  ["send", ["Send notifications", () => import("./commands/send.ts")]],
  ["tail", ["Print a recipient's frames as they arrive", () => import("./commands/tail.ts")]],
  ["vapid", ["Print a pair of keys for Web Push", () => import("./commands/vapid.ts")]],
  ["preview", ["Render a template or a definition", () => import("./commands/preview.ts")]],
]);

const HELP = `Usage: pgbell <command> [options]

${[...COMMANDS].map(([name, [summary]]) => `  ${name.padEnd(11)}${summary}`).join("\n")}

Settings come from the environment and from .env.local and .env. \`pgbell <command> --help\` tells more.`;

const isHelp = (arg: string | undefined): boolean => arg === "--help" || arg === "-h" || arg === "help";

async function main([name, ...args]: string[]): Promise<void> {
  if (name === undefined || (isHelp(name) && args.length === 0)) return console.log(HELP);
  if (name === "--version" || name === "-v") return console.log(VERSION);
  const wanted = isHelp(name) ? (args[0] ?? "") : name;
  const [, load] = COMMANDS.get(wanted) ?? [];
  if (!load) throw usageError(`There is no command "${wanted}".`);
  const command = await load();
  if (isHelp(name) || args.includes("--help") || args.includes("-h")) return console.log(command.help);
  await command.run(args, shareWithProcess(loadEnv()));
}

// A reader such as `head` may close the pipe early.
process.stdout.on("error", () => process.exit());

try {
  await main(process.argv.slice(2));
} catch (error) {
  const line = error instanceof PgbellError ? `${error.message} ${error.hint}` : messageOf(error);
  console.error(`pgbell: ${line.replace(/\s*\n\s*/g, " ")}`);
  process.exitCode = 1;
}
process.stdout.write("", () => process.stderr.write("", () => process.exit()));
