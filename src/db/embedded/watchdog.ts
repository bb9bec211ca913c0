/**
 * A process between pgbell and the embedded Postgres. Its standard input closes when pgbell ends, however it ends,
 * and it then shuts Postgres down. Arguments: the account as JSON, the program, the program's arguments.
 */
import { spawn } from "node:child_process";

const [account = "{}", program = "", ...args] = process.argv.slice(2);
const postgres = spawn(program, args, { ...(JSON.parse(account) as object), stdio: ["ignore", "inherit", "inherit"] });
const shutDown = (): void => void postgres.kill("SIGINT");

postgres.on("exit", (code) => process.exit(code ?? 1));
process.stdin.on("close", shutDown).resume();
for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, shutDown);
