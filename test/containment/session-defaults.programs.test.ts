import { expect, test } from "vitest";
import { readDatabaseSettings } from "../../src/config/database.ts";
import { Database } from "../../src/db/database.ts";
import { startPgBouncer } from "../drills/support/pgbouncer.ts";
import { cleanUp } from "../support/cleanup.ts";
import { connectSql, createDatabase } from "../support/database.ts";

test.each(["directly", "behind PgBouncer"])(
  "the database's defaults do not reach a node's queries, %s",
  async (way) => {
    const db = await createDatabase();
    const defaults = {
      default_transaction_isolation: "serializable",
      statement_timeout: "150ms",
      lock_timeout: "1ms",
      datestyle: "German, DMY",
      intervalstyle: "iso_8601",
      timezone: "Asia/Kolkata",
      client_encoding: "LATIN1",
      search_path: "nowhere",
    };
    for (const [name, value] of Object.entries(defaults)) {
      await db.admin.unsafe(`alter role app in database ${db.name} set ${name} = '${value}'`);
    }
    const { url } = way === "directly" ? db : await startPgBouncer(db);
    const database = new Database(readDatabaseSettings({ DATABASE_URL: url }));
    cleanUp(() => database.close());
    await database.connect();
    const ask = (sql) => sql`
    select current_setting('transaction_isolation') as isolation, current_setting('lock_timeout') as lock_timeout,
      ${"2026-03-04T05:06:07Z"}::text::timestamptz as time, interval '1 day'::text as span, ${"€"}::text as sign
    from pg_sleep(0.2)`;
    const expected = { isolation: "read committed", time: new Date("2026-03-04T05:06:07Z"), span: "1 day", sign: "€" };
    expect(await Promise.all([ask(database.sql), ask(database.feedSql), database.request("backend", ask)])).toEqual(
      ["0", "0", "10ms"].map((lock_timeout) => [{ ...expected, lock_timeout }]),
    );

    // The app shares the pooler's connections, and keeps its own settings on each of them.
    const app = connectSql(url, { max: 1, prepare: false });
    for (let round = 0; round < 6; round++) {
      expect(
        await app`select current_setting('transaction_isolation') as a, current_setting('lock_timeout') as b`,
      ).toEqual([{ a: "serializable", b: "1ms" }]);
    }
  },
);
