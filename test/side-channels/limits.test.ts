import { describe, expect, test } from "vitest";
import { notificationRow } from "../../src/messages/json.ts";
import { startDiscord, startSlackApi, startTelegram } from "../support/providers/chat.ts";
import { startPostmark } from "../support/providers/mail-apis.ts";
import { startTwilio } from "../support/providers/phone.ts";
import { startFcm } from "../support/providers/push.ts";
import { startPushService } from "../support/providers/web-push.ts";
import { useChannel, verdict } from "./harness.ts";

const inAnHour = () => new Date(Date.now() + 3_600_000);
const expiring = (...times) => ({
  notifications: times.map((expires_at) => notificationRow(JSON.stringify({ type: "t", data: {}, expires_at }))),
});
const withinTheHour = (seconds) => Number.parseFloat(seconds) > 0 && Number.parseFloat(seconds) <= 3_600;

describe("FCM", () => {
  const via = useChannel("fcm", startFcm);
  const push = async (request) => (await via.deliver(request)).json.message;

  test("keeps a push no longer than its row, or than the options say", async () => {
    const { android, apns, webpush } = await push(expiring(inAnHour()));
    const lifetimes = [android.ttl, apns.headers["apns-expiration"] - Date.now() / 1000, webpush.headers.TTL];
    expect(lifetimes.map(withinTheHour)).toEqual([true, true, true]);
    const options = { android: { ttl: "5s" }, webpush: { headers: { ttl: 5 } } };
    expect(await push({ ...expiring(inAnHour()), options })).toMatchObject({
      android: { ttl: "5s" },
      webpush: { headers: { TTL: "5" } },
    });
    expect((await push(expiring(inAnHour(), null))).android).toBeUndefined();
  });

  test("hands on a link that opens an app, but no script", async () => {
    expect((await push({ data: { url: "myapp://orders/7" } })).data.url).toBe("myapp://orders/7");
    expect((await push({ data: { url: "javascript:alert(1)" } })).data.url).toBeUndefined();
  });

  test("tells a bad token from a bad payload", async () => {
    expect([verdict(await via.after("badToken")), verdict(await via.after("badPayload"))]).toEqual(["dead", "failed"]);
  });
});

describe("Web Push", () => {
  const via = useChannel("webpush", startPushService);

  test("keeps a push no longer than its row", async () => {
    expect((await via.deliver(expiring(inAnHour()))).headers.ttl).toSatisfy(withinTheHour);
  });

  test("takes a topic of any length, and a long text in any script", async () => {
    const data = { title: "通".repeat(250), body: "知".repeat(1_100), url: `/${"a".repeat(1_900)}` };
    const [first, second] = [
      await via.deliver({ data, options: { topic: "inbox" } }),
      await via.deliver({ options: { topic: "inbox" } }),
    ];
    expect(first.json).toMatchObject({ tag: "inbox", body: expect.stringMatching(/^知+…$/) });
    expect(first.headers.topic).toBe(second.headers.topic);
  });
});

describe("Slack's bot", () => {
  const via = useChannel("slack", startSlackApi);

  test("a rate limit holds its channel, and the workspace only once three channels have met one", async () => {
    const verdicts = [];
    for (const address of ["C1", "C1", "C1", "C2", "C3"])
      verdicts.push(verdict(await via.after("rateLimit", { address })));
    expect(verdicts).toEqual([...Array(4).fill("pause address"), "pause account"]);
  });
});

describe("Telegram", () => {
  const via = useChannel("telegram", startTelegram);
  async function limited(addresses) {
    const verdicts = [];
    for (const address of addresses) verdicts.push(verdict(await via.after("rateLimit", { address })));
    return verdicts.map((each) => each.replace("pause ", ""));
  }

  test("a rate limit holds its chat, and the bot only once three people have met one", async () => {
    expect(await limited(["-1", "-2", "@news", "-4", "7", "7", "7"])).toEqual(Array(7).fill("address"));
    expect(await limited(["8", "9"])).toEqual(["address", "account"]);
  });

  test("someone who has not pressed Start keeps their address", async () => {
    expect(verdict(await via.after("notStarted"))).toBe("failed");
  });
});

describe("Twilio", () => {
  const via = useChannel("sms", startTwilio);

  test("a landline is dead, and a number beyond a short code's reach fails alone", async () => {
    expect(verdict(await via.after("landline"))).toBe("dead");
    const fromShortCode = async (address) => verdict(await via.sendWith({ PGBELL_SMS_FROM: "55555" }, { address }));
    expect([await fromShortCode("+46701234567"), await fromShortCode("+12025550123")]).toEqual(["failed", "sent"]);
  });
});

describe("Postmark", () => {
  const via = useChannel("mail", startPostmark);

  test("someone who has left a broadcast stream keeps their address", async () => {
    expect(verdict(await via.after("dead", { options: { stream: "broadcast" } }))).toBe("failed");
  });

  test("attachments that are too large once encoded are refused by name", async () => {
    const attachments = [{ filename: "scan.pdf", content: "x".repeat(9 * 2 ** 20) }];
    expect(await via.send({ options: { attachments } })).toEqual({
      status: "failed",
      error: expect.stringContaining("scan.pdf"),
    });
  });

  test("a list in data gives a copy to each, and none of them the unsubscribe link", async () => {
    const { json, raw } = await via.deliver({
      data: { watchers: ["a@a.example", "Lee, B <b@a.example>"] },
      template: { options: { cc: "{{ data.watchers }}", bcc: ["c@a.example", "{{ data.watchers }}"] } },
      unsubscribeUrl: "https://bell.example/unsubscribe?token=secret",
    });
    expect(json.Cc).toBe('a@a.example, "Lee, B" <b@a.example>');
    expect(json.Bcc).toBe(`c@a.example, ${json.Cc}`);
    expect(raw).not.toMatch(/unsubscribe/i);
  });
});

describe("an id that is stored as a number keeps its digits", () => {
  const [slack, discord] = [useChannel("slack", startSlackApi), useChannel("discord", startDiscord)];
  const notifications = [
    notificationRow('{"type": "t", "data": {"ts": 1700000000.000100, "id": 1100000000000000001}}'),
  ];

  test("in Slack", async () => {
    for (const request of [
      { options: { thread_ts: 1700000000.0001 } },
      { notifications, template: { options: { thread_ts: "{{ ts }}" } } },
    ]) {
      expect((await slack.deliver(request)).json.thread_ts).toBe("1700000000.000100");
    }
  });

  test("in Discord", async () => {
    const { query } = await discord.deliver({ notifications, template: { options: { thread_id: "{{ id }}" } } });
    expect(query.get("thread_id")).toBe("1100000000000000001");
  });
});
