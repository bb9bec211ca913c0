import { once } from "node:events";
import { get } from "node:http";
import { describe, expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { API_KEY, tokenFor } from "../support/tokens.ts";

const db = await createDatabase();
const METRICS_TOKEN = "a-token-for-metrics-0123456789";

async function scrape(node) {
  const { text } = await node.request("GET /metrics", { token: API_KEY });
  return Object.fromEntries([...text.matchAll(/^([^#\s]+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]));
}

describe("/metrics", () => {
  test("counts sockets, frames, lag and resets, for each node by itself", async () => {
    const [node, idle] = [await startNode(db), await startNode(db)];
    const socket = await node.connect("ada");
    await node.resume("bob", "nonsense").untilReady();
    await db.insert("ada");
    await socket.next();
    const metrics = await scrape(node);
    expect(metrics).toMatchObject({
      pgbell_ready: 1,
      pgbell_sockets: 2,
      pgbell_frames_total: 4,
      pgbell_commit_to_send_seconds_count: 1,
      'pgbell_resets_total{reason="cursor_invalid"}': 1,
      'pgbell_resets_total{reason="log_lost"}': 0,
    });
    expect(metrics.pgbell_log_bytes).toBeGreaterThan(8192);
    expect(await scrape(idle)).toMatchObject({ pgbell_sockets: 0, pgbell_frames_total: 0 });
    await socket.close();
    await expect
      .poll(() => scrape(node))
      .toMatchObject({ pgbell_sockets: 1, pgbell_frames_total: 4, 'pgbell_wakeup_mode{mode="notify"}': 1 });
  });

  test("takes the metrics token or the API key, and the metrics token opens nothing else", async () => {
    const node = await startNode(db, { PGBELL_METRICS_TOKEN: METRICS_TOKEN });
    const status = async (token) => (await node.request("GET /metrics", { token })).status;
    const tokens = [METRICS_TOKEN, API_KEY, undefined, "wrong", tokenFor("ada")];
    expect(await Promise.all(tokens.map(status))).toEqual([200, 200, 401, 401, 401]);
    expect((await node.request("GET /api/notifications", { token: METRICS_TOKEN })).status).toBe(401);
  });

  test("without either, answers this machine, but no proxy or web page on it", async () => {
    const node = await startNode(db, { PGBELL_API_KEY: "" });
    const status = async (headers) => (await once(get(`${node.url}/metrics`, { headers }), "response"))[0].resume();
    expect((await status({})).statusCode).toBe(200);
    for (const headers of [
      { "x-forwarded-for": "203.0.113.7" },
      { forwarded: "for=203.0.113.7" },
      { host: "bell.example.com" },
      { origin: "https://example.com" },
    ]) {
      expect((await status(headers)).statusCode).toBe(401);
    }
  });
});

describe("limits", () => {
  test("requests over the rate are refused for that recipient only", async () => {
    const node = await startNode(db, { PGBELL_REQUESTS_PER_MINUTE: "3" });
    const ask = (as) => node.request("GET /api/notifications/unread-count", { as });
    for (let request = 0; request < 3; request++) expect((await ask("ada")).status).toBe(200);
    const refused = await ask("ada");
    expect(refused).toMatchObject({ status: 429, body: { code: "rate_limited" } });
    expect(Number(refused.headers.get("retry-after"))).toBeGreaterThan(0);
    expect(await node.open({ token: tokenFor("ada") }).closed).toBe(1013);
    expect((await ask("bob")).status).toBe(200);
  });

  test.each([
    ["loopback", [401, 429]],
    ["10.0.0.0/8, fc00::/7", [429, 429]],
    ["", [429, 429]],
  ])("with PGBELL_TRUST_PROXY=%j, sign-ins count by the address that can be believed", async (proxies, statuses) => {
    const node = await startNode(db, { PGBELL_TRUST_PROXY: proxies });
    const signIn = async (forwardedFor) => {
      const headers = { "x-forwarded-for": forwardedFor };
      return (await node.request("POST /console/api/session", { body: { key: "wrong" }, headers })).status;
    };
    for (let attempt = 0; attempt < 10; attempt++) expect(await signIn("203.0.113.7")).toBe(401);
    expect([await signIn("203.0.113.8"), await signIn("203.0.113.9, 203.0.113.7")]).toEqual(statuses);
    await node.close();
  });

  test("sockets over the limit of a recipient or the node are refused, until one closes", async () => {
    const node = await startNode(db, { PGBELL_MAX_SOCKETS: "3", PGBELL_MAX_SOCKETS_PER_RECIPIENT: "2" });
    const [first] = [await node.connect("ada"), await node.connect("ada")];
    expect(await node.open({ token: tokenFor("ada") }).closed).toBe(1013);
    const tooMany = { status: 429, body: { code: "too_many_sockets" } };
    expect(await node.request("GET /api/stream", { as: "ada" })).toMatchObject(tooMany);
    await expect.poll(() => scrape(node)).toMatchObject({ pgbell_sockets: 2 });

    await node.connect("bob");
    expect(await node.open({ token: tokenFor("cy") }).closed).toBe(1013);
    const full = { status: 503, body: { code: "node_full" } };
    expect(await node.request("GET /api/stream", { as: "cy" })).toMatchObject(full);
    expect(await node.request("GET /api/poll", { as: "cy" })).toMatchObject(full);
    expect((await node.request("GET /api/notifications", { as: "cy" })).status).toBe(200);

    await first.close();
    await expect.poll(() => scrape(node)).toMatchObject({ pgbell_sockets: 2 });
    expect((await node.connect("ada")).ready.event).toBe("ready");
  });
});

describe("pruning read notifications", () => {
  async function createAgedRows() {
    const own = await createDatabase();
    await own.sql`
      insert into notifications (notifiable_id, type, created_at, read_at, deliver_at) values
        ('ada', 'unread', '2001-01-01', null, null), ('ada', 'lately read', '2001-01-01', now(), null),
        ('ada', 'snoozed', '2001-01-01', '2001-01-02', '2101-01-01'), ('ada', 'referenced', '2001-01-01', '2001-01-02', null)`;
    await own.sql`create table pins (id uuid references notifications)`;
    await own.sql`insert into pins select id from notifications where type = 'referenced'`;
    await own.sql`
      insert into notifications (notifiable_id, type, read_at) select 'ada', 'old', '2002-01-01' from generate_series(1, 1200)`;
    const left = async () => (await own.sql`select distinct type from notifications order by 1`).map((row) => row.type);
    return { ...own, left };
  }
  const SPARED = ["lately read", "referenced", "snoozed", "unread"];

  test("nodes delete them in batches too small for a reset, through an index", async () => {
    const own = await createAgedRows();
    const socket = await (await startNode(own)).connect("ada");
    await Promise.all([1, 2].map(() => startNode(own, { PGBELL_PRUNE_READ_AFTER: "30d" })));
    const frames = await socket.take(1200);
    expect(new Set(frames.map(({ event, unread }) => `${event} ${unread}`))).toEqual(
      new Set(["notification.deleted 1"]),
    );
    expect(await own.left()).toEqual(SPARED);

    const session = await own.begin();
    await session`select pgbell.prune_read('30 days', 500)`;
    const [scans] = await session`
      select pg_stat_get_xact_numscans('notifications'::regclass)::integer as whole,
        pg_stat_get_xact_numscans('notifications_pgbell_read_idx'::regclass)::integer as indexed`;
    expect(scans.whole).toBe(0);
    expect(scans.indexed).toBeGreaterThan(0);
  });

  test("maintain() deletes them only when asked to", async () => {
    const { sql, left } = await createAgedRows();
    await sql`select pgbell.maintain()`;
    expect(await left()).toContain("old");
    await expect(sql`select pgbell.maintain('{"prune_read_after": "-1 day"}')`).rejects.toThrow("not positive");
    await sql`select pgbell.maintain('{"prune_read_after": "30 days"}')`;
    expect(await left()).toEqual(SPARED);
  });

  test("an unreadable age ends the start", async () => {
    await expect(startNode(db, { PGBELL_PRUNE_READ_AFTER: "soon" })).rejects.toThrow("PGBELL_PRUNE_READ_AFTER");
  });
});
