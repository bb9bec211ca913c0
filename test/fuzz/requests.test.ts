// What a client sends, against a real node and database: cursors, page tokens, filters and Pusher's messages.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { decodeCursor, encodeCursor } from "../../src/feed/cursor.ts";
import { decodeNext, encodeNext } from "../../src/inbox/paging.ts";
import { readBatch, readTrigger } from "../../src/pusher/api/triggers.ts";
import { readMember } from "../../src/pusher/channels/member.ts";
import { PUSHER_ENV, rawSocket } from "../pusher/support.ts";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { tokenFor } from "../support/tokens.ts";
import { anyText, damaged, fuzz, jsonPieces, madeOf, TIMEOUT, validJson, valueOrRefusal } from "./support.ts";

const RUNS_WITH_A_QUERY = 100;

const db = await createDatabase();
await db.sql`alter table notifications add n integer, add tags text[], add doc json, add spot point, add "we""ird" text`;
const node = await startNode(db, {
  ...PUSHER_ENV,
  PGBELL_REQUESTS_PER_MINUTE: "1000000000",
  PGBELL_CLIENT_EVENTS_PER_SECOND: "1000",
});
for (const recipient of ["me", "me", "other"]) await db.insert(recipient, { data: { a: "1" } });
const { cursor, next } = (await node.request("GET /api/notifications?limit=1", { as: "me" })).body;

/** The answer holds only the caller's rows, or is a refusal that blames the request. */
async function expectOrderly(route, query, body) {
  const answer = await node.request(`${route}?${new URLSearchParams(query)}`, { as: "me", body });
  expect(answer.text).not.toMatch(/"notifiable_id": ?"other"/);
  if (answer.status >= 300) {
    expect([400, 409], answer.text).toContain(answer.status);
    expect(Object.keys(answer.body)).toEqual(["code", "message", "hint"]);
  }
  return answer;
}

describe("cursors", () => {
  const digits = (max) => fc.oneof(fc.nat(3), fc.nat(), fc.constantFrom(2 ** 32, max)).map((n) => n.toString(36));
  const snapshot = fc.tuple(digits(36 ** 10 - 1), fc.array(digits(36 ** 7 - 1), { maxLength: 2 }));
  const compact = fc.oneof(
    fc.constant(cursor.split(".")[1]),
    snapshot.map((parts) => parts.flat().join("-")),
  );
  const progress = fc.tuple(compact, digits(36 ** 10 - 1), digits(36 ** 5 - 1));
  const forged = fc
    .tuple(fc.constant(cursor.split(".")[0]), compact, fc.option(progress, { nil: [] }))
    .map((parts) => parts.flat().join("."));
  const cursors = fc.oneof(forged, damaged(forged));

  test("one that is read can be written again", TIMEOUT, () => {
    fuzz(
      fc.property(cursors, (text) => {
        const read = decodeCursor(text);
        const written = read && encodeCursor(read.epoch, read);
        const again = read && decodeCursor(written);
        expect(again && [encodeCursor(again.epoch, again), `${again.seen}`]).toEqual(read && [written, `${read.seen}`]);
      }),
    );
  });

  test("a poll takes any, and mark-all reads only the caller's rows, and none if it is refused", TIMEOUT, () =>
    fuzz(
      fc.asyncProperty(cursors, async (text) => {
        await expectOrderly("GET /api/poll", { cursor: text, wait: "0" });
        await db.sql`update notifications set read_at = null where read_at is not null`;
        const { status } = await expectOrderly("POST /api/notifications/read-all", {}, { cursor: text });
        const read = await db.sql`select from notifications where read_at is not null
          and (${status >= 300} or notifiable_id <> 'me')`;
        expect(read).toHaveLength(0);
      }),
      RUNS_WITH_A_QUERY / 2,
    ),
  );
});

test("a page token gives a page or a refusal", TIMEOUT, () => {
  const times = madeOf(..."-+:. 0", "2026-03-01", "T", "23:59:60", "infinity", "BC", "now", "999999999", "J", "UTC");
  const ends = fc
    .tuple(times, damaged(fc.uuid(), fc.constantFrom("-", "0", "")))
    .map((end) => encodeNext(end.join("/")));
  const inside = damaged(fc.constant(Buffer.from(next, "base64url").toString()), fc.constantFrom(..."09-+: "));
  const tokens = fc.oneof(
    ends,
    damaged(fc.constant(next)),
    inside.map((text) => Buffer.from(text).toString("base64url")),
  );
  return fuzz(
    fc.asyncProperty(tokens, async (after) => {
      valueOrRefusal(() => decodeNext(after));
      await expectOrderly("GET /api/notifications", { after });
    }),
    RUNS_WITH_A_QUERY,
  );
});

describe("filters", () => {
  const sqlText = madeOf(..."'\"\\%{}(),.$ 1", "%s", "%1$L", "$1", " or true", "--", "null", "a");
  const name = fc.oneof(
    fc.constantFrom("type", "id", "data", "via", "read_at", "notifiable_id", "n", "tags", "doc", "spot", 'we"ird'),
    fc.constantFrom("ctid", "xmin", "tableoid", "data.a", "data.", "__proto__"),
    sqlText.map((path) => `data.${path}`),
    sqlText,
  );
  const value = fc.oneof(sqlText, fc.constantFrom("1", "other", "{}", "{a}", "(1,2)", "2026-03-01", "1e999999"));

  test("through REST they give the caller's rows or a refusal", TIMEOUT, () =>
    fuzz(
      fc.asyncProperty(
        fc.constantFrom("GET /api/notifications", "GET /api/notifications/unread-count"),
        fc.array(
          fc.tuple(fc.oneof({ weight: 9, arbitrary: name.map((key) => `where.${key}`) }, fc.constant("type")), value),
          {
            maxLength: 3,
          },
        ),
        async (route, query) => void (await expectOrderly(route, query)),
      ),
      RUNS_WITH_A_QUERY,
    ),
  );

  test("as a view they never widen a wall, or are refused as scope_invalid", TIMEOUT, () => {
    const written = fc
      .dictionary(name, fc.oneof(value, fc.array(value, { maxLength: 3 })), { maxKeys: 3 })
      .map(JSON.stringify);
    const token = tokenFor("me", { pgbell_scope: { n: [] } });
    return fuzz(
      fc.asyncProperty(fc.oneof(written, damaged(written), jsonPieces), async (scope) => {
        const { body } = await node.request(`GET /api/notifications?${new URLSearchParams({ scope })}`, { token });
        if (body.code) expect(body.code).toBe("scope_invalid");
        else expect(body).toMatchObject({ items: [], unread: 0 });
      }),
      RUNS_WITH_A_QUERY,
    );
  });

  const operand = fc.oneof(value, fc.array(value, { maxLength: 3 }), validJson.map(JSON.parse));
  const filters = fc.oneof(fc.dictionary(name, operand, { maxKeys: 3 }).map(JSON.stringify), validJson);

  test("as a scope, a tab's filter or a list of tabs they do the same", TIMEOUT, () =>
    fuzz(
      fc.asyncProperty(
        fc.constantFrom("scope", "filter", "tabs"),
        fc.oneof(filters, damaged(filters)),
        async (key, json) => {
          await expectOrderly("GET /api/notifications/unread-count", { [key]: key === "tabs" ? `[${json}]` : json });
        },
      ),
      RUNS_WITH_A_QUERY,
    ),
  );

  test("through SQL they give the recipient's rows or filter_invalid", TIMEOUT, () => {
    return fuzz(
      fc.asyncProperty(filters, async (json) => {
        // Postgres refuses these escapes before pgbell sees them.
        fc.pre(!/\\u(0000|d[89a-f])/.test(json));
        const outcome = await db.sql`
          select notifiable_id from pgbell.inbox('me', filters => ${json}::text::jsonb)`.catch((error) => error);
        if (outcome instanceof Error) expect([outcome.code, outcome.detail]).toEqual(["PB400", "filter_invalid"]);
        else expect(outcome.filter((row) => row.notifiable_id !== "me")).toEqual([]);
      }),
      RUNS_WITH_A_QUERY,
    );
  });
});

describe("Pusher", () => {
  const anyValue = fc.oneof(anyText, validJson, validJson.map(JSON.parse), fc.constant({ toString: 1 }));
  const mostly = (...usual) => fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...usual) }, anyValue);
  const object = (fields) => fc.record(fields, { requiredKeys: [] });
  const channel = mostly("news", "private-a", "presence-a", "cache-a", "#server-to-user-1");
  const member = object({ user_id: mostly(1, 1e21, "a"), id: mostly(1), user_info: anyValue }).map(JSON.stringify);

  test("an event, a batch or a member is read or refused", TIMEOUT, () => {
    const event = object({
      name: mostly("e"),
      data: mostly("{}"),
      channel,
      channels: fc.oneof(fc.array(channel, { maxLength: 3 }), anyValue),
      socket_id: mostly("1.2"),
      info: mostly("user_count"),
    });
    fuzz(
      fc.property(fc.oneof(event, anyValue), damaged(member), (body, text) => {
        const trigger = valueOrRefusal(() => readTrigger(body));
        expect(valueOrRefusal(() => readBatch({ batch: [body] }))).toEqual(trigger && [trigger]);
        expect(valueOrRefusal(() => readMember(text, "user_id"))?.id ?? "refused").toMatch(/^[^\0]+$/);
      }),
    );
  });

  test("no message closes a socket, or is taken for a fault of the node's", TIMEOUT, async () => {
    const socket = await rawSocket(node);
    await socket.join("private-a");
    const data = object({ channel, auth: anyValue, channel_data: member, user_data: member });
    const message = object({
      event: mostly("pusher:subscribe", "pusher:unsubscribe", "pusher:signin", "client-e"),
      channel,
      data: fc.oneof(data, data.map(JSON.stringify), anyValue),
    }).map(JSON.stringify);
    const marker = "no marker:";
    await fuzz(
      fc.asyncProperty(fc.oneof(message, damaged(message), jsonPieces), async (text) => {
        socket.socket.send(text);
        socket.send({ event: "pusher:subscribe", data: { channel: marker } });
        const frames = await socket.until((frame) => frame.channel === marker);
        expect(JSON.stringify(frames)).not.toContain("The node failed");
      }),
    );
  });
});

test("a damaged token is refused with 401", TIMEOUT, () => {
  const [, , signature] = tokenFor("me").split(".");
  const part = fc.oneof(
    validJson,
    damaged(fc.constantFrom('{"alg":"HS256"}', '{"alg":"RS256","kid":{}}', '{"sub":"me"}')),
  );
  return fuzz(
    fc.asyncProperty(part, part, async (...parts) => {
      const token = [...parts.map((json) => Buffer.from(json).toString("base64url")), signature].join(".");
      expect((await node.request("GET /api/notifications", { token })).status).toBe(401);
    }),
    RUNS_WITH_A_QUERY / 2,
  );
});
