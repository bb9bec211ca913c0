import { beforeEach, describe, expect, test } from "vitest";
import { migrate } from "../../src/db/migrator/migrate.ts";
import { createDatabase, uniqueName } from "../support/database.ts";

const db = await createDatabase();
const { sql } = db;
await sql`alter table notifications add team_id bigint, add _secret text`;

let user = "";
let topic = "";
beforeEach(() => {
  user = uniqueName("user");
  topic = uniqueName("topic");
});

const progress = async (step, options = {}, client = sql) =>
  (
    await client`select pgbell.notify(${user}::text, 'job', ${sql.json({ step })}, 'job', options => ${sql.json(options)})`
  )[0].notify;
const rows = () => sql`select * from notifications where starts_with(notifiable_id, ${user}) order by notifiable_id`;
/** What the log holds for the recipient: i inserted, e entered, s surfaced, u updated, and the count's change. */
const logged = async () =>
  (await sql`select changes from pgbell.events where notifiable_id = ${user} order by seq`).map((row) => row.changes);
const mute = (id, type) =>
  sql`insert into pgbell.preferences (notifiable_id, type, channel, enabled) values (${id}, ${type}, 'inbox', false)`;
const follow = (ids, client = sql) =>
  client`insert into pgbell.subscriptions (topic, notifiable_id) select ${topic}, unnest(${ids}::text[])`;

describe("notify", () => {
  test("inserts with any id type and any column, and without a key inserts again", async () => {
    await sql`select pgbell.notify(42, 'paid'), pgbell.notify('42', 'paid', '{"n": 9007199254740993}',
      notifiable_type => 'team', columns => '{"team_id": 9007199254740993}'), pgbell.notify(42, 'paid')`;
    expect(
      await sql`select notifiable_type, data::text, team_id from notifications where notifiable_id = '42' order by id`,
    ).toEqual([
      { notifiable_type: "user", data: "{}", team_id: null },
      { notifiable_type: "team", data: '{"n": 9007199254740993}', team_id: "9007199254740993" },
      { notifiable_type: "user", data: "{}", team_id: null },
    ]);
  });

  test.each([
    ["read", "read_at = now(), seen_at = now()", "s+"],
    ["archived", "archived_at = now()", "s+"],
    ["snoozed", "deliver_at = now() + '1 day'", "e+"],
    ["just expired", "expires_at = now()", "s0"],
    ["dated ahead", "created_at = now() + '1 day'", "s0"],
  ])("a repeat brings a row that is %s back on top, unread", async (_name, change, event) => {
    const id = await progress(1);
    await sql.unsafe(`update notifications set ${change} where id = $1`, [id]);
    expect(await progress(2)).toBe(id);
    expect(await rows()).toMatchObject([
      { data: { step: 2 }, read_at: null, seen_at: null, archived_at: null, deliver_at: null, expires_at: null },
    ]);
    expect((await logged()).at(-1)).toBe(event);
  });

  test("each repeat within one transaction surfaces", async () => {
    await sql.begin(async (tx) => {
      for (const step of [1, 2, 3]) await progress(step, {}, tx);
    });
    expect(await logged()).toEqual(["i+", "s0", "s0"]);
  });

  test("a quiet repeat keeps the row's place, marks, snooze and other columns", async () => {
    const id = await progress(1, { quiet: true });
    await sql`update notifications set read_at = now(), team_id = 7 where id = ${id}`;
    await progress(2, { quiet: true });
    expect(await logged()).toEqual(["i+", "u-", "u0"]);
    await sql`select pgbell.snooze(${user}::text, ${id}, now() + '1 day')`;
    await progress(3, { quiet: true });
    expect(await rows()).toMatchObject([
      { data: { step: 3 }, read_at: expect.any(Date), deliver_at: expect.any(Date), surfaced_at: null, team_id: "7" },
    ]);
  });

  test("concurrent writers of one key share one row", async () => {
    const ids = await Promise.all(Array.from({ length: 30 }, (_, step) => progress(step)));
    expect(await rows()).toMatchObject([{ id: ids[0] }]);
    expect(new Set(ids).size).toBe(1);
  });

  test("a muted inbox stops it, but neither a plain INSERT nor a locked type", async () => {
    await mute(user, "*");
    await sql`insert into pgbell.rules (type, locked) values ('security', true)`;
    expect(await progress(1)).toBeNull();
    await sql`select pgbell.notify(${user}::text, 'security')`;
    await db.insert(user, { type: "plain" });
    expect((await rows()).map(({ type }) => type).sort()).toEqual(["plain", "security"]);
  });

  test("a role needs only the grant on the function", async () => {
    const role = await db.createRole();
    await sql`grant usage on schema pgbell to ${sql(role.name)}`;
    await expect(progress(1, {}, role.sql)).rejects.toMatchObject({ code: "42501" });
    await sql`grant execute on function pgbell.notify to ${sql(role.name)}`;
    await progress(1, {}, role.sql);
    expect(await rows()).toHaveLength(1);
  });
});

describe.each([
  ["without columns", "{}"],
  ["with columns", '{"team_id": 7}'],
])("a repeat %s", (_name, columns) => {
  const send = (rest) =>
    sql.unsafe(`select pgbell.notify('${user}', 'ask', dedupe_key => 'k', columns => '${columns}', ${rest})`);

  test("keeps the action taken if it is quiet, and else offers the actions anew", async () => {
    await send("via => '{mail}'");
    await sql`update notifications set data = '{"action_taken": "yes"}', read_at = now() where notifiable_id = ${user}`;
    await send(`data => '{"n": 1}', options => '{"quiet": true}'`);
    expect(await rows()).toMatchObject([{ data: { n: 1, action_taken: "yes" }, read_at: expect.any(Date) }]);
    await send(`data => '{"n": 2}'`);
    expect((await rows()).map(({ data, read_at, via }) => [data, read_at, via])).toEqual([[{ n: 2 }, null, ["mail"]]]);
  });
});

test("a session follows changes of the table between its calls", async () => {
  const session = await db.begin();
  const id = await progress(1, {}, session);
  await session`drop index notifications_dedupe_idx`;
  expect(await progress(2, {}, session)).toBe(id);
  await session`rollback`;
});

describe("a group", () => {
  const comment = (actor, options = {}) => sql`
    select pgbell.notify(${user}::text, 'comment', ${sql.json({ actor })}, 'post', options => ${sql.json({ group: true, ...options })})`;
  const group = async () => {
    const [{ data }] = await rows();
    return [data.count, data.actors.map(({ id }) => id), data.actor_count];
  };

  test("counts calls and different actors, newest first, since the row was last read or archived", async () => {
    for (const actor of [{ id: 1 }, { id: 2 }, undefined, { id: "1" }]) await comment(actor);
    expect(await group()).toEqual([4, ["1", 2], 2]);
    await sql`update notifications set archived_at = now() where notifiable_id = ${user}`;
    await comment(undefined);
    expect(await group()).toEqual([1, [], 0]);
    await sql`update notifications set read_at = now() where notifiable_id = ${user}`;
    for (const id of [3, 4]) await comment({ id }, { quiet: true });
    await comment({ id: 5 });
    expect(await group()).toEqual([3, [5, 4, 3], 3]);
  });

  test.each([
    "select pgbell.mark_read($who, $id); select pgbell.mark_unread($who, $id)",
    "select pgbell.archive($who, $id); select pgbell.unarchive($who, $id)",
    `select pgbell.mark_read($who, $id); select pgbell.snooze($who, $id, now() + '1 day', options => '{"unread": true}')`,
    "update notifications set read_at = now() where id = $id; update notifications set read_at = null where id = $id",
  ])("starts afresh though the mark was taken back: %s", async (statements) => {
    for (const id of [1, 2]) await comment({ id });
    await sql.unsafe(statements.replaceAll("$who", `'${user}'`).replaceAll("$id", `'${(await rows())[0].id}'`));
    expect(await group()).toEqual([2, [2, 1], 2]);
    for (const id of [3, 4]) await comment({ id });
    expect(await group()).toEqual([2, [4, 3], 2]);
  });

  test("keeps the quiet calls since a read that is then taken back", async () => {
    await comment({ id: 1 });
    await sql`update notifications set read_at = now() where notifiable_id = ${user}`;
    await comment({ id: 2 }, { quiet: true });
    await sql`update notifications set read_at = null where notifiable_id = ${user}`;
    await comment({ id: 3 });
    expect(await group()).toEqual([2, [3, 2], 2]);
  });

  test("is exact when notify and publish call at once, and lists 50 actors", async () => {
    await follow([user]);
    const publish = (actor) =>
      sql`select pgbell.publish(${topic}, 'comment', ${sql.json({ actor })}, 'post', options => '{"group": true}')`;
    await comment({ id: "first" });
    await Promise.all(Array.from({ length: 55 }, (_, id) => (id % 2 ? comment : publish)({ id })));
    await comment({ id: "first" });
    const [count, actors, actorCount] = await group();
    expect([count, actors.length, actors[0], actorCount]).toEqual([57, 50, "first", 57]);
  });
});

test("rows that print far larger than they were sent are stored, and answered as truncated", async () => {
  const body = `[{"notifiable_id": "${user}", "type": "huge", "data": [${Array(9000).fill("1e131071")}]}, {"notifiable_id": "${user}", "type": "small"}]`;
  const [{ answer }] = await sql`select pgbell.insert_json(${body}::text::json)::json as answer`;
  expect(answer).toMatchObject([
    { type: "huge", truncated: true },
    { type: "small", data: {} },
  ]);
  expect((await sql`delete from notifications where notifiable_id = ${user}`).count).toBe(2);
});

test.each([
  [`notify(1, 'a', options => '{"group": true}')`, /needs a dedupe_key/],
  [`publish('t', 'a', '[]', 'k', options => '{"group": true}')`, /not a JSON object/],
  ["notify(1, 'a', via => '{NULL}')", /via is not/],
  ["notify(1, 'a', via => '{{mail}}')", /via is not/],
  ["notify(null::text, 'a')", /notifiable_id is missing/],
  ["notify(1, '')", /type is neither/],
  [`notify(1, 'a', columns => '{"nope": 1}')`, /no column "nope"/],
  [`notify(1, 'a', columns => '{"notifiable_id": 2}')`, /cannot set notifiable_id/],
  [`notify(1, 'a', columns => '[]')`, /not a JSON object/],
  [`notify(1, 'a', options => '{"quite": true}')`, /not known/],
  ["notify_many(array[1, null], 'a')", /list holds NULL/],
  [`notify_many('{1,""}', 'a')`, /list holds ''/],
  ["notify_many('{1}', 'a', notifiable_type => null)", /notifiable_type is missing/],
  ["publish(null, 'a')", /topic is null/],
  [`publish('t', 'a', columns => '{"id": null}')`, /cannot set id/],
])("%s is refused with a remedy", async (call, message) => {
  await expect(sql.unsafe(`select pgbell.${call}`)).rejects.toMatchObject({
    message: expect.stringMatching(message),
    hint: expect.any(String),
  });
});

describe("publish", () => {
  test("reaches the followers but the actor and the muted, and a repeated key updates their rows", async () => {
    await follow(["a", "b", "actor", "muted", "gone"].map((name) => user + name));
    await sql`insert into pgbell.subscriptions (topic, notifiable_type, notifiable_id)
      values (${topic}, 'team', ${`${user}actor`}), ('another', 'user', ${user})`;
    await sql`delete from pgbell.subscriptions where notifiable_id = ${`${user}gone`}`;
    await mute(`${user}muted`, "comment");
    const [batch] = await sql`insert into pgbell.batches default values returning id`;
    for (const count of [1, 2]) {
      const [{ publish }] = await sql`select pgbell.publish(${topic}, 'comment', ${sql.json({ count })}, 'thread',
        actor => ${`${user}actor`}::text, batch_id => ${batch.id}, columns => '{"team_id": 7}')`;
      expect(publish).toBe("3");
    }
    const shared = { data: { count: 2 }, team_id: "7", batch_id: batch.id };
    expect(await rows()).toMatchObject([
      { ...shared, notifiable_id: `${user}a` },
      { ...shared, notifiable_id: `${user}actor`, notifiable_type: "team" },
      { ...shared, notifiable_id: `${user}b` },
    ]);
    expect(await sql`select pgbell.publish('nobody follows', 'comment')`).toEqual([{ publish: "0" }]);
  });

  test("a type that is off by default reaches those who opted in", async () => {
    await follow([`${user}in`, `${user}out`]);
    await sql`insert into pgbell.rules (type, enabled) values ('offer', false)`;
    await sql`insert into pgbell.preferences (notifiable_id, type, enabled) values (${`${user}in`}, 'offer', true)`;
    await sql`select pgbell.publish(${topic}, 'offer')`;
    expect(await rows()).toMatchObject([{ notifiable_id: `${user}in` }]);
  });

  test("with bigint ids, a follower whose id is no number does not stop the others", async () => {
    const typed = await createDatabase();
    await migrate(typed.sql, { idType: "bigint" });
    await follow(["1", "2", "ada"], typed.sql);
    await typed.sql`select pgbell.publish(${topic}, 'news', actor => 2), pgbell.notify(3, 'news')`;
    expect((await typed.sql`select notifiable_id from notifications order by 1`.values()).flat()).toEqual(["1", "3"]);
    await expect(typed.sql`select pgbell.notify_many('{4,ada}', 'news')`).rejects.toThrow("holds 'ada'");
  });
});

test("notify_many reaches each listed id once, but for the muted", async () => {
  await mute(`${user}muted`, "news");
  const ids = ["a", "muted", "b", "a"].map((name) => user + name);
  expect(
    await sql`select pgbell.notify_many(${ids}::text[], 'news', columns => '{"team_id": 7}')::integer as listed,
      pgbell.notify_many('{}'::uuid[], 'news')::integer as empty`,
  ).toEqual([{ listed: 2, empty: 0 }]);
  expect(await rows()).toMatchObject([ids[0], ids[2]].map((notifiable_id) => ({ notifiable_id, team_id: "7" })));
});

test("the senders suit a table with Laravel's column types and no defaults", async () => {
  const laravel = await createDatabase();
  await laravel.sql`
    alter table notifications alter id drop default, alter updated_at drop default, alter data drop default,
      alter data type text, alter type type varchar(255), alter read_at type timestamp(0)`;
  await follow(["1"], laravel.sql);
  await laravel.sql`select pgbell.notify(1, 'first', '{"n": 1}', 'key'), pgbell.publish(${topic}, 'second', '{"n": 2}', 'key'),
    pgbell.insert_json('{"notifiable_id": 2, "type": "third", "read_at": "2026-01-01T01:00:00+01:00"}')`;
  expect(await laravel.sql`select type, data, read_at::text from notifications order by type`).toEqual([
    { type: "second", data: '{"n": 2}', read_at: null },
    { type: "third", data: "{}", read_at: "2026-01-01 00:00:00" },
  ]);
});

test("a muted inbox does not mute the side channels", async () => {
  await follow([user]);
  await mute(user, "*");
  await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${user}, 'mail', 'ada@example.com')`;
  await sql`select pgbell.notify(${user}::text, 'direct', via => '{mail}', columns => '{"team_id": 7, "_secret": "hush"}'),
    pgbell.notify(${user}::text, 'tick', '{}', 'job', via => '{mail}', options => '{"quiet": true}'),
    pgbell.publish(${topic}, 'followed', via => '{mail}')`;
  expect(await sql`select pgbell.unread_count(${user}::text)::integer as unread`).toEqual([{ unread: 0 }]);
  expect(
    await sql`select d.type, d.channel, n.team_id::integer, n._secret from pgbell.deliveries d
    join notifications n on n.id = d.notification_id where d.notifiable_id = ${user} order by 1`,
  ).toEqual([
    { type: "direct", channel: "mail", team_id: 7, _secret: "hush" },
    { type: "followed", channel: "mail", team_id: null, _secret: null },
  ]);
});
