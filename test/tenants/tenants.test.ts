import { describe, expect, test } from "vitest";
import { uniqueName } from "../support/database.ts";
import { tokenFor } from "../support/tokens.ts";
import { rowsOf, startWorkspaces } from "./support.ts";

const { sql, node, mail, slack, person, typeWith, reaches, hurry, notify, walled, local } = await startWorkspaces();
const wants = async (who, type, tenant, channel = "mail") =>
  (await sql`select pgbell.wants(${who}::text, ${type}, ${channel}, options => ${sql.json({ tenant })})`)[0].wants;
const choose = (who, tenant, enabled, type = "*", channel = "*") =>
  sql`insert into pgbell.preferences ${sql({ notifiable_id: who, tenant, enabled, type, channel })}`;

test("wants() goes by a lock, the choice for the tenant, the choice for all, the tenant's rule, and the rule", async () => {
  const [who, type] = [uniqueName("user"), await typeWith({ channel: "mail", enabled: false })];
  const steps = [
    [() => sql`insert into pgbell.rules (type, tenant, enabled) values (${type}, '7', true)`, [true, false]],
    [() => choose(who, "*", false, type, "mail"), [false, false]],
    [() => choose(who, "7", true), [true, false]],
    [() => sql`update pgbell.preferences set enabled = false where notifiable_id = ${who}`, [false, false]],
    [() => sql`update pgbell.rules set locked = (tenant = '*'), enabled = true where type = ${type}`, [true, true]],
  ];
  for (const [step, expected] of steps) {
    await step();
    expect([await wants(who, type, "7"), await wants(who, type, "9")]).toEqual(expected);
    for (const [index, tenant] of ["7", "9"].entries()) {
      const { body } = await node.request(`GET /api/preferences?tenant=${tenant}`, { as: who });
      expect(body.preferences.find((one) => one.type === type && one.channel === "mail").enabled).toBe(expected[index]);
    }
  }
});

test("muting goes by each row's tenant, in lists, counts, open bells and notify()", async () => {
  const who = uniqueName("user");
  for (const org of [7, 9]) await notify(who, org);
  const socket = node.open({ token: tokenFor(who), muted: "hide" });
  await socket.untilReady();
  await choose(who, "7", false, "test", "inbox");
  await socket.until(({ event }) => event === "reset");
  const { body } = await node.request("GET /api/notifications?muted=hide", { as: who });
  expect([body.unread, body.items.map(({ org_id }) => org_id)]).toEqual([1, [9]]);
  expect([await notify(who, 7), await notify(who, 9)]).toEqual([null, expect.any(String)]);
});

describe("the preferences of a request", () => {
  const mute = { preferences: [{ type: "a", channel: "mail", enabled: false }] };
  test.each([
    ["no wall", undefined, "", "*"],
    ["a tenant", undefined, "?tenant=07", "7"],
    ["a scope", undefined, '?scope={"org_id":[7,null]}', "7"],
    ["a scope, and all", undefined, '?scope={"org_id":7}&tenant=*', "*"],
    ["a wall", [7, null], "", "7"],
    ["a wall, and its tenant", 7, "?tenant=7", "7"],
    ["a wall, and another's scope", 7, '?scope={"org_id":9}', "7"],
    ["a wall, and another", 7, "?tenant=9", 403],
    ["a wall, and all", 7, "?tenant=*", 403],
    ["a wall around two", [7, 9], "", 403],
    ["a wall around two, and one", [7, 9], "?tenant=9", "9"],
    ["no tenant's id", undefined, "?tenant=seven", 400],
  ])("with %s", async (_, wall, query, expected) => {
    const who = uniqueName("user");
    const { status, body } = await node.request(`PUT /api/preferences${query}`, {
      token: wall ? walled(who, wall) : tokenFor(who),
      body: mute,
    });
    const tenants = (await sql`select tenant from pgbell.preferences where notifiable_id = ${who}`.values()).flat();
    if (typeof expected === "number") expect([status, tenants]).toEqual([expected, []]);
    else expect([tenants, body.tenant?.id ?? "*"]).toEqual([[expected], expected]);
  });

  test("an answer can be sent back, and a wall around two tenants keeps nobody from their time zone", async () => {
    const who = uniqueName("user");
    const { body } = await node.request("GET /api/preferences?tenant=7", { as: who });
    await node.request("PUT /api/preferences", { as: who, body });
    expect(await sql`select distinct tenant from pgbell.preferences where notifiable_id = ${who}`).toEqual([
      { tenant: "7" },
    ]);
    const put = (body) => node.request("PUT /api/preferences", { token: walled(who, [9, 11]), body });
    expect([(await put(body)).status, (await put({ timezone: "Asia/Tokyo" })).body.timezone]).toEqual([
      403,
      "Asia/Tokyo",
    ]);
  });
});

describe("messages", () => {
  test("digests and caps are kept for each tenant", async () => {
    const who = await person("mail");
    const [gathered, capped] = [await typeWith({ digest: "1 hour" }), await typeWith({ cap: 1 })];
    for (const type of [gathered, capped])
      for (const org of [7, 9, 7, 9]) await notify(who, org, { type, via: ["mail"] });
    const others = [
      ...Array(4).fill("mail digested"),
      "mail sent",
      "mail sent",
      "mail skipped capped",
      "mail skipped capped",
    ];
    await reaches(who, ...others, "mail queued collecting", "mail queued collecting");
    await hurry(who);
    await reaches(who, ...others, "mail sent", "mail sent");
    expect(
      mail
        .to(who)
        .map((message) =>
          rowsOf(message)
            .map(({ org_id }) => org_id)
            .join(),
        )
        .sort(),
    ).toEqual(["7", "7,7", "9", "9,9"]);
  });

  test("a row that moves to another tenant leaves its digest", async () => {
    const [who, type] = [await person("mail"), await typeWith({ digest: "1 hour" })];
    const [id] = [await notify(who, 7, { type, via: ["mail"] }), await notify(who, 7, { type, via: ["mail"] })];
    await reaches(who, "mail digested", "mail digested", "mail queued collecting");
    await sql`update notifications set org_id = 9 where id = ${id}`;
    await hurry(who);
    await reaches(who, "mail digested", "mail digested", "mail sent", "mail queued collecting");
    expect(mail.to(who).map(rowsOf)).toMatchObject([[{ org_id: 7 }]]);
  });

  test("a tenant has its own default channels, routes and brand", async () => {
    const [who, type] = [
      await person("mail"),
      await typeWith({ channel: "mail", by_default: true }, { channel: "slack", by_default: true, tenant: "11" }),
    ];
    await sql`insert into pgbell.routes (notifiable_id, channel, address, tenant) values (${who}, 'slack', 'eleven', '11'), (${who}, 'slack', 'twelve', '12')`;
    await sql`insert into pgbell.tenants values ('11', 'Acme <Inc>', null, '#112233', 'https://acme.example', 'Acme <hi@acme.example>', '{"plan": "pro"}')`;
    await sql`insert into pgbell.templates (type, channel, subject) values (${type}, 'inbox', '{{ tenant.id }} {{ tenant.data.plan }}')`;
    for (const org of [11, 12]) await notify(who, org, { type, data: { url: "/a" } });
    await reaches(who, "mail sent", "mail sent", "slack sent");
    const [own, plain] = ["11", "12"].map((tenant) => mail.to(who).find((message) => message.tenant === tenant));
    expect(own).toMatchObject({
      subject: "11 pro",
      url: "https://acme.example/a",
      options: { from: "Acme <hi@acme.example>" },
    });
    expect([own.html, plain.html]).toEqual([
      expect.stringMatching(/#112233.*Acme &lt;Inc&gt;/s),
      expect.stringContaining("Tracker"),
    ]);
    expect([plain.url, plain.options.from, slack.to("eleven").length]).toEqual(["https://app.example/a", undefined, 1]);
    const { body } = await node.request("GET /api/notifications", { as: who });
    expect(body.items.map(({ pgbell_text }) => pgbell_text.title)).toEqual(["12", "11 pro"]);
  });

  test("one address serves several tenants, and gets a message once", async () => {
    const who = uniqueName("user");
    const route = (tenant) =>
      sql`insert into pgbell.routes ${sql({ notifiable_id: who, channel: "mail", address: who, tenant })}`;
    for (const tenant of ["7", "9"]) await route(tenant);
    for (const org of [7, 9, 11]) await notify(who, org, { via: ["mail"] });
    await reaches(who, "mail sent", "mail sent", "mail skipped no_address");
    await route("*");
    await notify(who, 7, { via: ["mail"] });
    await reaches(who, "mail sent", "mail sent", "mail sent", "mail skipped no_address");
  });

  test("an unsubscribe link is for its tenant, and its page offers all", async () => {
    const [who, type] = [await person("mail"), await typeWith()];
    await choose(who, "8", true, type, "mail");
    await choose(who, "9", true);
    await notify(who, 7, { type, via: ["mail"] });
    await reaches(who, "mail sent");
    const url = local(mail.to(who)[0].unsubscribeUrl);
    const wanted = () => Promise.all(["7", "8", "9", "10"].map((tenant) => wants(who, type, tenant)));
    const [, query] = /action="(.*?)"><button[^>]*>Unsubscribe in all workspaces/.exec(await (await fetch(url)).text());
    await fetch(url, { method: "POST" });
    expect(await wanted()).toEqual([false, true, true, true]);
    await fetch(new URL(query.replace("&amp;", "&"), url), { method: "POST" });
    expect([await wanted(), await wants(who, "other", "9")]).toEqual([[false, false, false, false], true]);
  });
});

test("export and erasure of one tenant touch no other, and no subscription", async () => {
  const [who, type] = [await person("mail"), await typeWith({ delay: "1 hour" })];
  await sql`insert into pgbell.subscriptions (topic, notifiable_id) values ('t', ${who})`;
  for (const org of [7, 9]) {
    await notify(who, org, { type, via: ["mail"] });
    await choose(who, String(org), true);
    await sql`select pgbell.deliver('sms', ${who}, columns => ${sql.json({ org_id: org })})`;
    await sql`insert into pgbell.routes (notifiable_id, channel, address, tenant) values (${who}, 'sms', ${who}, ${org})`;
    await node.request("POST /api/devices", {
      token: walled(who, org),
      body: { channel: "fcm", token: `${who}-${org}` },
    });
  }
  const exported = async (options) =>
    (await sql`select pgbell.export_recipient(${who}::text, options => ${sql.json(options)}) as data`)[0].data;
  const sizes = (data) =>
    ["notifications", "deliveries", "preferences", "routes", "subscriptions"].map((name) => data[name]?.length ?? 0);
  expect(sizes(await exported({ tenant: "7" }))).toEqual([1, 2, 1, 2, 0]);
  for (const options of [{ tenant_id: 7 }, { tenant: null }, { tenant: "*" }])
    await expect(
      sql`select pgbell.forget_recipient(${who}::text, options => ${sql.json(options)})`,
    ).rejects.toMatchObject({ detail: "options_invalid" });
  await sql`select pgbell.forget_recipient(${who}::text, options => '{"tenant": "7"}')`;
  expect([sizes(await exported({ tenant: 7 })), sizes(await exported({}))]).toEqual([
    [0, 0, 0, 0, 0],
    [1, 2, 1, 3, 1],
  ]);
});

describe("with a foreign key to memberships", async () => {
  const own = await startWorkspaces();
  await own.sql.unsafe(`create table memberships (org_id bigint, user_id text, primary key (org_id, user_id));
    alter table notifications add foreign key (org_id, notifiable_id) references memberships on delete cascade`);
  async function member() {
    const who = await own.person("mail");
    await own.sql`insert into memberships values (7, ${who}), (9, ${who})`;
    return { who, remove: () => own.sql`delete from memberships where org_id = 7 and user_id = ${who}` };
  }

  test("removing a member empties their bell, cancels their digest, and later sends skip them", async () => {
    const [{ who, remove }, type] = [await member(), await own.typeWith({ digest: "1 hour" })];
    const socket = await own.node.connect(who);
    const [id] = [await own.notify(who, 7, { type, via: ["mail"] }), await own.notify(who, 9, { type, via: ["mail"] })];
    await own.reaches(who, "mail digested", "mail digested", "mail queued collecting", "mail queued collecting");
    await remove();
    await socket.until((frame) => frame.event === "notification.deleted" && frame.id === id);
    await own.hurry(who);
    await own.reaches(who, "mail digested", "mail sent", "mail cancelled deleted", "mail skipped digest_empty");

    const tx = await own.db.begin();
    await tx`insert into pgbell.subscriptions (topic, notifiable_id) values ('t', ${who})`;
    const sent =
      await tx`select pgbell.notify(${who}::text, 't', columns => c) as plain, pgbell.notify(${who}::text, 't', '{}', 'k', columns => c, options => '{"except": []}') as other,
      pgbell.notify_many(array[${who}::text], 't', columns => c)::integer as many, pgbell.publish('t', 't', columns => c)::integer from cast('{"org_id": 7}' as jsonb) c`;
    expect(sent).toEqual([{ plain: null, other: null, many: 0, publish: 0 }]);
    await tx`commit`;
    await expect(own.db.insert(who, { org_id: 7 })).rejects.toMatchObject({ code: "23503" });
  });

  test("a mail that was loaded before the removal does not start after it", async () => {
    const { who, remove } = await member();
    await own.sql.unsafe(`create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
      language sql as $$ select pg_advisory_xact_lock_shared(7) is not null $$`);
    const holder = await own.db.begin();
    await holder`select pg_advisory_xact_lock(7)`;
    await own.notify(who, 7, { via: ["mail"] });
    // It is loaded by itself after a second, and then has ten.
    await expect
      .poll(
        () => own.sql`select from pgbell.deliveries, pg_stat_activity
      where notifiable_id = ${who} and large and pgbell.deliveries.state = 'sending' and datname = current_database() and wait_event = 'advisory'`,
      )
      .toHaveLength(1);
    await remove();
    // The node has heard of it by the time that it has tried the signal twice.
    await expect.poll(() => own.sql`select from pgbell.delivery_signals where failures > 1`).toHaveLength(1);
    await holder`rollback`;
    await own.reaches(who, "mail cancelled deleted");
  });
});
