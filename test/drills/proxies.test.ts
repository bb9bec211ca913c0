import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { EventSource } from "eventsource";
import { expect, test } from "vitest";
import { openClient } from "../../src/db/connect.ts";
import { helpersFor, startWorker, testChannel } from "../delivery/queue/harness.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { clientOf, nodeEnv } from "../support/node.ts";
import { ownPort } from "../support/ports.ts";
import { runCli } from "../support/process.ts";
import { API_KEY, tokenFor } from "../support/tokens.ts";
import { metricOf, spawnTwo } from "./support/nodes.ts";
import { startPgBouncer } from "./support/pgbouncer.ts";
import { accepts, serverFolder, startServer } from "./support/programs.ts";
import { startTraffic } from "./support/traffic.ts";
import { until } from "./support/waiting.ts";
import { startWatch } from "./support/watch.ts";

test.for(["with", "without"])("PgBouncer in transaction mode, %s PGBELL_LISTEN_URL", async (variant, { task }) => {
  const direct = variant === "with";
  // The nodes migrate through it, too.
  const db = await createDatabase({ migrated: false });
  const pooler = await startPgBouncer(db);
  const env = direct ? { PGBELL_LISTEN_URL: db.url } : {};
  const nodes = await spawnTwo(pooler, env);
  const traffic = await startTraffic(pooler.url, nodes);

  const doctor = await runCli(["doctor", "--json"], { env: nodeEnv(pooler, env) });
  const finding = direct ? { level: "ok" } : { level: "warn", remedy: expect.stringContaining("PGBELL_LISTEN_URL") };
  const findings = JSON.parse(doctor.stdout).filter(({ check }) => ["pooler", "notify"].includes(check));
  expect(findings).toMatchObject([finding, finding]);
  expect(doctor.code).toBe(0);
  if (!direct) await nodes[0].lines.until((line) => line.includes("set PGBELL_LISTEN_URL"));

  const watch = await startWatch((text) => db.sql.unsafe(text));
  await db.sql`insert into tasks values (1), (2)`;
  await pooler.restart();
  await traffic.untilLive();
  await watch.untilSent(1, 2);
  for (const route of ["POST /api/notifications/read-all", "GET /api/notifications"]) {
    await until(async () => expect((await nodes[0].request(route, { as: "eve" })).status).toBeLessThan(300));
  }
  await traffic.finish(task.name);
  const mode = `pgbell_wakeup_mode{mode="${direct ? "notify" : "poll"}"}`;
  for (const node of nodes) await until(async () => expect(await metricOf(node, mode)).toBe(1));
});

test("queries that time out are cancelled through PgBouncer, which survives", async () => {
  const db = await createDatabase();
  const sql = openClient((await startPgBouncer(db)).url, { query_timeout: 0.3 });
  cleanUp(() => sql.end({ timeout: 0 }));
  for (let round = 0; round < 6; round++) {
    await until(() => sql`select`);
    await expect(sql`select pg_sleep(600)`).rejects.toMatchObject({ code: "QUERY_TIMEOUT" });
  }
  await until(() => sql`select`);
  await expect
    .poll(() => db.admin`select from pg_stat_activity where datname = ${db.name} and wait_event = 'PgSleep'`)
    .toHaveLength(0);
});

test("two nodes deliver through PgBouncer: each message once, under a cap, past a hook that hangs", async () => {
  const db = await createDatabase();
  const pooler = await startPgBouncer(db);
  const { person, typeWith, reaches } = helpersFor(db);
  const channel = testChannel("pooled");
  const options = { channels: [channel], deliveryTimeout: 3 };
  await Promise.all([startWorker(pooler, options), startWorker(pooler, options)]);
  await db.sql.unsafe(`
    create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
    language sql as $$ select true from pg_sleep(case notification ->> 'type' when 'stuck' then 60 else 0 end) $$`);
  const [stuck, busy, capped] = [await person("pooled"), await person("pooled"), await person("pooled")];
  const insertMany = (who, type, count) => db.sql`
    insert into notifications (notifiable_id, type, via) select ${who}, ${type}, '{pooled}' from generate_series(1, ${count})`;

  await insertMany(stuck, "stuck", 1);
  await insertMany(busy, "test", 200);
  await insertMany(capped, await typeWith({ channel: "pooled", cap: 2 }), 20);
  await reaches(stuck, "pooled queued hook_failed");
  await db.sql`update notifications set type = 'test' where type = 'stuck'`;
  await reaches(stuck, "pooled sent");
  await reaches(busy, ...Array(200).fill("pooled sent"));
  await reaches(capped, ...Array(2).fill("pooled sent"), ...Array(18).fill("pooled skipped capped"));
  expect(channel.attempts.all).toHaveLength(203);
});

/** Runs deploy/nginx.conf, with only its addresses and the folder of its logs changed. */
async function startNginx(nodes) {
  const [folder, port] = [serverFolder(), await ownPort()];
  const site = readFileSync("deploy/nginx.conf", "utf8")
    .replace("node:3000", `127.0.0.1:${nodes[0].port}`)
    .replace("node-2:3000", `127.0.0.1:${nodes[1].port}`)
    .replace("listen 80;", `listen 127.0.0.1:${port};`)
    .replaceAll("/var/log/nginx", folder);
  const temporaryPaths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${use};`);
  const main = `daemon off; pid nginx.pid; events {} http { access_log off; ${temporaryPaths.join(" ")}\n${site} }`;
  writeFileSync(join(folder, "nginx.conf"), main, { mode: 0o644 });
  const stop = await startServer("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "error.log"], () => accepts(port));
  cleanUp(() => stop());
  const readLogs = () => ["access.log", "error.log"].map((log) => readFileSync(join(folder, log), "utf8")).join("");
  return { ...clientOf(`http://127.0.0.1:${port}`), stop, readLogs };
}

test("nginx in front of two nodes, of which one is killed", async ({ task }) => {
  const db = await createDatabase();
  const nodes = await spawnTwo(db);
  const nginx = await startNginx(nodes);
  const traffic = await startTraffic(db.url, [nginx]);

  const stream = new EventSource(`${nginx.url}/api/stream?token=${tokenFor("eve")}`);
  cleanUp(() => stream.close());
  const [{ lastEventId: cursor }] = await once(stream, "ready");
  const event = once(stream, "notification.created");
  const poll = nginx.request(`GET /api/poll?cursor=${cursor}`, { as: "eve" });
  const id = await db.insert("eve");
  expect(JSON.parse((await event)[0].data).notification.id).toBe(id);
  expect((await poll).body.events).toMatchObject([{ notification: { id } }]);
  expect((await nginx.request("GET /metrics", { token: API_KEY })).status).toBe(404);

  for (const node of nodes) expect(await metricOf(node, "pgbell_sockets")).toBeGreaterThan(0);
  await nodes[0].kill();
  await traffic.finish(task.name);
  await nginx.stop();
  expect(nginx.readLogs()).toContain('"GET /ws" 101');
  expect(nginx.readLogs()).not.toMatch(/token=|eyJ/);
});
