import { expect, test } from "vitest";
import { readDatabaseSettings } from "../../src/config/database.ts";
import { Database } from "../../src/db/database.ts";
import { Listener } from "../../src/feed/listener.ts";
import { startRelay } from "../drills/support/relay.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { silentLog } from "../support/log.ts";
import { Mailbox } from "../support/mailbox.ts";

test("a silent link is reported also when the heartbeat waits behind a read", async () => {
  const relay = await startRelay((await createDatabase()).url);
  const database = new Database(readDatabaseSettings({ DATABASE_URL: relay.url }));
  const events = new Mailbox();
  const listener = new Listener(database, silentLog, {
    wake: () => events.push("wake"),
    silent: () => events.push("silent"),
  });
  const stopped = new AbortController();
  cleanUp(() => {
    stopped.abort();
    return database.close();
  });
  await database.connect();
  void listener.run(stopped.signal);
  expect([await events.next(), listener.hears]).toEqual(["wake", true]);

  const sql = listener.warmSql;
  const { unsafe } = sql;
  sql.unsafe = (heartbeat) => {
    relay.silence();
    sql`select`.execute().catch(() => {});
    return unsafe(heartbeat);
  };
  expect(await events.next()).toBe("silent");
});
