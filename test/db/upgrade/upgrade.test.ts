// A release adds itself to releases.json, with the hashes of its migrations, and adds its own three files beside it.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { hashOf, readSql } from "../../../src/db/migrator/sources.ts";
import { triggerSteps } from "../../../src/db/migrator/steps.ts";
import { connectSql, createDatabase } from "../../support/database.ts";
import { startNode } from "../../support/node.ts";
import { migrateDb } from "../migrate-support.ts";
import releases from "./releases.json" with { type: "json" };

const fresh = await createDatabase();

/** The migrator's own records, and what only concerns a crash that is under way. */
const NOT_DATA = ["pgbell.migrations", "pgbell.installation", "pgbell.in_doubt"];

/** The migrator of version 1 added it, apart from the migrations. */
const BATCH_KEY = `alter table notifications add constraint notifications_pgbell_batch_fkey
  foreign key (batch_id) references pgbell.batches (id) on delete cascade not valid`;

const fileOf = (name) => readFileSync(new URL(name, import.meta.url), "utf8");

async function restoreRelease({ version, migrations }) {
  const db = await createDatabase({ migrated: false });
  for (const [name, hash] of Object.entries(migrations)) {
    const text = readSql(`migrations/${name}.sql`);
    expect(hashOf(text), `the released migration ${name} must never change`).toBe(hash);
    await db.sql.unsafe(text);
    await db.sql`insert into pgbell.migrations (name, hash) values (${name}, ${hash})`;
  }
  await db.sql.unsafe(fileOf(`release-${version}.sql`));
  await db.sql.unsafe(fileOf(`release-${version}-functions.sql`));
  await db.sql`update pgbell.installation set objects = array(select proname from pg_proc where pronamespace = 'pgbell'::regnamespace)`;
  return db;
}

/** A query for each durable table, over the columns that it has now. */
const queriesOf = ({ sql }) => sql`
  select format('select (%s)::text as row from %s order by 1', string_agg(quote_ident(a.attname), ', '), c.oid::regclass) as query
  from pg_class c join pg_attribute a on a.attrelid = c.oid and a.attnum > 0
  where c.relnamespace in ('pgbell'::regnamespace, 'public'::regnamespace) and c.relkind = 'r' and c.relpersistence = 'p'
    and c.oid::regclass::text <> all (${NOT_DATA})
  group by c.oid`;

async function contentsOf({ sql }, queries) {
  return Object.fromEntries(
    await Promise.all(queries.map(async ({ query }) => [query, [...(await sql.unsafe(query))]])),
  );
}

async function functionsOf({ sql }) {
  const rows = await sql`select substr(oid::regprocedure::text, length('pgbell.') + 1) as signature
    from pg_proc where pronamespace = 'pgbell'::regnamespace order by proname`;
  return rows.map(({ signature }) => signature);
}

test.each(releases)("all that release $version stored is whole after an upgrade, and in use", async (release) => {
  const db = await restoreRelease(release);
  const queries = await queriesOf(db);
  const before = await contentsOf(db, queries);
  expect(Object.keys(before).filter((query) => before[query].length === 0)).toEqual([]);

  if (release.version === 1) await db.sql.unsafe(BATCH_KEY);

  await db.sql`create function pgbell.mine(mine text) returns text language sql as 'select mine'`;

  expect(await migrateDb(db)).not.toEqual([]);
  expect(await migrateDb(db)).toEqual([]);
  const present = await functionsOf(fresh);
  const leftOver = (await functionsOf(db)).filter((signature) => !present.includes(signature));
  expect(leftOver).toEqual(["mine(text)"]);
  expect(await db.sql`select from pg_constraint where confrelid = 'pgbell.batches'::regclass`).toHaveLength(0);
  expect(await contentsOf(db, queries)).toEqual(before);

  const node = await startNode(db);
  const { body, text } = await node.request("GET /api/notifications?status=all", { as: 42 });
  expect(body).toMatchObject({ unread: 1, items: [{ type: "unread", project_id: 7 }, { type: "done with" }] });
  expect(text).toContain("123456789012345678");
  expect(await db.sql`select sent::integer from pgbell.batch_stats`).toEqual([{ sent: 10 }]);
  expect(
    await db.sql`select pgbell.wants(42, 'offer', 'mail'), address from pgbell.route_for('42', 'mail', 'user', '{}')`,
  ).toEqual([{ wants: false, address: "ada@example.com" }]);
  const inbox = await node.connect(42);
  await db.sql`select pgbell.publish('post:7', 'news')`;
  expect(await inbox.next()).toMatchObject({ notification: { type: "news" }, unread: 2 });
});

test.each(["stay", "change"])(
  "an upgrade whose triggers %s gets its locks beside a restless writer",
  async (triggers) => {
    const db = await restoreRelease(releases[0]);
    await db.sql.unsafe(BATCH_KEY);
    const inPlace = triggers === "stay" ? triggerSteps(undefined, { schema: "public", idType: "bigint" }) : [];
    for (const step of inPlace) await db.sql.unsafe(step.sql);
    const writer = connectSql(db.url, { max: 1 });
    let upgraded = false;
    const writing = (async () => {
      // The locks of an INSERT with a side channel, in its order.
      const insert =
        "do $$ begin lock notifications in row exclusive mode; perform from pgbell.rules; lock pgbell.deliveries in row exclusive mode; perform pg_sleep(0.005); end $$";
      while (!upgraded) await writer.unsafe(insert);
    })();
    await migrateDb(db).finally(() => {
      upgraded = true;
    });
    await writing;
    expect(await migrateDb(db)).toEqual([]);
  },
);
