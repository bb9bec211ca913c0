import { readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { describe, expect, test, vi } from "vitest";
import { run as vapid } from "../../src/cli/commands/vapid.ts";
import { open } from "../side-channels/harness.ts";
import { cleanUp } from "../support/cleanup.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { startPostmark, startResend } from "../support/providers/mail-apis.ts";
import { startPushService } from "../support/providers/web-push.ts";
import { tokenFor } from "../support/tokens.ts";
import { helpersFor } from "./queue/harness.ts";

const db = await createDatabase();
const { sql } = db;
await sql`alter table notifications add column _org integer`;
const { deliveries, hurry, reaches, typeWith } = helpersFor(db);
const [push, resend, postmark] = [await startPushService(), await startResend(), await startPostmark()];
for (const provider of [push, resend, postmark]) cleanUp(() => provider.close());
const node = await startNode(db, {
  ...{ ...push.env, ...resend.env, ...postmark.env, PGBELL_MAIL_PROVIDER: "resend" },
  ...{ PGBELL_ALLOW_PRIVATE_URLS: "true", PGBELL_ALLOWED_ORIGINS: "https://app.example" },
  ...{ PGBELL_PUBLIC_URL: "https://bell.example", PGBELL_APP_NAME: "Acme" },
});
/** It has no channel's settings, and keeps the guard. */
const bare = await startNode(db, { PGBELL_DELIVERY_CHANNELS: "none" });

describe("devices", () => {
  const register = (as, subscription, claims) =>
    node.request("POST /api/devices", { token: tokenFor(as, claims), body: { channel: "webpush", subscription } });
  const addressesOf = async (as) =>
    (await node.request("GET /api/devices", { as })).body.items.map(({ address }) => address);
  const pushesTo = ({ endpoint }) =>
    push.accepted.filter(({ path }) => endpoint.endsWith(path)).map(({ json }) => json);

  test("`pgbell vapid` prints keys that turn the channel on", async () => {
    const print = vi.spyOn(console, "log").mockImplementation(() => {});
    await vapid([]);
    const keys = Object.fromEntries(print.mock.calls[0][0].split("\n").map((line) => line.split("=")));
    print.mockRestore();
    expect((await open({ ...push.env, ...keys })).names).toContain("webpush");
  });

  test("a device gets pushes, belongs to the last who registered it, and only they can delete it", async () => {
    const subscription = push.subscribe();
    for (const who of ["ann", "bob"]) expect((await register(who, subscription)).status).toBe(201);
    const body = { channel: "webpush", subscription: { endpoint: subscription.endpoint } };
    expect((await node.request("DELETE /api/devices", { as: "ann", body })).status).toBe(204);
    expect((await node.request("GET /api/devices", { as: "bob" })).body).toEqual({
      vapid_public_key: push.env.PGBELL_VAPID_PUBLIC_KEY,
      items: [
        { channel: "webpush", address: subscription.endpoint, registered_at: expect.any(String), disabled: false },
      ],
    });
    for (const who of ["ann", "bob"]) await db.insert(who, { data: { title: `For ${who}` }, via: ["webpush"] });
    await reaches("ann", "webpush skipped no_address");
    await reaches("bob", "webpush sent");
    expect(pushesTo(subscription)).toMatchObject([{ title: "For bob" }]);
    await node.request("DELETE /api/devices", { as: "bob", body });
    expect(await addressesOf("bob")).toEqual([]);
  });

  test("a token with a wall sees and deletes only the devices behind it, and a holder may move one", async () => {
    const [first, second] = [push.subscribe(), push.subscribe()];
    const [a, b] = [1, 2].map((_org) => ({ pgbell_scope: { _org } }));
    await register("walled", first, a);
    await register("walled", second, b);
    const seenBy = async (claims) =>
      (await node.request("GET /api/devices", { token: tokenFor("walled", claims) })).body.items.map(
        ({ address }) => address,
      );
    await node.request("DELETE /api/devices", {
      token: tokenFor("walled", a),
      body: { channel: "webpush", subscription: second },
    });
    expect([await seenBy(a), await seenBy(b), await seenBy({})]).toEqual([
      [first.endpoint],
      [second.endpoint],
      [second.endpoint, first.endpoint],
    ]);
    await register("walled", second, a);
    expect(await seenBy(b)).toEqual([]);
  });

  test("of many who register one device at once, one has it", async () => {
    const subscription = push.subscribe();
    await Promise.all(Array.from({ length: 8 }, (_, n) => register(`racer${n}`, subscription)));
    expect(await sql`select from pgbell.routes where address = ${subscription.endpoint}`).toHaveLength(1);
  });

  test("beyond 20, a disabled device gives way, then the oldest, but never a route of the app's", async () => {
    const add = (n) => node.request("POST /api/devices", { as: "many", body: { channel: "fcm", token: `t${n}` } });
    await sql`insert into pgbell.routes (notifiable_id, channel, address) values ('many', 'fcm', 'own')`;
    for (let n = 0; n < 20; n++) await add(n);
    await sql`update pgbell.routes set disabled_at = now() where address in ('t5', 't6')`;
    for (const n of [6, 20, 21]) await add(n);
    const kept = await addressesOf("many");
    expect(kept).toHaveLength(21);
    expect(["own", "t0", "t1", "t5", "t6"].filter((token) => kept.includes(token))).toEqual(["own", "t1", "t6"]);
  });

  test("bad devices are refused with the cause", async () => {
    const { keys } = push.subscribe();
    const at = (endpoint, own = keys) => ({ channel: "webpush", subscription: { endpoint, keys: own } });
    const offCurve = { ...keys, p256dh: Buffer.alloc(65, 4).toString("base64url") };
    const codeOf = async (body) => (await bare.request("POST /api/devices", { as: "cy", body })).body.code;
    for (const body of [
      { channel: "mail", token: "a@b.example" },
      { channel: "fcm", token: "x".repeat(2049) },
      { channel: "fcm", token: "a\0" },
      { channel: "webpush", subscription: null },
      at("http://push.example/1"),
      at("https://push.example/1", offCurve),
      at("https://push.example/1", { ...keys, auth: "short" }),
    ]) {
      expect(await codeOf(body)).toBe("device_invalid");
    }
    const { port } = new URL(push.url);
    for (const host of ["127.0.0.1", "localhost"])
      expect(await codeOf(at(`https://${host}:${port}/`))).toBe("address_private");
    expect((await register("cy", push.subscribe(), { pgbell_scope: { nope: 1 } })).body.code).toBe("scope_invalid");
    expect((await bare.request("GET /api/devices", { as: "cy" })).body).toEqual({ vapid_public_key: null, items: [] });
    expect((await bare.request("GET /api/devices")).status).toBe(401);
  });

  test.each(["stored", "muted", "digest"])("a device gets nothing from outside its wall: %s rows", async (kind) => {
    const [walled, whole] = [push.subscribe(), push.subscribe()];
    await register(kind, walled, { pgbell_scope: { _org: 1 } });
    await register(kind, whole);
    const type = await typeWith({
      channel: "webpush",
      by_default: true,
      ...(kind === "digest" && { digest: "200 ms" }),
    });
    if (kind === "muted")
      await sql`insert into pgbell.preferences (notifiable_id, channel, enabled) values (${kind}, 'inbox', false)`;
    await sql`
      select pgbell.notify(${kind}::text, ${type}, jsonb_build_object('title', 'Org ' || org), columns => jsonb_build_object('_org', org))
      from generate_series(1, 2) org`;
    const expected =
      kind === "digest" ? ["webpush digested", "webpush digested"] : ["webpush sent", "webpush skipped outside_scope"];
    await reaches(kind, "webpush sent", "webpush sent", ...expected);
    expect(pushesTo(walled)).toMatchObject([{ title: "Org 1" }]);
    expect(JSON.stringify(pushesTo(whole))).toContain("Org 2");
  });

  test("a digest's unsubscribe link names no type from outside the device's wall", async () => {
    const device = push.subscribe();
    await register("linked", device, { pgbell_scope: { _org: 1 } });
    const [inside, outside] = [await typeWith(), await typeWith()];
    await sql`insert into pgbell.preferences (notifiable_id, digest) values ('linked', 'daily')`;
    await sql`insert into pgbell.templates (type, channel, subject, body) values (${inside}, 'webpush', 'News', '{{ unsubscribe_url }}')`;
    await sql`
      insert into notifications (notifiable_id, type, via, _org)
      values ('linked', ${inside}, '{webpush}', 1), ('linked', ${outside}, '{webpush}', 2)`;
    await reaches("linked", "webpush queued collecting", "webpush digested", "webpush digested");
    await hurry("linked");
    await reaches("linked", "webpush sent", "webpush digested", "webpush digested");
    const [claims] = new URL(pushesTo(device)[0].body).searchParams.get("token").split(".");
    expect(JSON.parse(Buffer.from(claims, "base64url"))).toEqual(["user", "linked", "webpush", inside]);
  });

  test("the worker's script is served to any page, and adds no names to the app's worker", async () => {
    const { text } = await node.request("GET /pgbell-sw.js", { headers: { origin: "https://other.example" } });
    expect(text).toBe(readFileSync("dist/browser/delivery.js", "utf8"));
    const [listeners, shown, opened] = [{}, [], []];
    const self = {
      addEventListener: (type, listener) => Object.assign(listeners, { [type]: listener }),
      registration: { showNotification: (title, options) => shown.push({ title, ...options, close() {} }) },
      clients: { matchAll: async () => [], openWindow: (url) => opened.push(url) },
    };
    const globals = { self };
    runInNewContext(text, globals);
    expect(Object.keys(globals)).toEqual(["self"]);
    for (const json of [
      { title: "Hi", url: "https://app.example/7", tag: "inbox" },
      { other: 1 },
      { title: "", body: "Body", url: "javascript:1" },
    ]) {
      listeners.push({ data: { json: () => json }, waitUntil() {} });
    }
    expect(shown.map(({ title }) => title)).toEqual(["Hi", "Body"]);
    expect(shown.map(({ renotify }) => renotify)).toEqual([true, false]);
    for (const notification of shown)
      await new Promise((waitUntil) => listeners.notificationclick({ notification, waitUntil }));
    expect(opened).toEqual(["https://app.example/7", "/"]);
  });
});

describe("mail", () => {
  const report = (name, request) => node.request(`POST /api/bounces/${name}`, request);
  const addRoute = (who, address) =>
    sql`insert into pgbell.routes (notifiable_id, channel, address) values (${who}, 'mail', ${address})`;
  const reasonOf = async (who) =>
    (await sql`select disabled_reason from pgbell.routes where notifiable_id = ${who}`)[0].disabled_reason;
  const bounced = (to, type = "Permanent", email_id = "x") => ({
    type: "email.bounced",
    data: { email_id, to, bounce: { type } },
  });

  test("goes out in the layout, by name and on the recipient's clock, and any site can pass its unsubscribe link on", async () => {
    await addRoute("eva", "eva@example.com");
    await sql`insert into pgbell.recipients (notifiable_id, name, timezone, data) values ('eva', 'Eva', 'Asia/Tokyo', '{"plan": "pro"}')`;
    await sql`insert into pgbell.templates (type, channel, body) values
      ('pgbell.layout', 'mail', '<h6>{{ app.name }} {{ recipient.data.plan }}</h6>{{ content }}'),
      ('call', 'mail', '{{ recipient.name }}, at {{ at | date: "%H:%M", recipient.timezone }}')`;
    await db.insert("eva", { type: "call", data: { at: "2027-06-01T09:00Z" }, via: ["mail"] });
    await reaches("eva", "mail sent");
    const { html, headers } = resend.accepted.at(-1).json;
    expect(html).toMatch(/<h6>Acme pro<\/h6>.*Eva, at 18:00/s);
    const path = /bell\.example(.*)>/.exec(headers["List-Unsubscribe"])[1];
    const { text } = await node.request(`POST ${path}`, { headers: { origin: "https://mail.example" } });
    expect(text).toContain("You are unsubscribed");
  });

  test("a spent quota keeps the mail queued, costs it no attempt, and ends by itself", async () => {
    await addRoute("quinn", "quinn@example.com");
    resend.failNext("account");
    await db.insert("quinn", { via: ["mail"] });
    await reaches("quinn", "mail queued account_paused");
    await reaches("quinn", "mail sent");
    expect(await deliveries("quinn")).toMatchObject([{ attempts: 1 }]);
  });

  test.each([
    ["resend", (to) => bounced([to]), true],
    ["resend", (to) => ({ type: "email.complained", data: { to: [to] } }), true],
    ["resend", (to) => bounced([to], "Transient"), false],
    ["resend", (to) => bounced([to, "other@example.com"]), false],
    ["resend", () => [], false],
    ["postmark", (Email) => ({ RecordType: "Bounce", Type: "HardBounce", Email, Details: "\0" }), true],
    ["postmark", (Email) => ({ RecordType: "SpamComplaint", Email }), true],
    ["postmark", (Email) => ({ RecordType: "Bounce", Type: "SoftBounce", Inactive: false, Email }), false],
  ])("report %#, of %s, disables the address only if it is for good", async (name, event, disables) => {
    const who = crypto.randomUUID();
    await addRoute(who, `Ada <${who}@Example.com>`);
    const { status } = await report(name, { resend, postmark }[name].signed(event(`${who}@example.com`)));
    expect([status, (await reasonOf(who)) !== null]).toEqual([200, disables]);
  });

  test("a report that is unsigned, changed or stale is refused, and without a secret there is no route", async () => {
    await addRoute("safe", "safe@example.com");
    const event = bounced(["safe@example.com"]);
    const hard = { RecordType: "Bounce", Type: "HardBounce", Email: "safe@example.com" };
    for (const [name, request] of [
      ["resend", { body: event }],
      ["resend", { ...resend.signed(bounced(["a@example.com"])), body: event }],
      ["resend", resend.signed(event, new Date(Date.now() - 310_000))],
      ["postmark", {}],
      ["postmark", { body: hard, headers: { authorization: `Basic ${btoa("user:postmark")}` } }],
    ]) {
      expect((await report(name, request)).status).toBe(401);
    }
    expect((await bare.request("POST /api/bounces/resend", resend.signed(event))).status).toBe(404);
    expect(await reasonOf("safe")).toBeNull();
  });

  const mailsTo = (name) =>
    resend.accepted.filter(({ json }) => JSON.stringify([json.to, json.cc, json.bcc]).includes(name));

  test("a bounce blocks an address that only the hook knows, and lifting the block adds no route", async () => {
    await sql`
      create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
      returns table (address text, options jsonb)
      language sql as $$ select 'hooked@example.com', null::jsonb where notifiable_id = 'hooked' $$`;
    await db.insert("hooked", { via: ["mail"] });
    await reaches("hooked", "mail sent");
    const id = `resend-${resend.accepted.at(-1).headers["idempotency-key"]}`;
    for (const _ of [1, 2]) await report("resend", resend.signed(bounced(["hooked@example.com"], "Permanent", id)));
    await db.insert("hooked", { via: ["mail"] });
    await reaches("hooked", "mail sent bounced", "mail skipped address_disabled");
    await sql`delete from pgbell.blocks where address = 'hooked@example.com'`;
    await db.insert("hooked", { via: ["mail"] });
    await reaches("hooked", "mail sent bounced", "mail skipped address_disabled", "mail sent");
    expect(await sql`select from pgbell.routes where notifiable_id = 'hooked'`).toEqual([]);
  });

  test("a mailbox that has complained gets no mail, however it is found or spelt, until a route's disabled_at is cleared", async () => {
    await addRoute("uta", "Uta <uta@bücher.example>");
    await report("resend", resend.signed({ type: "email.complained", data: { to: ["UTA@xn--bcher-kva.example"] } }));
    await addRoute("uta's twin", "uta@xn--bcher-kva.example");
    expect([await reasonOf("uta"), await reasonOf("uta's twin")]).toEqual([expect.any(String), expect.any(String)]);
    await addRoute("ove", "ove@example.com");
    await sql`insert into pgbell.templates (type, channel, options)
      values ('to', 'mail', '{"address": "{{ data.to }}"}'), ('copy', 'mail', '{"cc": ["{{ data.to }}", "ivo@example.com"]}')`;
    const [{ id }] = await sql`select pgbell.deliver('mail', 'Uta@Bücher.example') as id`;
    for (const type of ["to", "copy"])
      await db.insert("ove", { type, via: ["mail"], data: { to: "uta@bücher.example" } });
    await db.insert("uta", { via: ["mail"] });
    await reaches("ove", "mail skipped address_disabled", "mail sent");
    await reaches("uta", "mail skipped address_disabled");
    await expect
      .poll(() => sql`select reason from pgbell.deliveries where id = ${id}`)
      .toEqual([{ reason: "address_disabled" }]);
    expect([mailsTo("uta@").length, mailsTo("ivo@").length]).toEqual([0, 1]);

    await sql`update pgbell.routes set disabled_at = null where notifiable_id = 'uta'`;
    await db.insert("uta's twin", { via: ["mail"] });
    await reaches("uta's twin", "mail sent");
  });

  test("export and erasure cover what deliver() wrote to the recipient's mailbox", async () => {
    await addRoute("ilse", "ilse@example.com");
    await sql`select pgbell.deliver('mail', address, 'invite') from unnest('{"Ilse <ILSE@example.com>",other@example.com}'::text[]) address`;
    const [{ data }] = await sql`select pgbell.export_recipient('ilse'::text) as data`;
    expect(data.deliveries).toMatchObject([{ type: "invite", address: "Ilse <ILSE@example.com>" }]);
    await sql`select pgbell.forget_recipient('ilse'::text)`;
    expect(await sql`select address from pgbell.deliveries where type = 'invite'`).toEqual([
      { address: "other@example.com" },
    ]);
  });
});
