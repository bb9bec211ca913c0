import fc from "fast-check";
import Fastify from "fastify";
import { describe, expect, test } from "vitest";
import { readPusherSettings } from "../../src/config/pusher.ts";
import { pgbell } from "../../src/server/plugin.ts";
import { memberTexts } from "../../src/shared/json-text.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { Mailbox } from "../support/mailbox.ts";
import { clientOf, startNode } from "../support/node.ts";
import { inSeconds, tokenFor } from "../support/tokens.ts";
import {
  APP,
  backendOf,
  ENCRYPTION_KEY,
  echoClient,
  memberIds,
  PUSHER_ENV,
  pusherClient,
  rawSocket,
  subscribe,
  subscribed,
} from "./support.ts";

const USER = "App\\Models\\User";
const PAID = "App\\Notifications\\InvoicePaid";
const NOTIFICATION = "Illuminate\\Notifications\\Events\\BroadcastNotificationCreated";

const db = await createDatabase();
const plain = await startNode(db, PUSHER_ENV);
const full = await startNode(db, {
  ...PUSHER_ENV,
  PGBELL_ECHO_TYPES: `${PAID}, other`,
  PGBELL_ECHO_MORPH_MAP: "team=App\\Models\\Team",
  PGBELL_GUESTS: "true",
  PGBELL_PUSHER_ENCRYPTION_KEY: ENCRYPTION_KEY,
});
const backend = backendOf(plain);

describe("the inbox over Echo", () => {
  const notify = (id, columns) => db.insert(id, { notifiable_type: USER, type: PAID, ...columns });
  async function listen(node, channel) {
    const heard = new Mailbox();
    await subscribed(
      echoClient(node)
        .private(channel)
        .notification((payload) => heard.push(payload)),
    );
    return heard;
  }

  test("rows of the listed types arrive in Laravel's shape, beside explicit broadcasts, and only with the setting", async () => {
    const [heard, unchanged] = [await listen(full, "App.Models.User.7"), await listen(plain, "App.Models.User.7")];
    await notify("7", { type: "unlisted" });
    await notify("8");
    const id = await notify("7", { data: { amount: 5, id: "mine", type: "mine", nested: { id: [1] } } });
    const payload = { amount: 5, nested: { id: [1] }, id, type: PAID };
    expect(await heard.next()).toEqual(payload);
    await db.sql`update notifications set read_at = now() where id = ${id}`;
    await backend.trigger("private-App.Models.User.7", NOTIFICATION, payload);
    await backend.trigger("private-App.Models.User.7", NOTIFICATION, { marker: true });
    for (const reader of [heard, unchanged]) expect(await reader.take(2)).toEqual([payload, { marker: true }]);
  });

  test("any data arrives, numbers whole, on the channel of a morph alias too", async () => {
    const socket = await rawSocket(full);
    await socket.join("private-App.Models.Team.3");
    for (const [data, start] of [
      ['{"n": 9007199254740993}', '{"n":9007199254740993,'],
      ["[]", "{"],
      ['["a"]', '{"0":"a",'],
      ['"text"', '{"data":"text",'],
      [JSON.stringify({ big: "x".repeat(300_000) }), '{"truncated":true,'],
    ]) {
      const [{ id }] = await db.sql`
        insert into notifications (notifiable_type, notifiable_id, type, data) values ('team', '3', 'other', ${data}::text::jsonb) returning id`;
      expect((await socket.next()).data).toBe(`${start}"id":"${id}","type":"other"}`);
    }
  });

  test("every row of a bulk insert arrives", async () => {
    const heard = await listen(full, "App.Models.User.20");
    await db.sql`
      insert into notifications (notifiable_type, notifiable_id, type, data)
      select ${USER}, 20 + n % 2, ${PAID}, jsonb_build_object('n', n) from generate_series(1, 12000) n`;
    expect(new Set((await heard.take(6000)).map(({ n }) => n)).size).toBe(6000);
    const marker = await notify("20");
    expect((await heard.next()).id).toBe(marker);
  });

  test("a scheduled row arrives when it is due, and a snoozed one not again", async () => {
    const heard = await listen(full, "App.Models.User.30");
    const later = new Date(Date.now() + 3_600_000);
    const scheduled = await notify("30", { deliver_at: later });
    await notify("30", { deliver_at: later, seen_at: new Date() });
    const snoozed = [await notify("30"), await notify("30")];
    for (const id of snoozed) expect((await heard.next()).id).toBe(id);
    await db.sql`select pgbell.snooze('30', id, ${later}, ${USER}) from unnest(${snoozed}::uuid[]) id`;
    // A snooze may outlast the log.
    await db.sql`delete from pgbell.events where notifiable_id = '30'`;
    await db.sql`select pgbell.unsnooze('30', ${snoozed[0]}, ${USER})`;
    await db.sql`update notifications set deliver_at = now() where notifiable_id = '30'`;
    expect((await heard.next()).id).toBe(scheduled);
    const marker = await notify("30");
    expect((await heard.next()).id).toBe(marker);
  });

  test("the members of any JSON are found as they were written", () => {
    fc.assert(
      fc.property(fc.dictionary(fc.string(), fc.jsonValue()), fc.constantFrom(0, 2), (object, indent) => {
        const found = [...memberTexts(JSON.stringify(object, null, indent))].map(([key, text]) => [
          key,
          JSON.parse(text),
        ]);
        expect(JSON.stringify(found)).toBe(JSON.stringify(Object.entries(object)));
      }),
      { seed: 5 },
    );
  });
});

describe("/broadcasting/auth", () => {
  const through = (node, { token, params } = {}) => {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    return {
      channelAuthorization: { endpoint: `${node.url}/broadcasting/auth`, transport: "ajax", headers, params },
      userAuthentication: { endpoint: `${node.url}/broadcasting/user-auth`, transport: "ajax", headers, params },
    };
  };
  const ask = (node, channel_name, { fields, ...options } = {}) =>
    node.request("POST /broadcasting/auth", { body: { socket_id: "1.2", channel_name, ...fields }, ...options });

  test("by default a recipient gets its own channel and no other", async () => {
    const token = tokenFor(7, { notifiable_type: USER });
    await subscribed(echoClient(full, null, through(plain, { token })).private("App.Models.User.7"));
    await subscribe(pusherClient(plain, null, through(plain, { token: tokenFor(7) })), "private-user.7");
    for (const channel of [
      "private-App.Models.User.8",
      "private-App.Models.User.77",
      "private-user.7",
      "presence-a",
      "open",
    ]) {
      expect((await ask(plain, channel, { token })).status).toBe(403);
    }
    expect((await ask(full, "private-a")).status).toBe(403);
    expect((await ask(plain, "private-user.7", { as: "7", fields: { socket_id: "1.2:private-a" } })).status).toBe(400);
  });

  test("a recipient's own channel ends with the token, and goes on only with a current one", async () => {
    const joinWith = async (...later) => {
      const tokens = [tokenFor(8, { exp: inSeconds(3) }), ...later];
      const { channelAuthorization } = through(plain);
      const headersProvider = () => ({ Authorization: `Bearer ${tokens.length > 1 ? tokens.shift() : tokens[0]}` });
      const client = pusherClient(plain, null, { channelAuthorization: { ...channelAuthorization, headersProvider } });
      return (await subscribe(client, "private-user.8")).next();
    };
    const [expired, renewed] = await Promise.all([joinWith(), joinWith(tokenFor(8))]);
    expect(expired).toMatchObject(["pusher:subscription_error", { status: 401 }]);
    expect(renewed[0]).toBe("pusher:subscription_succeeded");
  });

  describe("with a hook", () => {
    const installHook = () =>
      db.sql.unsafe(`
        create or replace function pgbell.authorize(channel text, notifiable_id text, notifiable_type text, claims jsonb)
        returns jsonb language sql as $$
          select case
            when channel = 'private-broken' then to_jsonb(channel::integer)
            when channel like '%-lobby%' then 'true'
            when channel = 'presence-alias' then '{"user_id": 99}'
            when claims ->> 'role' = 'staff' then jsonb_build_object('name', claims -> 'name')
            else 'false'
          end
        $$`);

    test("it decides, supplies the member's info, and its failure denies", async () => {
      await installHook();
      const staff = pusherClient(plain, null, through(full, { token: tokenFor(7, { role: "staff", name: "Ada" }) }));
      expect((await subscribe(staff, "presence-desk")).channel.members.me).toEqual({ id: "7", info: { name: "Ada" } });
      expect(memberIds(await subscribe(staff, "presence-alias"))).toEqual(["99"]);
      const secret = await subscribe(staff, "private-encrypted-desk");
      await backend.trigger("private-encrypted-desk", "said", { n: 1 });
      expect(await secret.next()).toEqual(["said", { n: 1 }]);
      const team = pusherClient(plain, null, through(plain, { token: tokenFor(7, { notifiable_type: "team" }) }));
      expect(memberIds(await subscribe(team, "presence-lobby-teams"))).toEqual(["team:7"]);
      await expect(subscribe(team, "presence-desk")).rejects.toMatchObject({ status: 403 });
      expect((await ask(plain, "private-broken", { as: "7" })).body.code).toBe("authorize_failed");
      expect((await ask(plain, "private-encrypted-lobby", { as: "7" })).body.code).toBe("encryption_key_missing");
      const signIn = await plain.request("POST /broadcasting/user-auth", { as: "7", body: "socket_id=1.2" });
      expect(signIn.body).toEqual(backend.authenticateUser("1.2", { id: "7" }));
    });

    test("guests join what it opens, under an identity that lasts, and only where they are turned on", async () => {
      await installHook();
      expect((await ask(plain, "presence-lobby")).status).toBe(401);
      expect((await plain.request("POST /broadcasting/guest")).status).toBe(403);
      expect((await ask(full, "presence-lobby", { token: "expired" })).status).toBe(401);

      const visitor = pusherClient(plain, null, through(full));
      const [a, b] = await Promise.all(
        ["presence-lobby-a", "presence-lobby-b"].map((name) => subscribe(visitor, name)),
      );
      expect(memberIds(a)).toEqual(memberIds(b));
      await subscribe(visitor, "private-lobby");
      await expect(subscribe(visitor, "presence-desk")).rejects.toMatchObject({ status: 403 });

      const { body, headers } = await full.request("POST /broadcasting/guest");
      const returning = pusherClient(full, null, through(full, { params: { guest_token: body.guest_token } }));
      expect(memberIds(await subscribe(returning, "presence-lobby-a"))).toEqual(
        [...memberIds(b), `guest:${body.id}`].sort(),
      );
      const idWith = async (options) =>
        JSON.parse((await ask(full, "presence-lobby", options)).body.channel_data).user_id;
      expect(await idWith({ headers: { cookie: headers.get("set-cookie").split(";")[0] } })).toBe(`guest:${body.id}`);
      expect(await idWith({ fields: { guest_token: `${body.id}.0` } })).not.toBe(`guest:${body.id}`);
      expect(await idWith()).not.toBe(await idWith());
    });
  });
});

test("the plugin serves the protocol under a prefix, and tells its host of presence and of the feed", async () => {
  const app = Fastify();
  cleanUp(() => app.close());
  await app.register(pgbell, {
    prefix: "/bell",
    databaseUrl: db.url,
    pusherAppId: APP.appId,
    pusherAppKey: APP.key,
    pusherAppSecret: APP.secret,
  });
  const [presence, forwarded] = [new Mailbox(), new Mailbox()];
  for (const name of ["presence.join", "presence.leave"]) {
    app.pgbell.on(name, (event) => {
      if (event.channel === "presence-host") presence.push([name, event]);
      throw new Error("a fault of the host's");
    });
  }
  const stop = app.pgbell.subscribe((event) => forwarded.push(event));
  const host = clientOf(`${await app.listen({ host: "127.0.0.1", port: 0 })}/bell`);

  const elsewhere = await rawSocket(plain);
  await elsewhere.join("presence-host", { user_id: 4, user_info: { name: "Di" } });
  await elsewhere.close();
  const member = { channel: "presence-host", userId: "4", userInfo: { name: "Di" } };
  expect(await presence.take(2)).toEqual([
    ["presence.join", member],
    ["presence.leave", member],
  ]);

  const socket = await rawSocket(host);
  await socket.join("mounted");
  const path = `/apps/${APP.appId}/events`;
  for (const name of [path, `/bell${path}`]) {
    const body = JSON.stringify({ name, channel: "mounted", data: "{}" });
    await host.request(`POST ${path}?${backend.createSignedQueryString({ method: "POST", path: name, body })}`, {
      body,
    });
    expect((await socket.next()).event).toBe(name);
  }

  const id = await db.insert("ada");
  const created = await forwarded.next();
  expect([created.event, created.recipient, JSON.parse(created.json).id]).toEqual([
    "notification.created",
    { type: "user", id: "ada" },
    id,
  ]);
  const remaining = new Mailbox();
  app.pgbell.subscribe((event) => remaining.push(event));
  stop();
  await db.sql`delete from notifications where id = ${id}`;
  expect(await remaining.next()).toMatchObject({ event: "notification.deleted", id });
  expect(forwarded.all).toHaveLength(1);
});

test("settings name what is missing, and follow Laravel's choice between Pusher and Reverb", () => {
  const both = { ...PUSHER_ENV, REVERB_APP_ID: "2", REVERB_APP_KEY: "k", REVERB_APP_SECRET: "s" };
  expect(readPusherSettings({ PUSHER_APP_ID: "" })).toBeUndefined();
  expect(readPusherSettings(both).app.id).toBe(APP.appId);
  expect(readPusherSettings({ ...both, BROADCAST_CONNECTION: "reverb" }).app.id).toBe("2");
  expect(() => readPusherSettings({ REVERB_APP_ID: "2", REVERB_APP_KEY: "k" })).toThrow("REVERB_APP_SECRET");
  expect(() => readPusherSettings({ ...both, PGBELL_PUSHER_ENCRYPTION_KEY: "short" })).toThrow("32 bytes");
  // A killed node's members go one lease and at most one beat, a tenth of it, after its last report.
  expect(readPusherSettings(both).presenceTimeoutSeconds * 1.1).toBeLessThan(30);
});

test("settings mean what they do in Laravel's .env", () => {
  const reference = (name) => `\${${name}}`;
  const reverb = { BROADCAST_DRIVER: "reverb", REVERB_APP_ID: "2", REVERB_APP_KEY: "k" };
  const secretOf = (REVERB_APP_SECRET) =>
    readPusherSettings({ ...PUSHER_ENV, ...reverb, BLANK: "", REVERB_APP_SECRET }).app.secret;
  expect(secretOf(reference("PUSHER_APP_SECRET"))).toBe(APP.secret);
  for (const unset of ["null", reference("BLANK")]) expect(() => secretOf(unset)).toThrow("REVERB_APP_SECRET");
  expect(
    readPusherSettings({ PUSHER_APP_ID: "null", PUSHER_APP_KEY: "null", PUSHER_APP_SECRET: "null" }),
  ).toBeUndefined();
  const { echoTypes, morphMap } = readPusherSettings({
    ...PUSHER_ENV,
    PGBELL_ECHO_TYPES: PAID.replaceAll("\\", "\\\\"),
    PGBELL_ECHO_MORPH_MAP: `user=\\${USER}`,
  });
  expect(echoTypes).toContain(PAID);
  expect(morphMap.get("user")).toBe(USER);
});
