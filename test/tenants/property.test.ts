import fc from "fast-check";
import { expect, test } from "vitest";
import { uniqueName } from "../support/database.ts";
import { API_KEY } from "../support/tokens.ts";
import { startWorkspaces } from "./support.ts";

const { sql, node, mail, fcm, person, hurry, notify, walled } = await startWorkspaces();
const ORGS = [7, 9, 11];
await sql`insert into pgbell.rules (type, channel, digest) values ('gathered', '*', '1 hour')`;

/** All that a tenant writes carries its mark: in data, actors, types and choices. */
const markOf = (org) => `secret-of-${org}-`;
const foreignMarks = (org, value) =>
  ORGS.filter((other) => other !== org && JSON.stringify(value).includes(markOf(other)));

const action = fc.record({
  org: fc.constantFrom(...ORGS),
  way: fc.constantFrom("notify", "group", "publish", "http", "mute", "digest"),
  type: fc.constantFrom("shared", "gathered", "own"),
  key: fc.constantFrom("a", "b", '@"7"a', "7:a"),
  channel: fc.constantFrom("inbox", "mail", "*"),
});

async function act(who, { org, way, key, channel, ...chosen }) {
  const type = chosen.type === "own" ? `${markOf(org)}type` : chosen.type;
  const [data, via] = [{ title: markOf(org), actor: { id: markOf(org) } }, ["mail", "fcm"]];
  const put = (entry) =>
    node.request("PUT /api/preferences", { token: walled(who, org), body: { preferences: [{ type, ...entry }] } });
  if (way === "mute") return put({ channel, enabled: false });
  if (way === "digest") return put({ channel: "mail", digest: "daily" });
  if (way === "http")
    return node.request("POST /api/notifications", {
      token: API_KEY,
      body: { notifiable_id: who, org_id: org, type, data, via, dedupe_key: key },
    });
  if (way !== "publish")
    return notify(who, org, { type, data, key, via, options: way === "group" ? { group: true, items: 5 } : {} });
  return sql`select pgbell.publish(${who}, ${type}, ${sql.json(data)}, ${key}, via => ${via}::text[], columns => ${sql.json({ org_id: org })}, options => '{"group": true, "items": 5}')`;
}

test("no frame, list, count, message, push, preference or export of one tenant holds anything of another", async () => {
  const property = fc.asyncProperty(fc.array(action, { minLength: 15, maxLength: 30 }), async (actions) => {
    const who = await person("mail");
    await sql`insert into pgbell.subscriptions (topic, notifiable_id) values (${who}, ${who})`;
    const sockets = await Promise.all(ORGS.map((org_id) => node.connect(who, { pgbell_scope: { org_id } })));
    for (const org of ORGS)
      await node.request("POST /api/devices", {
        token: walled(who, org),
        body: { channel: "fcm", token: `${who}-${markOf(org)}` },
      });
    for (const one of actions) await act(who, one);
    await expect
      .poll(async () => {
        await hurry(who);
        return sql`select from pgbell.deliveries where notifiable_id = ${who} and state in ('queued', 'sending') union all select from pgbell.delivery_signals`;
      })
      .toEqual([]);

    for (const [index, org] of ORGS.entries()) {
      const [{ id: last }] =
        await sql`insert into notifications (notifiable_id, type, org_id) values (${who}, ${uniqueName("last")}, ${org}) returning id`;
      const frames = await sockets[index]
        .until(({ notification }) => notification?.id === last)
        .then(() => sockets[index].all);
      const get = async (path) => (await node.request(`GET /api/${path}`, { token: walled(who, org) })).body;
      const [list, preferences, devices] = [
        await get("notifications?status=all"),
        await get("preferences?missing=show"),
        await get("devices"),
      ];
      const [{ exported, unread }] =
        await sql`select pgbell.export_recipient(${who}::text, options => ${sql.json({ tenant: org })}) as exported,
        (select count(*)::integer from notifications where notifiable_id = ${who} and org_id = ${org} and deliver_at is null) as unread`;
      const messages = mail.to(who).filter(({ tenant }) => tenant === String(org));
      expect(
        foreignMarks(org, [frames, list, preferences, devices, exported, messages, fcm.to(`${who}-${markOf(org)}`)]),
      ).toEqual([]);
      expect([list.unread, frames.at(-1).unread]).toEqual([unread, unread]);
      const hasChosen = (way) => actions.some((one) => one.org === org && one.way === way);
      expect([
        preferences.preferences.some(({ enabled }) => !enabled),
        preferences.preferences.some(({ digest }) => digest),
      ]).toEqual([hasChosen("mute"), hasChosen("digest")]);
      await sockets[index].close();
    }
    expect(mail.to(who).filter(({ tenant }) => tenant === undefined)).toEqual([]);
  });
  await fc.assert(property, { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 5, endOnFailure: true });
  expect([
    mail.attempts.all.some(({ notifications }) => notifications.length > 1),
    fcm.attempts.all.length > 0,
  ]).toEqual([true, true]);
});
