import { expect, test } from "vitest";
import { uniqueName } from "../support/database.ts";
import { startWorkspaces } from "./support.ts";

const { sql, node, mail, person, typeWith, reaches, notify, walled, local } = await startWorkspaces();
const follow = (topic, ...ids) =>
  sql`insert into pgbell.subscriptions (topic, notifiable_id) select ${topic}, unnest(${ids}::text[]) on conflict do nothing`;
const publish = async (topic, options = {}, { type = "comment", data = {}, key = null, via = null } = {}) =>
  Number(
    (
      await sql`select pgbell.publish(${topic}, ${type}, ${sql.json(data)}, ${key}, via => ${via}::text[], options => ${sql.json(options)})`
    )[0].publish,
  );
const dataOf = async (who) =>
  (await sql`select data from notifications where notifiable_id = ${who} order by id`.values()).flat();
const call = async (method, topic, as) => {
  const { status, body } = await node.request(`${method} /api/subscriptions/${encodeURIComponent(topic)}`, {
    token: walled(as, 7),
  });
  if (status === 200) expect(body.topic).toBe(topic);
  return status === 200 ? body.following : status;
};

test.each(["issue:12", `a/b?c%d ${"é".repeat(200)}`])(
  "unfollowing %s mutes it until the follower undoes that",
  async (topic) => {
    const who = uniqueName("user");
    await follow(topic, who);
    expect(await publish(topic, { thread: "ENG-12" })).toBe(1);
    expect([await call("GET", topic, who), await call("DELETE", topic, who), await call("GET", topic, who)]).toEqual([
      true,
      false,
      false,
    ]);
    await follow(topic, who);
    expect([await publish(topic), await dataOf(who)]).toEqual([0, [{ thread: { topic, label: "ENG-12" } }]]);
    expect(await notify(who, null, { type: "mention" })).toEqual(expect.any(String));
    expect([await call("PUT", topic, who), await publish(topic)]).toEqual([true, 1]);
  },
);

test("a stranger follows only where the hook allows it, and unfollowing stores nothing", async () => {
  const who = uniqueName("user");
  expect([await call("DELETE", "open", who), await call("PUT", "open", who)]).toEqual([false, 403]);
  expect(await sql`select from pgbell.subscriptions where notifiable_id = ${who}`).toEqual([]);
  await sql.unsafe(`create or replace function pgbell.may_follow(notifiable_id text, topic text, notifiable_type text, claims jsonb)
    returns boolean language sql as $$ select topic = 'open' and claims ->> 'sub' = notifiable_id and notifiable_type = 'user' $$`);
  expect([
    await call("PUT", "open", who),
    await call("PUT", "secret", who),
    await call("PUT", "x".repeat(2001), who),
  ]).toEqual([true, 403, 400]);
});

test("the stock mail has a link that asks, and then unfollows; a mail with a copy has none", async () => {
  const [who, topic, copied] = [await person("mail"), uniqueName("topic"), await typeWith()];
  await sql`insert into pgbell.templates (type, channel, body, options) values (${copied}, 'mail', '[{{ unfollow_url }}]', '{"cc": "boss@example.com"}')`;
  await follow(topic, who);
  for (const type of ["comment", copied]) await publish(topic, { thread: "<ENG-12>" }, { type, via: ["mail"] });
  await reaches(who, "mail sent", "mail sent");
  const [shared, own] = [true, false].map((hasCopy) =>
    mail.to(who).find(({ options }) => Boolean(options.cc) === hasCopy),
  );
  expect(JSON.stringify(shared)).not.toContain("token=");
  expect(own.html).toMatch(/>Unfollow &lt;ENG-12&gt;<\/a>/);
  expect(own.text).toContain(`Unfollow <ENG-12>: ${own.unfollowUrl}`);
  expect(await (await fetch(local(own.unfollowUrl))).text()).toContain("Unfollow &lt;ENG-12&gt;?");
  expect(await call("GET", topic, who)).toBe(true);
  await fetch(local(own.unfollowUrl), { method: "POST" });
  expect([
    await call("GET", topic, who),
    (await sql`select pgbell.wants(${who}::text, 'comment', 'mail')`)[0].wants,
  ]).toEqual([false, true]);
});

test("except leaves out those who get a mention instead", async () => {
  const topic = uniqueName("topic");
  await follow(topic, "7", "8", "nine");
  expect(await publish(topic, { except: [7, "nine", "nobody"] }, { type: topic })).toBe(1);
  expect(await sql`select notifiable_id from notifications where type = ${topic}`).toEqual([{ notifiable_id: "8" }]);
});

test.each([
  ["notify()", (who, n, options) => notify(who, null, { key: "post", data: { n }, options })],
  ["publish()", (who, n, options) => publish(who, { ...options, thread: "T" }, { key: "post", data: { n } })],
])("a group of %s keeps its last items, and starts afresh once it is read", async (_, send) => {
  const who = uniqueName("user");
  await follow(who, who);
  for (const n of [1, 2, 3, 4]) await send(who, n, { group: true, items: 3 });
  const [{ count, items }] = await dataOf(who);
  expect([count, items]).toEqual([4, [{ n: 4 }, { n: 3 }, { n: 2 }]]);
  await sql`select pgbell.mark_all_read(${who}::text)`;
  await send(who, 5, { group: true, items: 3 });
  expect(await dataOf(who)).toMatchObject([{ count: 1, items: [{ n: 5 }] }]);
});

test.each([
  { items: 3 },
  ...[0, 21, 1.5, "3", null].map((items) => ({ group: true, items })),
  ...[7, [null], [[7]]].map((except) => ({ except })),
  ...["", 12, "x".repeat(256)].map((thread) => ({ thread })),
])("publish() refuses the options %j", async (options) => {
  await expect(publish("t", options, { key: "k" })).rejects.toMatchObject({ detail: "options_invalid" });
});
