import { expect, test } from "vitest";
import { readDatabaseSettings } from "../../src/config/database.ts";
import { Database } from "../../src/db/database.ts";
import { Feed } from "../../src/feed/feed.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { silentLog } from "../support/log.ts";
import { Mailbox } from "../support/mailbox.ts";

test("the count ends right when a full buffer parts a deletion from the insert that is logged after it", async () => {
  const db = await createDatabase();
  await db.sql.unsafe(`
    create function discard() returns trigger language plpgsql as $$ begin
      delete from notifications where id = new.id; return null;
    end $$;
    create trigger discard after insert on notifications for each row when (new.type = 'discarded')
    execute function discard()`);
  await db.insert("ada");
  const database = new Database(readDatabaseSettings({ DATABASE_URL: db.url }));
  const feed = new Feed(database, silentLog);
  cleanUp(() => feed.stop().then(() => database.close()));
  await database.connect();
  await feed.start();
  feed.follow();

  const frames = new Mailbox();
  const roomForOneFrame = {
    freeBytes: () => 1,
    send: (sent) => sent.map(({ event, unread }) => frames.push(`${event} ${unread}`)),
    dismiss() {},
  };
  feed.openStream({ recipient: { type: "user", id: "ada" } }, roomForOneFrame);
  expect(await frames.next()).toBe("ready 1");
  await db.insert("ada", { type: "discarded" });
  expect(await frames.take(2)).toEqual(["notification.deleted 0", "ping 1"]);
  await db.insert("ada");
  expect(await frames.next()).toBe("notification.created 2");
});
