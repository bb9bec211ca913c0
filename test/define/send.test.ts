import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { PrismaPg } from "@prisma/adapter-pg";
import { type } from "arktype";
import { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres";
import { drizzle as drizzleOnPostgres } from "drizzle-orm/postgres-js";
import { CamelCasePlugin, Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import postgres from "postgres";
import * as v from "valibot";
import { beforeEach, describe, expect, test } from "vitest";
import { z } from "zod";
import { defineNotifications } from "../../src/define/index.ts";
import { cleanUp } from "../support/cleanup.ts";
import { connectSql, createDatabase } from "../support/database.ts";

const db = await createDatabase();
beforeEach(() => db.sql`truncate notifications, pgbell.subscriptions, pgbell.deliveries, pgbell.preferences`);
const rows = () => db.sql`select * from notifications order by notifiable_id`;

const notifications = defineNotifications({
  assigned: {
    data: z.object({ key: z.string() }),
    channels: { inbox: {}, mail: {}, slack: {}, sms: { byDefault: false } },
  },
  bare: {},
});
const { send, follow, unfollow } = notifications;
const data = { key: "ENG-1" };

function openPool() {
  const pool = new pg.Pool({ connectionString: db.url });
  cleanUp(() => pool.end());
  return pool;
}

async function openPrisma() {
  mkdirSync("node_modules/.cache", { recursive: true });
  const folder = mkdtempSync(resolve("node_modules/.cache/prisma-"));
  cleanUp(() => rmSync(folder, { recursive: true }));
  writeFileSync(
    `${folder}/schema.prisma`,
    'generator client {\n provider = "prisma-client-js"\n output = "client"\n}\ndatasource db {\n provider = "postgresql"\n}\n',
  );
  // Generating needs no engine, and naming one keeps the command from downloading it.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: "1" };
  await promisify(execFile)(process.execPath, [resolve("node_modules/prisma/build/index.js"), "generate"], {
    cwd: folder,
    env,
  });
  const { PrismaClient } = createRequire(import.meta.url)(`${folder}/client`);
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: db.url }) });
  cleanUp(() => prisma.$disconnect());
  return prisma;
}

const LIBRARIES = {
  pg: [
    openPool,
    async (pool, work) => {
      const client = await pool.connect();
      await client.query("begin");
      await work(client)
        .then(() => client.query("commit"))
        .finally(() => client.query("rollback").then(() => client.release()));
    },
  ],
  postgres: [() => connectSql(db.url, { transform: postgres.camel }), (sql, work) => sql.begin(work)],
  "Drizzle on pg": [() => drizzleOnPg(openPool()), (orm, work) => orm.transaction(work)],
  "Drizzle on postgres": [() => drizzleOnPostgres(connectSql(db.url)), (orm, work) => orm.transaction(work)],
  Kysely: [
    () => new Kysely({ dialect: new PostgresDialect({ pool: openPool() }), plugins: [new CamelCasePlugin()] }),
    (kysely, work) => kysely.transaction().execute(work),
  ],
  Prisma: [openPrisma, (prisma, work) => prisma.$transaction(work, { timeout: 60_000, maxWait: 60_000 })],
};

test.each(Object.entries(LIBRARIES))(
  "%s sends and follows, and only if its transaction commits",
  async (_, [open, transact]) => {
    const client = await open();
    const odd = `a "b" \\ ,{c} 'd' $1 ?`;
    const undone = transact(client, async (tx) => {
      expect(await follow(tx, "issue:1", [1, 2])).toBe(2);
      expect(await send(tx, "assigned", { topic: "issue:1", data })).toBe(2);
      throw new Error("undo");
    });
    await expect(undone).rejects.toThrow("undo");
    expect(await rows()).toEqual([]);

    await transact(client, async (tx) => {
      await expect(send(tx, "assigned", { to: 1, data: { key: 7 } })).rejects.toMatchObject({ code: "data_invalid" });
      await expect(send(tx, "assigned", { to: 1, data: { key: "\0" } })).rejects.toMatchObject({
        code: "data_invalid",
      });
      expect(await send(tx, "assigned", { to: 1, data: { key: odd } })).toBe(1);
      expect(await send(tx, "assigned", { to: [odd, 9007199254740993n], data })).toBe(2);
    });
    expect(await follow(client, "issue:1", [3, 4, 5])).toBe(3);
    expect(await follow(client, "issue:1", 3)).toBe(0);
    expect(await unfollow(client, "issue:1", [4, 6])).toBe(1);
    expect(await send(client, "assigned", { topic: "issue:1", actor: 5, data })).toBe(1);
    expect((await rows()).map((row) => [row.notifiable_id, row.data.key, row.via])).toEqual([
      ["1", odd, ["mail", "slack"]],
      ["3", "ENG-1", ["mail", "slack"]],
      ["9007199254740993", "ENG-1", ["mail", "slack"]],
      [odd, "ENG-1", ["mail", "slack"]],
    ]);
  },
);

test("a send before any node has started queues its mail", async () => {
  await send(db.sql, "assigned", { to: 1, data });
  await send(db.sql, "assigned", { to: 2, data, via: ["sms"] });
  await send(db.sql, "bare", { to: 3 });
  expect(await db.sql`select notifiable_id, channel from pgbell.deliveries order by 1, 2`.values()).toEqual([
    ["1", "mail"],
    ["1", "slack"],
    ["2", "sms"],
  ]);
});

test("the options are those of SQL, and the result counts what was written", async () => {
  const [{ id: batchId }] = await db.sql`insert into pgbell.batches (name) values ('b') returning id`;
  const expires_at = new Date("2099-01-01Z");
  const options = { to: 1, data, dedupeKey: "k", notifiableType: "team", batchId, columns: { expires_at } };
  await send(db.sql, "assigned", options);
  await db.sql`update notifications set read_at = now()`;
  expect(await send(db.sql, "assigned", { ...options, data: { key: "ENG-2" }, quiet: true })).toBe(1);
  expect(await rows()).toMatchObject([
    { notifiable_type: "team", batch_id: batchId, expires_at, data: { key: "ENG-2" }, read_at: expect.any(Date) },
  ]);

  await db.sql`insert into pgbell.preferences (notifiable_id, enabled) values (7, false)`;
  expect(await send(db.sql, "bare", { to: 7 })).toBe(0);
  expect(await send(db.sql, "bare", { to: [] })).toBe(0);
  expect(await send(db.sql, "bare", { to: 8, actor: "8" })).toBe(0);
  expect(await send(db.sql, "bare", { to: [7, 8, 9, 9], actor: 8 })).toBe(1);
});

test.each([
  ["type_unknown", "toString", { to: 1 }],
  ["send_invalid", "bare", {}],
  ["send_invalid", "bare", { to: 1, topic: "t" }],
  ["send_invalid", "bare", { to: [1, undefined] }],
  ["send_invalid", "bare", { to: 2 ** 53 }],
  ["send_invalid", "bare", { to: 1, dedupe_key: "k" }],
  ["send_invalid", "bare", { to: 1, group: true }],
])("%s: %s with %o is refused before any SQL", async (code, name, options) => {
  const unused = { query: () => expect.unreachable() };
  await expect(send(unused, name, options)).rejects.toMatchObject({ code });
});

test("what is no client is refused", async () => {
  for (const client of [undefined, {}, db.url])
    await expect(send(client, "bare", { to: 1 })).rejects.toMatchObject({ code: "client_unknown" });
});

describe.each([
  [
    "Zod",
    z.strictObject({ key: z.string() }),
    z.strictObject({ count: z.number().max(5), actor: z.string().optional() }),
  ],
  [
    "Valibot",
    v.strictObject({ key: v.string() }),
    v.strictObject({ count: v.pipe(v.number(), v.maxValue(5)), actor: v.optional(v.string()) }),
  ],
  [
    "ArkType",
    type({ "+": "reject", key: "string" }),
    type({ "+": "reject", count: "number <= 5", "actor?": "string" }),
  ],
])("%s", (_, strict, naming) => {
  const defined = defineNotifications({
    strict: { data: strict, actions: { ok: { label: "OK", style: "primary", run() {} } } },
    naming: { data: naming },
  });

  test("pgbell's own keys bypass a strict schema, and other keys do not", async () => {
    for (const name of ["Ada", "Bo"])
      await defined.send(db.sql, "strict", { to: 1, data: { ...data, actor: { name } }, group: true, dedupeKey: "g" });
    const [row] = await rows();
    expect(row.data).toMatchObject({ ...data, count: 2, actions: [{ id: "ok", label: "OK", style: "primary" }] });
    expect(await defined.send(db.sql, "strict", { to: 2, data: row.data })).toBe(1);
    await expect(defined.send(db.sql, "strict", { to: 1, data: { ...data, actor: "Ada", secret: 1 } })).rejects.toThrow(
      "secret",
    );
  });

  test("a schema that names one of them checks it", async () => {
    const thread = { topic: "t", label: "T" };
    const attempt = (given) => defined.send(db.sql, "naming", { to: 1, data: { thread, ...given } });
    await expect(attempt({ count: 6 })).rejects.toThrow("data.count");
    await expect(attempt({ count: 1, actor: { name: "Ada" } })).rejects.toThrow("data.actor");
    await expect(attempt({})).rejects.toThrow("data.count");
    await attempt({ count: 1, actor: "Ada" });
    expect(await rows()).toMatchObject([{ data: { thread, count: 1, actor: "Ada" } }]);
  });
});

test("the schema's output is stored, unless it could not be read back", async () => {
  const attempt = (schema, given) =>
    defineNotifications({ t: { data: schema } }).send(db.sql, "t", { to: 1, data: given });
  const at = new Date("2030-01-01Z");
  const kept = z.object({
    key: z
      .string()
      .trim()
      .refine(async (key) => key !== ""),
    at: z.coerce.date(),
    n: z.number().default(3),
  });
  await attempt(kept, { key: " k ", at, secret: "s", actor: "Ada" });
  for (const [schema, value] of [
    [z.date(), at],
    [z.bigint(), 1n],
    [z.string(), "half \ud83d"],
    [z.string().transform((text) => text.length), "abc"],
    [z.number().transform((euros) => euros * 100), 2],
  ]) {
    await expect(attempt(z.object({ value: schema }), { value })).rejects.toThrow(
      "cannot be stored as JSON and read back",
    );
  }
  expect((await rows()).map((row) => row.data)).toEqual([{ key: "k", at: at.toISOString(), n: 3, actor: "Ada" }]);
});

test("pgbell/define is small, and imports nothing", () => {
  const built = readFileSync("dist/define/index.js", "utf8");
  expect(built).toContain("defineNotifications");
  expect(built).not.toMatch(/\bimport\b|\brequire\(/);
  expect(built.length).toBeLessThan(20_000);
});

test("types flow from the definitions, and wrong code does not compile", async () => {
  const flags =
    "--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --lib es2022,dom --types node --jsx react-jsx";
  const args = [resolve("node_modules/typescript/bin/tsc"), ...flags.split(" "), "typed.tsx"];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: import.meta.dirname }).catch(
    (error) => error,
  );
  expect(stdout).toBe("");
});

test("a send before pgbell is installed says what to do", async () => {
  const { url } = await createDatabase({ migrated: false });
  for (const client of [connectSql(url), drizzleOnPostgres(connectSql(url))]) {
    const refusal = { code: "not_installed", hint: expect.stringContaining("pgbell migrate") };
    await expect(send(client, "bare", { to: 1 })).rejects.toMatchObject(refusal);
    await expect(follow(client, "issue:1", 1)).rejects.toMatchObject(refusal);
  }
});

test("a channel that is undefined is not listed", async () => {
  await defineNotifications({ a: { channels: { mail: {}, slack: undefined } } }).send(db.sql, "a", { to: 1 });
  expect(await rows()).toMatchObject([{ via: ["mail"] }]);
});
