import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { gatedFetch, isLive, nextNotification, observe, openClient, titles } from "./support/observe.ts";
import { startProxy } from "./support/proxy.ts";
import { startStack } from "./support/stack.ts";

const stack = await startStack();
await stack.sql`alter table notifications add column org_id bigint`;

async function open(user, filter = {}, options = {}) {
  const gate = gatedFetch();
  const client = openClient({ url: stack.url, token: user.token(), fetch: gate.fetch, ...options });
  const list = client.list(filter);
  const seen = observe(list);
  await seen.until(isLive);
  return { client, list, gate, ...seen, ...client.actions };
}

const unreadRows = (state) => state.items.filter((row) => !row.read_at && !row.archived_at).length;

describe("lists", () => {
  test("follow inserts, updates, surfacing and deletes, newest first", async () => {
    const ada = stack.newUser();
    const first = await ada.insert("first");
    const { until } = await open(ada);
    const second = await ada.insert("second");
    expect(titles(await until((state) => state.unread === 2))).toEqual(["second", "first"]);
    await stack.sql`update notifications set surfaced_at = now(), data = '{"title": "again"}' where id = ${first}`;
    await until((state) => titles(state).join() === "again,second");
    await stack.sql`delete from notifications where id = ${second}`;
    expect(titles(await until((state) => state.unread === 1))).toEqual(["again"]);
  });

  test("of snoozed rows lose one that SQL has deleted, though no frame tells of it", async () => {
    const ada = stack.newUser();
    const id = await ada.insert("later");
    await stack.sql`select pgbell.snooze(${ada.id}::text, ${id}, now() + '1 day')`;
    const { client } = await open(ada);
    const { until } = observe(client.snoozed());
    await until(({ value }) => value?.length === 1);
    await stack.sql`delete from notifications where id = ${id}`;
    expect(await until(({ value }) => value.length !== 1)).toEqual({ value: [] });
  });

  test("order by microseconds and then by id, as the server does", async () => {
    const ada = stack.newUser();
    const { until } = await open(ada);
    await stack.sql`
      insert into notifications (id, notifiable_id, type, created_at)
      select gen_random_uuid(), ${ada.id}, 't', '2030-01-01Z'::timestamptz + n % 5 * interval '100 microseconds'
      from generate_series(1, 15) n`;
    const { items } = await until((state) => state.items.length === 15);
    expect(items.map((row) => row.id)).toEqual((await ada.rows()).map((row) => row.id));
  });

  test("apply type and where to live rows, on extra columns and on data", async () => {
    const ada = stack.newUser();
    const filter = { type: "a", where: { org_id: "9007199254740993", "data.on.day": 1 } };
    const { until, list } = await open(ada, filter);
    await stack.sql`
      insert into notifications (notifiable_id, type, org_id, data) values
        (${ada.id}, 'b', 9007199254740993, '{"title": "other type", "on": {"day": 1}}'),
        (${ada.id}, 'a', 9007199254740992, '{"title": "other org", "on": {"day": 1}}'),
        (${ada.id}, 'a', 9007199254740993, '{"title": "other day", "on": {"day": 2}}'),
        (${ada.id}, 'a', 9007199254740993, '{"title": "id 9007199254740993", "on": {"day": 1}}')`;
    const { items } = await until((state) => state.unread === 4);
    expect(items).toMatchObject([{ org_id: "9007199254740993", data: { title: "id 9007199254740993" } }]);
    list.setFilter({ type: "b" });
    await until((state) => titles(state).join() === "other type");
  });

  test("a bad filter fails its own list only, with the server's hint", async () => {
    const ada = stack.newUser();
    await ada.insert("kept");
    const client = openClient({ url: stack.url, token: ada.token() });
    const bad = observe(client.list({ where: { "data.fine": 1, nowhere: 1 } as object }));
    expect(titles(await observe(client.list()).until(isLive))).toEqual(["kept"]);
    const { error } = await bad.until((state) => state.error);
    expect(error).toMatchObject({ status: 400, code: "filter_invalid", hint: expect.stringContaining("column") });
  });

  test("do not grow without bound", async () => {
    const ada = stack.newUser();
    const { until } = await open(ada);
    for (const count of [100, 100, 100, 100, 100, 1]) await ada.insertMany(count);
    const state = await until(({ unread, hasMore }) => unread === 501 && hasMore);
    expect(state.items).toHaveLength(20);
  });

  test("a row too large for the stream arrives whole", async () => {
    const ada = stack.newUser();
    const { client, history } = await open(ada);
    const arrival = nextNotification(client);
    await ada.insert("large", { body: "x".repeat(300_000) });
    expect((await arrival).data.body).toHaveLength(300_000);
    expect(new Set(history.flatMap(titles))).toEqual(new Set(["large"]));
  });
});

describe("paging", () => {
  test("a row that moves to the top while its page is under way shows once, as it now is", async () => {
    const ada = stack.newUser();
    const ids = await ada.insertMany(5);
    const { client, list, gate, history } = await open(ada, { limit: 2 });
    const page = gate.hold("answer", /after=/);
    const loading = list.loadMore();
    await page.reached;
    expect(list.state.loadingMore).toBe(true);
    await stack.sql`update notifications set surfaced_at = now(), data = '{"title": "moved"}' where id = ${ids[2]}`;
    await stack.sql`delete from notifications where id = ${ids[1]}`;
    const marker = new Promise((resolve) => client.onNotification((row) => row.data.title === "live" && resolve(row)));
    await ada.insert("live");
    await marker;
    page.release();
    await loading;
    await list.loadMore();
    expect(titles(list.state)).toEqual(["live", "moved", "row 5", "row 4", "row 1"]);
    expect(list.state).toMatchObject({ hasMore: false, unread: 5 });
    for (const { items } of history) expect(new Set(items.map((row) => row.id)).size).toBe(items.length);
  });

  test("a live change to a row beyond the loaded pages leaves no gap", async () => {
    const ada = stack.newUser();
    const [oldest] = await ada.insertMany(4);
    const { until, list } = await open(ada, { limit: 2 });
    await stack.sql`update notifications set read_at = now() where id = ${oldest}`;
    expect(titles(await until((state) => state.unread === 3))).toEqual(["row 4", "row 3"]);
    await Promise.all([list.loadMore(), list.loadMore()]);
    expect(titles(list.state)).toEqual(["row 4", "row 3", "row 2", "row 1"]);
  });

  test("a list that empties fetches its next page", async () => {
    const ada = stack.newUser();
    const ids = await ada.insertMany(2);
    const { until, markRead } = await open(ada, { status: "unread", limit: 1 });
    await markRead(ids[1]);
    expect(titles(await until((state) => state.items.length > 0))).toEqual(["row 1"]);
  });

  test("a failed page keeps the rows, and can be retried", async () => {
    const ada = stack.newUser();
    await ada.insertMany(2);
    const { list, gate } = await open(ada, { limit: 1 });
    gate.hold("request", /after=/).fail();
    await list.loadMore();
    expect(list.state).toMatchObject({ items: [{}], hasMore: true, error: { code: "unreachable" } });
    await list.loadMore();
    expect(list.state).toMatchObject({ items: [{}, {}], hasMore: false, error: undefined });
  });
});

describe("actions", () => {
  test.each([
    ["markRead", 1, 2],
    ["markClicked", 1, 2],
    ["archive", 1, 1],
    ["remove", 1, 1],
    ["snooze", 1, 1],
    ["markAllRead", 0, 2],
    ["archiveAll", 0, 0],
  ])("%s shows at once, rolls back on failure, and otherwise lasts", async (action, unread, listed) => {
    const ada = stack.newUser();
    const [id] = await ada.insertMany(2);
    const { client, list, gate } = await open(ada);
    const before = list.state;
    const act = () => client.actions[action](id, new Date(Date.now() + 3_600_000));
    gate.hold("request", /notifications\//).fail();
    const failing = act();
    expect([list.state.unread, list.state.items.length]).toEqual([unread, listed]);
    await expect(failing).rejects.toMatchObject({ name: "PgbellError", code: "unreachable" });
    expect(list.state).toEqual(before);

    await act();
    expect(await client.countUnread()).toBe(unread);
    await client.refresh();
    expect([list.state.unread, list.state.items.length]).toEqual([unread, listed]);
  });

  test("a rollback keeps what the stream brought meanwhile", async () => {
    const ada = stack.newUser();
    const id = await ada.insert("old");
    const { list, gate, until, markRead } = await open(ada);
    const request = gate.hold("request", /read$/);
    const reading = markRead(id);
    await stack.sql`update notifications set data = '{"title": "edited"}' where id = ${id}`;
    await ada.insert("new");
    expect((await until((state) => titles(state).join() === "new,edited")).unread).toBe(1);
    request.fail();
    await expect(reading).rejects.toThrow();
    expect(list.state).toMatchObject({ unread: 2, items: [{}, { read_at: null, data: { title: "edited" } }] });
  });

  test("the count falls once, whether the frame or the answer comes first", async () => {
    const ada = stack.newUser();
    const ids = await ada.insertMany(5);
    const { gate, until, history, markRead } = await open(ada, { limit: 2 });
    history.length = 0;
    const answer = gate.hold("answer", /read$/);
    const reading = markRead(ids[4]);
    await until((state) => state.items[0].updated_at !== state.items[1].updated_at);
    answer.release();
    await reading;
    await markRead(ids[3]);
    await ada.insert("marker");
    await until((state) => titles(state)[0] === "marker");
    expect(history.map((state) => state.unread).join("")).toMatch(/^4+3+4$/);
  });

  test("actions on one row reach the server in order, however slow the first", async () => {
    const ada = stack.newUser();
    const [id, other] = await ada.insertMany(2);
    const { list, gate, markRead, markUnread, archive } = await open(ada);
    const request = gate.hold("request", /\/read$/);
    const both = Promise.all([markRead(id), markUnread(id)]);
    await archive(other);
    request.release();
    await both;
    expect(list.state.unread).toBe(1);
    expect((await ada.rows()).find((row) => row.id === id)?.read_at).toBeNull();
  });

  test("an action that the stream never confirms gives way to the server's state", async () => {
    const ada = stack.newUser();
    const id = await ada.insert("row");
    const proxy = await startProxy(stack.url);
    const { gate, until, markRead } = await open(ada, {}, { url: proxy.url, timing: { confirmMs: 20 } });
    proxy.silence();
    const answer = gate.hold("answer", /read$/);
    const reading = markRead(id);
    await answer.reached;
    await stack.sql`update notifications set read_at = null where id = ${id}`;
    answer.release();
    await reading;
    expect((await until((state) => state.unread === 1)).items[0].read_at).toBeNull();
  });

  test("mark all read spares a row that arrives after it, and one that had not reached the client", async () => {
    const ada = stack.newUser();
    await ada.insertMany(5);
    const proxy = await startProxy(stack.url);
    const { list, gate, until, markAllRead } = await open(ada, { limit: 2 }, { url: proxy.url });
    proxy.silence();
    await ada.insert("unseen");
    const request = gate.hold("request", /read-all/);
    const marking = markAllRead();
    expect(list.state.unread).toBe(0);
    await ada.insert("later");
    proxy.cut();
    expect(unreadRows(await until((state) => state.unread === 2))).toBe(2);
    request.release();
    await marking;
    expect(list.state.unread).toBe(2);
    const unread = (await ada.rows()).filter((row) => !row.read_at);
    expect(unread.map((row) => row.data.title)).toEqual(["later", "unseen"]);
  });
});

describe("the badge and the list", () => {
  test("change in one step on a reset", async () => {
    const ada = stack.newUser();
    const { until, history } = await open(ada, { limit: 10 });
    await ada.insertMany(150);
    await until((state) => state.unread === 150);
    await stack.sql`update notifications set read_at = now() where notifiable_id = ${ada.id}`;
    await until((state) => state.unread === 0);
    const pairs = new Set(history.map((state) => `${state.unread} ${unreadRows(state)}`));
    expect(pairs).toEqual(new Set(["0 0", "150 10"]));
  });

  test("agree in every state under random writes, actions and cuts, and end as the table is", async () => {
    const ada = stack.newUser();
    const ids = await ada.insertMany(6);
    const proxy = await startProxy(stack.url);
    const { client, until, history } = await open(ada, { status: "all", limit: 100 }, { url: proxy.url });
    const unreadList = client.list({ status: "unread", limit: 100 });
    await observe(unreadList).until(isLive);
    const disagreements: unknown[] = [];
    client.subscribe(({ unread }) => unread === unreadList.state.items.length || disagreements.push(unread));
    const actions: Promise<unknown>[] = [];
    const act = (name) => (id) => void actions.push(client.actions[name](id).catch(() => {}));
    const steps = [
      ...["markRead", "markUnread", "archive", "unarchive", "markAllRead"].map(act),
      async () => ids.push(await ada.insert("new")),
      (id) => stack.sql`update notifications set read_at = null, surfaced_at = now() where id = ${id}`,
      (id) => stack.sql`update notifications set read_at = now() where id = ${id}`,
      (id) => stack.sql`delete from notifications where id = ${id}`,
      () => proxy.cut(),
    ];
    for (const [step, row] of fc.sample(fc.tuple(fc.nat(), fc.nat()), { seed: 4, numRuns: 120, unbiased: true })) {
      await steps[step % steps.length](ids[row % ids.length]);
    }
    await Promise.all(actions);
    await client.refresh();
    await ada.insert("marker");
    const end = await until((state) => titles(state)[0] === "marker");
    const brief = (row) => [row.id, Boolean(row.read_at), Boolean(row.archived_at)];
    expect(end.items.map(brief)).toEqual((await ada.rows()).map(brief));
    expect(history.filter((state) => state.unread !== unreadRows(state))).toEqual([]);
    expect(disagreements).toEqual([]);
  });
});

describe("a scope", () => {
  async function twoTenants() {
    const ada = stack.newUser();
    for (const org_id of [7, 8, 8, null]) await ada.insert(`of ${org_id}`, {}, { org_id, type: `t${org_id}` });
    return ada;
  }
  const pairs = (history) => [...new Set(history.map((state) => `${state.unread}: ${titles(state)}`))];

  test.each(["websocket", "sse", "poll"])("over %s is replaced in one step, and then followed", async (transport) => {
    const ada = await twoTenants();
    const { client, until, history } = await open(ada, {}, { scope: { org_id: 7 }, transports: [transport] });
    history.length = 0;
    client.setScope({ org_id: 8 });
    await until((state) => state.unread === 2);
    await ada.insert("outside", {}, { org_id: 7 });
    await ada.insert("marker", {}, { org_id: 8 });
    await until((state) => titles(state)[0] === "marker");
    expect(pairs(history).filter((pair) => pair !== "1: of 7")).toEqual(["2: of 8,of 8", "3: marker,of 8,of 8"]);
  });

  test("that is left while it loads never shows, and one that is refused leaves no rows", async () => {
    const { client, gate, until, history } = await open(await twoTenants(), {}, { scope: { org_id: 7 } });
    const slow = gate.hold("answer", /scope=/);
    client.setScope({ org_id: 8 });
    await slow.reached;
    client.setScope({ org_id: null });
    slow.release();
    await until((state) => titles(state).join() === "of null");
    expect(history.flatMap(titles)).not.toContain("of 8");
    client.setScope({ nowhere: 1 });
    expect(await until((state) => state.error)).toMatchObject({
      items: [],
      unread: 0,
      error: { code: "scope_invalid" },
    });
  });

  test("that is not on show yet cannot be marked all read", async () => {
    const ada = await twoTenants();
    const { client, gate, markAllRead } = await open(ada, {}, { scope: { org_id: 7 } });
    const slow = gate.hold("answer", /notifications\?/);
    client.setScope({ org_id: 8 });
    await slow.reached;
    await expect(markAllRead()).rejects.toMatchObject({ code: "cursor_unusable" });
    slow.release();
    expect((await ada.rows()).filter((row) => row.read_at)).toEqual([]);
  });

  test("without muted types drops a page that was fetched before a type was muted", async () => {
    const proxy = await startProxy(stack.url);
    const options = { url: proxy.url, scope: { org_id: [7, 8] }, muted: "hide" };
    const { client, list, gate } = await open(await twoTenants(), {}, options);
    const slow = gate.hold("answer", /notifications\?/);
    proxy.silence();
    const refreshing = client.refresh();
    await slow.reached;
    await client.updatePreferences({ preferences: [{ type: "t8", channel: "inbox", enabled: false }] });
    slow.release();
    await refreshing;
    expect([list.state.unread, titles(list.state)]).toEqual([1, ["of 7"]]);
  });

  test("in a new token's wall clears the last one's rows at once", async () => {
    const ada = await twoTenants();
    const walled = (org_id: number) => ada.token(3600, { pgbell_scope: { org_id } });
    const { client, list, until } = await open(ada, {}, { token: walled(7) });
    client.setToken(walled(8));
    expect(list.state).toMatchObject({ items: [], unread: 0 });
    await until((state) => state.unread === 2);
  });

  test("has live counts, and marks many by a filter, though not by a handler's event", async () => {
    const ada = await twoTenants();
    const { client, list, markAllRead, markAllSeen, archiveAll } = await open(
      ada,
      {},
      { scope: { org_id: [8, null] } },
    );
    const counts = observe(client.unreadCounts([{ type: "t8" }, { where: { org_id: null } }, {}]));
    await counts.until(({ value }) => value?.join() === "2,1,3");
    await markAllSeen({ type: "t8" });
    const archiving = archiveAll({ where: { org_id: [null, 7] } });
    expect([list.state.unread, titles(list.state)]).toEqual([2, ["of 8", "of 8"]]);
    await archiving;
    await counts.until(({ value }) => value?.join() === "2,0,2");
    await markAllRead(new Event("click"));
    const stamps = (row) => ["seen", "read", "archived"].filter((name) => row[`${name}_at`]).join();
    expect((await ada.rows()).map(stamps)).toEqual(["archived", "seen,read", "seen,read", ""]);
  });
});

describe("a change of user", () => {
  test("clears all at once, and drops the last user's late page and unsent actions", async () => {
    const [ada, bob] = [stack.newUser(), stack.newUser()];
    const ids = await ada.insertMany(3);
    await bob.insert("bob's");
    const { client, list, gate, until, history, markRead, markAllRead } = await open(ada, { limit: 2 });
    const page = gate.hold("answer", /after=/);
    const slowAction = gate.hold("answer", /\/read$/);
    const pending = Promise.allSettled([list.loadMore(), markRead(ids[2]), markAllRead()]);
    await Promise.all([page.reached, slowAction.reached]);
    const token = bob.token();
    history.length = 0;
    client.setToken(token);
    expect(list.state).toMatchObject({ items: [], unread: 0, hasMore: false });
    page.release();
    slowAction.release();
    expect((await pending)[2].status).toBe("rejected");
    await until(isLive);
    await ada.insert("ada's");
    await bob.insert("marker");
    expect((await until((state) => state.items.length === 2)).unread).toBe(2);
    expect(new Set(history.flatMap(titles))).toEqual(new Set(["bob's", "marker"]));
    expect((await ada.rows()).filter((row) => row.read_at)).toHaveLength(1);
  });

  test("is noticed when the token function answers for someone else, or for nobody", async () => {
    const [ada, bob] = [stack.newUser(), stack.newUser()];
    await Promise.all([ada.insert("ada's"), bob.insert("bob's")]);
    let user: typeof ada | undefined = ada;
    const { until, history } = await open(ada, {}, { token: () => user?.token(2) ?? null });
    user = bob;
    await until((state) => titles(state).join() === "bob's");
    user = undefined;
    const signedOut = await until((state) => state.error?.message.includes("nobody is signed in"));
    expect(signedOut).toMatchObject({ connection: "unauthorized", items: [], unread: 0 });
    expect(history.filter((state) => state.items.length > 1)).toEqual([]);
  });
});

test("a subscription shows a change at once, rolls a refusal back, and is not the next user's", async () => {
  const [ada, bo] = [stack.newUser(), stack.newUser()];
  await stack.sql`insert into pgbell.subscriptions (topic, notifiable_id) values ('issue:1', ${ada.id})`;
  const client = openClient({ url: stack.url, token: ada.token() });
  const subscription = client.subscription("issue:1");
  const seen = [];
  subscription.subscribe((following) => seen.push(following));
  await expect.poll(() => seen).toEqual([true]);
  await Promise.all([client.subscription("issue:1").unfollow(), subscription.follow()]);
  expect([seen, await subscription.refresh()]).toEqual([[true, false, true], true]);
  client.setToken(bo.token());
  expect(subscription.following).toBeUndefined();
  await expect.poll(() => subscription.following).toBe(false);
  await expect(subscription.follow()).rejects.toMatchObject({ code: "follow_refused" });
  expect(seen.slice(3)).toEqual([undefined, false, true, false]);
});
