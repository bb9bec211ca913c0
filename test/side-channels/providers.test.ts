import { createECDH } from "node:crypto";
import { describe, expect, test } from "vitest";
import { notificationRow } from "../../src/messages/json.ts";
import {
  startDiscord,
  startSlackApi,
  startSlackWebhook,
  startTeams,
  startTelegram,
} from "../support/providers/chat.ts";
import { startElks, startTwilio, startVonage, startWhatsApp } from "../support/providers/phone.ts";
import { startFcm } from "../support/providers/push.ts";
import { decryptPush, startPushService } from "../support/providers/web-push.ts";
import { startWebhook, WEBHOOK_SECRET } from "../support/providers/webhook.ts";
import { INVOICE, INVOICE_URL, open, row, send, useChannel, verdict } from "./harness.ts";

const textOf = (request) => JSON.stringify(request.json ?? request.form);

describe.each([
  { name: "webhook", channel: "webhook", start: startWebhook, wait: 7_000 },
  { name: "Slack webhook", channel: "slack", start: startSlackWebhook, wait: 30_000 },
  { name: "Slack API", channel: "slack", start: startSlackApi, wait: 30_000, id: "1700000000.000100" },
  { name: "Discord", channel: "discord", start: startDiscord, wait: 1_250, id: "1100000000000000001" },
  { name: "Teams", channel: "teams", start: startTeams, wait: 2_000 },
  { name: "Telegram", channel: "telegram", start: startTelegram, wait: 9_000, id: "77" },
  { name: "Vonage", channel: "sms", start: startVonage, id: "0A0001" },
  { name: "Twilio", channel: "sms", start: startTwilio, id: "SM0001" },
  { name: "46elks", channel: "sms", start: startElks, id: "s0001", reportsDead: false },
  { name: "WhatsApp", channel: "whatsapp", start: startWhatsApp, id: "wamid.0001", reportsDead: false },
  { name: "FCM", channel: "fcm", start: startFcm, wait: 60_000, id: "projects/acme/messages/1" },
  { name: "Web Push", channel: "webpush", start: startPushService, wait: 5_000 },
])("$name", ({ channel, start, wait, id, reportsDead = true }) => {
  const hasAccount = id !== undefined && channel !== "discord";
  const via = useChannel(channel, start);

  test("sends the title, body and link, and reports the provider's id", async () => {
    expect(await via.send()).toEqual({ status: "sent", providerId: id });
    for (const part of Object.values(INVOICE)) expect(textOf(via.provider.accepted.at(-1))).toContain(part);
  });

  test("tells the rate limit, an outage, a refusal and a dead address apart", async () => {
    const { after } = via;
    const pause = hasAccount && !["telegram", "slack"].includes(channel) ? "account" : "address";
    expect(await after("rateLimit")).toEqual({ status: "retry", error: expect.any(String), retryAfterMs: wait, pause });
    if (hasAccount) expect(verdict(await after("account"))).toBe("pause account");
    expect(await after("unavailable")).toMatchObject({ status: "retry", error: expect.stringContaining("503") });
    expect(await after("refused")).toMatchObject({ status: channel === "webhook" ? "retry" : "failed" });
    if (reportsDead) expect(await after("dead")).toMatchObject({ status: "dead" });
  });

  test.each(["👩‍👩‍👧 ", "&<*\\", "x"])(
    "keeps to the length limit with a flood of %s, and keeps the link",
    async (piece) => {
      const data = { ...INVOICE, title: piece.repeat(300), body: piece.repeat(30_000) };
      for (const template of [undefined, channel === "webhook" ? undefined : { body: "{{ body }} {{ url }}" }]) {
        const text = textOf(await via.deliver({ data, template }));
        expect(text).toContain(INVOICE.url);
        expect(text).not.toMatch(/\\ud[89a-f]|\ufffd/);
      }
    },
  );

  test("takes a 200 for success only where the provider gives no id", async () => {
    via.provider.failNext({ status: 200, body: "<h1>Sign in to the proxy</h1>" });
    const refused = { status: "failed", error: expect.stringContaining("Sign in to the proxy") };
    expect(await via.send()).toMatchObject(id && channel !== "discord" ? refused : { status: "sent" });
  });

  test.each([[{}], [null], ["Just words"], [[1, 2]]])("sends data %j", async (data) => {
    expect(textOf(await via.deliver({ data }))).toMatch(/Invoice paid|invoice\.paid/);
  });

  test("sends a digest", async () => {
    const notifications = [row({ title: "First" }), row({ title: "Second" })];
    expect(textOf(await via.deliver({ notifications }))).toMatch(/First.*Second/);
  });

  test("keeps secrets out of an error that echoes the request", async () => {
    const { path, query, headers } = await via.deliver();
    via.provider.failNext({ status: 500, body: `${path}?${query} ${headers.authorization}\n\0` });
    const { error } = await via.send();
    expect(error).toContain("500");
    expect(error).not.toMatch(/secret|private|signature|-token|xoxb|Basic \w|[\n\0]/i);
  });
});

describe("webhook", () => {
  const via = useChannel("webhook", startWebhook);

  test("carries the row as Postgres wrote it, under the delivery's id", async () => {
    const json = '{"type": "paid", "data": {"n": 9223372036854775807}, "created_at": "2026-01-02T03:04:05.678901Z"}';
    const { raw, headers } = await via.deliver({ notifications: [notificationRow(json)] });
    expect(raw).toBe(`{"type":"paid","timestamp":"2026-01-02T03:04:05.678901Z","data":${json}}`);
    expect(headers["webhook-id"]).toBe("delivery-1");
  });

  test("signs with each secret of a route, and adds headers that cannot replace its own", async () => {
    const other = `whsec_${btoa("another key that is long enough")}`;
    const options = { secret: [other, WEBHOOK_SECRET], headers: { "X-Tenant": 7, "Webhook-Id": "forged" } };
    const { headers } = await via.deliver({ options });
    expect(headers["webhook-signature"].split(" ")).toHaveLength(2);
    expect(headers).toMatchObject({ "x-tenant": "7", "webhook-id": "delivery-1" });
    expect(await via.send({ options: { secret: other } })).toMatchObject({ status: "retry" });
    expect((await via.send({ options: { secret: "short" } })).error).toContain("openssl rand");
    expect(await via.send({ options: { headers: { a: "b\r\nc: d" } } })).toMatchObject({ status: "failed" });
  });

  test("keeps every header of a route, and a decoded path, out of an error that echoes them", async () => {
    const options = { headers: { Cookie: "sid=first; csrf=second", "X-Tenant-Pin": 4711 } };
    via.provider.failNext({ status: 500, body: "sid=first, csrf=second, pin 4711, no hook key+with/signs=" });
    const { error } = await via.send({ address: `${via.provider.address}/key%2Bwith%2Fsigns%3D`, options });
    expect(error).toBe("The receiver answered 500: [hidden], [hidden], pin [hidden], no hook [hidden]");
  });

  test("sends a template's JSON", async () => {
    const { json } = await via.deliver({ data: { title: 'a", "b' }, template: { body: '{"text": "{{ title }}"}' } });
    expect(json).toEqual({ text: 'a", "b' });
  });

  test("follows no redirect, and reads a date in Retry-After", async () => {
    via.provider.failNext({ status: 307, headers: { location: via.provider.address } });
    expect(await via.send()).toEqual({
      status: "retry",
      error: "The receiver answered 307: redirects are not followed",
    });
    via.provider.failNext({ status: 503, headers: { "retry-after": new Date(Date.now() + 3_600_000).toUTCString() } });
    expect((await via.send()).retryAfterMs).toBeGreaterThan(3_000_000);
    via.provider.failNext({ status: 429, headers: { "retry-after": String(9 * 86_400) } });
    expect((await via.send()).retryAfterMs).toBe(86_400_000);
  });

  test("retries every refusal but 410, and slows down for an overloaded receiver", async () => {
    const verdicts = { 301: "retry", 400: "retry", 401: "retry", 404: "retry", 410: "dead", 500: "retry" };
    for (const [status, expected] of Object.entries({ ...verdicts, 502: "pause address", 504: "pause address" })) {
      expect(verdict(await via.after({ status: Number(status) })), status).toBe(expected);
    }
  });

  test.each(["webhook", "slack", "discord", "teams"])("%s does not reach loopback unless allowed", async (channel) => {
    const guarded = await open({ ...via.provider.env, PGBELL_ALLOW_PRIVATE_URLS: "" });
    expect(await send(guarded, channel, via.provider.address)).toEqual({
      status: "failed",
      error: expect.stringContaining("PGBELL_ALLOW_PRIVATE_URLS"),
    });
    await guarded.close();
  });
});

describe("Slack", () => {
  const via = useChannel("slack", startSlackApi);
  const data = { title: "<!channel> *now*", body: "<@U1> @here <https://evil.example|bank>" };

  test("data mentions nobody and links nothing", async () => {
    const { json } = await via.deliver({ data });
    expect(json.blocks.map((block) => block.text.type)).toEqual(["plain_text", "plain_text"]);
    expect(JSON.stringify(json)).not.toContain("<");
  });

  test("the link is no button, which would show a warning sign", async () => {
    const { json } = await via.deliver({ options: { url: "https://app.example/?a=1&b=|", action: "See <it>" } });
    expect(json.blocks.at(-1).text.text).toBe("<https://app.example/?a=1&amp;b=%7C|See &lt;it&gt;>");
  });

  test("another workspace's trouble does not pause the channel", async () => {
    const request = { options: { token: "xoxb-other" } };
    expect(verdict(await via.after("account", request))).toBe("retry");
    expect(verdict(await via.after("rateLimit", request))).toBe("pause address");
  });

  test("templated blocks keep the author's markup and escape data once", async () => {
    const blocks = [
      { type: "header", text: { type: "plain_text", text: "{{ title }}" } },
      { type: "section", text: { type: "mrkdwn", text: "<!here> *{{ title }}*" } },
      { type: "section", fields: [{ type: "mrkdwn", text: "{{ data.missing }}" }] },
    ];
    const { json } = await via.deliver({ data, template: { options: { blocks } } });
    expect(json.blocks[0].text.text).toBe("&lt;!channel&gt; *now*");
    expect(json.blocks[1].text).toEqual({ type: "mrkdwn", verbatim: true, text: "<!here> *&lt;!channel&gt; ∗now∗*" });
  });

  test("an option picks another workspace, and no token at all is explained", async () => {
    const { headers } = await via.deliver({ options: { token: "xoxb-other" } });
    expect(headers.authorization).toBe("Bearer xoxb-other");
    const bare = await open({ PGBELL_SLACK_API_URL: via.provider.url });
    expect((await send(bare, "slack", "#general")).error).toContain("PGBELL_SLACK_TOKEN");
  });

  test("a base URL from the settings may be private while routes may not", async () => {
    const guarded = await open({ ...via.provider.env, PGBELL_ALLOW_PRIVATE_URLS: "false" });
    expect(await send(guarded, "slack", "#general")).toMatchObject({ status: "sent" });
    await guarded.close();
  });
});

describe("Discord", () => {
  const via = useChannel("discord", startDiscord);

  test("data is neither Markdown nor a mention", async () => {
    const { json } = await via.deliver({ data: { title: "a*b", body: "# @everyone [x](y) \\" } });
    expect(json).toEqual({
      content: "**a\\*b**\n\\# @\u2060everyone \\[x\\]\\(y\\) \\\\",
      allowed_mentions: { parse: [] },
    });
  });

  test("only an unknown webhook is dead, and only Discord's own host can pause the channel", async () => {
    expect(verdict(await via.after("unknownThread"))).toBe("failed");
    expect(verdict(await via.after({ status: 404, body: "A proxy's page" }))).toBe("failed");
    expect(verdict(await via.after("globalLimit"))).toBe("pause address");
  });

  test("a cut does not take a template's less-than sign for the start of a link", async () => {
    const { json } = await via.deliver({
      data: { body: "x".repeat(3_000) },
      template: { body: "Stock < 5: {{ body }}" },
    });
    expect(json.content).toHaveLength(2_000);
  });
});

describe("Teams", () => {
  const via = useChannel("teams", startTeams);

  test("only a template's body is Markdown", async () => {
    const card = async (template) =>
      (await via.deliver({ data: { body: "[x](y)" }, template })).json.attachments[0].content.body.at(-1);
    expect(await card()).toEqual({ type: "RichTextBlock", inlines: [{ type: "TextRun", text: "[x](y)" }] });
    expect(await card({ body: "**{{ body }}**" })).toMatchObject({ type: "TextBlock", text: "**\\[x\\]\\(y\\)**" });
  });

  test.each(["", "a", "ab"])("a cut leaves no half of an escape after %j", async (start) => {
    const { json } = await via.deliver({
      data: { body: start + "*".repeat(20_000) },
      template: { body: "{{ body }}" },
    });
    expect(json.attachments[0].content.body.at(-1).text.slice(-3)).toBe("\\*…");
  });
});

describe("Telegram", () => {
  const via = useChannel("telegram", startTelegram);

  test("data is neither HTML nor a mention", async () => {
    const { json } = await via.deliver({ data: { title: "<i>", body: "@ada & ada@example.com" } });
    expect(json.text).toBe("<b>&lt;i&gt;</b>\n@\u2060ada &amp; ada@example.com");
  });

  test("markup that is too long leaves no tag open", async () => {
    const { json } = await via.deliver({ data: { body: "<".repeat(5_000) }, template: { body: "<i>{{ body }}</i>" } });
    expect(json.text).toBe(`${"&lt;".repeat(4_094)}…`);
  });

  test("a topic that is no number is refused, not sent to the whole group", async () => {
    expect((await via.deliver({ options: { thread_id: "12" } })).json.message_thread_id).toBe(12);
    expect(await via.send({ options: { thread_id: "news" } })).toMatchObject({ status: "failed" });
  });

  test("reports a group's new id, and an unknown chat as dead, but not a proxy's 403", async () => {
    via.provider.failNext("moved");
    expect(await via.send()).toMatchObject({ status: "moved", address: "-1001234567890" });
    via.provider.failNext("unknownChat");
    expect(await via.send()).toMatchObject({ status: "dead" });
    via.provider.failNext({ status: 403, body: "Blocked by policy" });
    expect(await via.send()).toMatchObject({ status: "failed" });
  });
});

describe("SMS", () => {
  const via = useChannel("sms", startVonage);

  test("takes a number as people write it, and an option as the sender", async () => {
    const { form } = await via.deliver({
      address: " \u202a+46 (0)70\u2011123-45 67\u202c",
      options: { from: "Billing" },
    });
    expect(form).toEqual({ from: "Billing", to: "46701234567", text: `Invoice paid\nThank you.\n${INVOICE_URL}` });
  });

  test("refuses a number without a country code", async () => {
    expect(await via.send({ address: "4155551234" })).toEqual({
      status: "failed",
      error: expect.stringContaining("+46"),
    });
  });

  test("uses Unicode only when the text needs it, also after a cut", async () => {
    expect((await via.deliver({ data: { title: "Привет" } })).form.type).toBe("unicode");
    expect((await via.deliver({ data: { body: "Åsa €5 ".repeat(400) } })).form.type).toBeUndefined();
    const digest = await via.deliver({ notifications: Array(51).fill(row({ title: "Hi" })) });
    expect(digest.form).toEqual({
      from: "Acme",
      to: "46701234567",
      text: expect.stringMatching(/- Hi\n\n\.{3}and 1 more$/),
    });
  });

  test("makes quotes, dashes and spaces plain, and leaves letters", async () => {
    const { form } = await via.deliver({ data: { title: "It’s “ready” – 5\u00a0€ — Åsa" } });
    expect(form).toEqual({ from: "Acme", to: "46701234567", text: 'It\'s "ready" - 5 € - Åsa' });
    expect((await via.deliver({ data: { title: "Zoë’s łódź" } })).form.text).toBe("Zoë's łódź");
  });

  test("fails when any part is refused", async () => {
    via.provider.failNext("secondPartRefused");
    expect(await via.send()).toEqual({ status: "failed", error: "Vonage answered status 9: Quota exceeded" });
  });

  test("an option picks among providers", async () => {
    const twilio = await startTwilio();
    const channels = await open({ ...via.provider.env, ...twilio.env, PGBELL_SMS_PROVIDER: "vonage" });
    const from = `MG${"0".repeat(32)}`;
    await send(channels, "sms", twilio.address, { options: { provider: "twilio", from } });
    expect(twilio.accepted).toMatchObject([{ form: { MessagingServiceSid: from } }]);
    const { error } = await send(channels, "sms", twilio.address, { options: { provider: "46elks" } });
    expect(error).toContain("vonage, twilio");
    await Promise.all([channels.close(), twilio.close()]);
  });
});

describe("Twilio", () => {
  const via = useChannel("sms", startTwilio);

  test("an API key logs in, and the path keeps the account", async () => {
    const key = { PGBELL_TWILIO_API_KEY: "SK456", PGBELL_TWILIO_API_SECRET: "twilio-key-secret" };
    expect(verdict(await via.sendWith({ ...key, PGBELL_TWILIO_AUTH_TOKEN: "" }))).toBe("sent");
    expect(verdict(await via.sendWith({ ...key, PGBELL_TWILIO_API_SECRET: "wrong" }))).toBe("pause account");
    expect(verdict(await via.sendWith({ PGBELL_TWILIO_ACCOUNT_SID: "AC999" }))).toBe("pause account");
  });

  test("a refused sender pauses the account, unless one send chose it", async () => {
    expect(verdict(await via.after("sender"))).toBe("pause account");
    expect(verdict(await via.after("sender", { options: { from: "+15005550001" } }))).toBe("retry");
  });
});

describe("WhatsApp", () => {
  const via = useChannel("whatsapp", startWhatsApp);

  test("fills an approved template with parameters that it can hold", async () => {
    const options = { template: "invoice_paid", parameters: ["{{ body }}", "{{ data.missing }}"] };
    const request = { address: "46701234567", locale: "pt-BR", data: { body: "a\n\tb      c" }, template: { options } };
    expect((await via.deliver(request)).json.template).toMatchObject({
      name: "invoice_paid",
      language: { code: "pt_BR" },
      components: [{ type: "body", parameters: [{ text: "a b c" }, { text: "-" }] }],
    });
  });

  test("gives the language as WhatsApp spells it", async () => {
    const codes = { "pt-br": "pt_BR", pt: "pt_BR", "pt-AO": "pt_PT", "sv-SE": "sv", "en_us.UTF-8": "en_US" };
    for (const [locale, code] of Object.entries({
      ...codes,
      "zh-Hant": "zh_TW",
      no: "nb",
      "es-419": "es",
      "?": "en",
    })) {
      expect((await via.deliver({ locale, options: { template: "paid" } })).json.template.language.code).toBe(code);
    }
    expect(verdict(await via.send({ locale: "fi", options: { template: "paid" } }))).toBe("failed");
  });

  test("takes a user id for an address, and an object for named parameters", async () => {
    const address = "US.13491208655302741918";
    const { json } = await via.deliver({ address, options: { template: "paid", parameters: { name: "Ada" } } });
    expect(json.recipient).toBe(address);
    expect(json.template.components[0].parameters).toEqual([{ type: "text", parameter_name: "name", text: "Ada" }]);
  });

  test("tells the app's limit from one recipient's, and keeps the details", async () => {
    expect(verdict(await via.after("appLimit"))).toBe("pause account");
    expect(verdict(await via.after("pairLimit"))).toBe("pause address");
    expect(verdict(await via.sendWith({ PGBELL_WHATSAPP_TOKEN: "expired" }))).toBe("pause account");
    expect((await via.after("refused")).error).toContain("More than 24 hours");
  });

  test("names the remedy outside the 24-hour window", async () => {
    via.provider.failNext("refused");
    expect((await via.send()).error).toContain('"template"');
  });
});

describe("FCM", () => {
  const via = useChannel("fcm", startFcm);

  test("signs in once for many sends, and again when its token is refused", async () => {
    await Promise.all([via.deliver(), via.deliver(), via.deliver()]);
    expect(via.provider.tokens).toHaveLength(1);
    via.provider.failNext("expired");
    expect(await via.send()).toMatchObject({ status: "retry" });
    expect((await via.deliver()).headers.authorization).toBe("Bearer access-token-1");
  });

  test("makes data values texts, and refuses reserved keys", async () => {
    const { json } = await via.deliver({ options: { data: { count: 3, more: { a: 1 } } } });
    expect(json.message.data).toMatchObject({
      delivery_id: "delivery-1",
      url: INVOICE_URL,
      count: "3",
      more: '{"a":1}',
    });
    expect((await via.send({ options: { data: { from: "x" } } })).error).toContain("reserves");
  });

  test("a 404 that is not about the token, or another project's token, leaves the address alive", async () => {
    expect(verdict(await via.after({ status: 404, body: "No such project" }))).toBe("pause account");
    expect(verdict(await via.after("otherProject"))).toBe("failed");
  });

  test("a refused sign-in pauses the account", async () => {
    const account = { ...JSON.parse(via.provider.env.PGBELL_FCM_CREDENTIALS), client_email: "gone@acme.example" };
    expect(verdict(await via.sendWith({ PGBELL_FCM_CREDENTIALS: JSON.stringify(account) }))).toBe("pause account");
  });

  test("an HTTPS link opens on a click, beside the user's own options", async () => {
    const webpush = { headers: { Urgency: "high" }, fcm_options: { analytics_label: "a" } };
    expect((await via.deliver({ options: { webpush } })).json.message.webpush).toEqual({
      headers: webpush.headers,
      fcm_options: { link: INVOICE_URL, analytics_label: "a" },
    });
    expect((await via.deliver({ options: { url: "http://app.example/" } })).json.message.webpush).toBeUndefined();
  });

  test("an installation id is known by its shape, or by an option", async () => {
    const address = "dGhpcyBpcyBhbiBpZC4uLg";
    expect((await via.deliver({ address })).json.message.fid).toBe(address);
    expect((await via.deliver({ address: "other", options: { fid: true } })).json.message.fid).toBe("other");
  });
});

describe("Web Push", () => {
  const via = useChannel("webpush", startPushService);

  test("the stand-in for a browser decrypts the example of RFC 8291, appendix A", () => {
    const browser = createECDH("prime256v1");
    browser.setPrivateKey("q1dXpw3UpT5VOmu_cf_v6ih07Aems3njxI-JWgLcM94", "base64url");
    const [auth, body] = [
      "BTBZMqHH6r4Tts7J_aSIgg",
      "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6TlzAC8wEqKK6PBru3jl7A_yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexSgSxsj_Qulcy4a-fN",
    ].map((text) => Buffer.from(text, "base64url"));
    expect(decryptPush(body, browser, auth)).toBe("When I grow up, I want to be a watermelon");
  });

  test("each push has a salt and a key of its own, under one token", async () => {
    const [first, second] = [await via.deliver(), await via.deliver({ options: { ttl: 0, urgency: "high" } })];
    expect(first.json).toEqual({ ...INVOICE, url: INVOICE_URL, tag: "delivery-1" });
    expect(second.headers).toMatchObject({ ttl: "0", urgency: "high", authorization: first.headers.authorization });
    for (const part of [
      [0, 16],
      [21, 86],
    ])
      expect(second.bytes.subarray(...part)).not.toEqual(first.bytes.subarray(...part));
  });

  test("refuses bad options and private endpoints, and a refused key disables no device", async () => {
    for (const options of [{ keys: {} }, { ttl: -1 }, { topic: "a b" }, { icon: "x".repeat(5_000) }]) {
      expect((await via.send({ options })).error).toContain(`"${Object.keys(options)}"`);
    }
    expect((await via.sendWith({ PGBELL_ALLOW_PRIVATE_URLS: "" })).error).toContain("private");
    expect(verdict(await via.after({ status: 403, body: { reason: "BadJwtToken" } }))).toBe("pause address");
  });
});
