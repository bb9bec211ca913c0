import { spawnSync } from "node:child_process";
import { chmodSync, chownSync, cpSync, existsSync, mkdirSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { postgresAccount } from "../../src/db/embedded/account.ts";
import { cleanUp } from "../support/cleanup.ts";
import { connectSql } from "../support/database.ts";
import { clientOf } from "../support/node.ts";
import { runCli, startCli, startProcess, temporaryFolder } from "../support/process.ts";

const env = { PORT: "0", LANG: undefined, LC_ALL: undefined };

/** Reads what `dev` prints, up to the end of its INSERT. */
async function started(dev) {
  const text = (await dev.lines.until((line) => line === "SQL")).join("\n");
  const home = /Its data +(.*)/.exec(text)[1];
  const pidFile = join(home, "data/postmaster.pid");
  return {
    ...dev,
    home,
    node: clientOf(/http:\/\/127\.0\.0\.1:\d+/.exec(text)[0]),
    databaseUrl: /postgres:\/\/\S+/.exec(text)[0],
    insert: /insert into[^;]+;/.exec(text)[0],
    postgresIsRunning: () => existsSync(pidFile),
  };
}

function privateFolder() {
  const parent = temporaryFolder();
  chmodSync(parent, 0o755);
  const folder = join(parent, "my project");
  mkdirSync(folder, { mode: 0o700 });
  return folder;
}

test("in a 0700 folder with a space, dev works as printed, survives a kill, and keeps its data", async () => {
  const cwd = privateFolder();
  const first = await started(startCli(["dev"], { cwd, env }));
  cleanUp(() => rmSync(first.home, { recursive: true, force: true }));
  const tail = startCli(["tail", "42"], { cwd });
  await tail.lines.next();
  const sql = connectSql(first.databaseUrl);
  await sql.unsafe(first.insert);
  expect(JSON.parse(await tail.lines.next())).toMatchObject({ notification: { type: "invoice.paid" }, unread: 1 });
  await sql`select pgbell.mark_all_read(42)`;
  expect(JSON.parse(await tail.lines.next()).unread).toBe(0);
  expect(await sql`show listen_addresses`).toEqual([{ listen_addresses: "127.0.0.1" }]);
  const token = (await runCli(["token", "42"], { cwd })).stdout.trim();

  expect((await runCli(["dev"], { cwd, env })).stderr).toMatch(/^pgbell: .*running already.*\n$/);

  await first.kill("SIGKILL");
  await expect.poll(first.postgresIsRunning).toBe(false);

  const second = await started(startCli(["dev"], { cwd, env }));
  expect((await second.node.request("GET /api/notifications", { token })).body.items).toHaveLength(1);
  expect((await second.kill("SIGINT")).code).toBe(0);
  expect(second.postgresIsRunning()).toBe(false);
});

/** Node and the command, copied to `folder` if the account cannot run them where they are. */
function reachableProgram(account, folder) {
  const own = [process.execPath, realpathSync("bin/pgbell.js")];
  if (spawnSync(own[0], [own[1], "--version"], { ...account, cwd: "/" }).status === 0) return own;
  for (const path of ["bin", "dist", "sql", "package.json"]) cpSync(path, join(folder, path), { recursive: true });
  const copyModules = (flags) => spawnSync("cp", [flags, realpathSync("node_modules"), folder]).status === 0;
  expect(copyModules("-Rl") || copyModules("-Rf")).toBe(true);
  cpSync(process.execPath, join(folder, "node"));
  return [join(folder, "node"), join(folder, "bin/pgbell.js")];
}

test("as an ordinary user, dev keeps everything in .pgbell", async () => {
  const cwd = privateFolder();
  const account = postgresAccount();
  if (account.uid) chownSync(cwd, account.uid, account.gid);
  const [node, bin] = reachableProgram(account, join(cwd, "../package"));
  const dev = await started(startProcess(node, [bin, "dev"], { cwd, env, ...account }));
  expect(dev.home).toBe(join(realpathSync(cwd), ".pgbell/postgres"));
  expect(readFileSync(join(cwd, ".pgbell/.gitignore"), "utf8")).toBe("*\n");
  expect((await dev.node.request("GET /readyz")).status).toBe(200);
  expect((await dev.kill("SIGTERM")).code).toBe(0);
  expect(dev.postgresIsRunning()).toBe(false);
});
