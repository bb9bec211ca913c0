import { once } from "node:events";
import { createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { startPostmark, startResend } from "../support/providers/mail-apis.ts";
import { startProvider } from "../support/providers/server.ts";
import { startSmtp } from "../support/providers/smtp.ts";
import { INVOICE_URL, open, send, useChannel, verdict } from "./harness.ts";

const via = useChannel("mail", startSmtp);
const header = (mail, name) => mail.headerLines.filter(({ key }) => key === name).map(({ line }) => line);

const { sendWith } = via;

test("sends HTML and text with a button, a stable id and one-click unsubscribe", async () => {
  const unsubscribeUrl = `https://bell.example/unsubscribe/${"t".repeat(200)}`;
  const mail = await via.deliver({ unsubscribeUrl });
  expect(mail).toMatchObject({
    subject: "Invoice paid",
    messageId: "<delivery-1@acme.example>",
    recipients: ["ada@example.com"],
    from: { value: [{ name: "Acme", address: "hello@acme.example" }] },
  });
  expect(mail.text.trim()).toBe(`Invoice paid\n\nThank you.\n\nOpen: ${INVOICE_URL}\n\nUnsubscribe: ${unsubscribeUrl}`);
  expect(mail.html).toContain(`href="${INVOICE_URL}"`);
  expect(header(mail, "list-unsubscribe")[0]).toBe(`List-Unsubscribe: <${unsubscribeUrl}>`);
  expect(header(mail, "list-unsubscribe-post")).toEqual(["List-Unsubscribe-Post: List-Unsubscribe=One-Click"]);
});

test("options set the sender, reply-to, copies, tags and headers", async () => {
  const mail = await via.deliver({
    options: {
      from: "Åsa, Billing <billing@acme.example>",
      reply_to: "help@acme.example",
      bcc: ["archive@acme.example"],
      tags: ["billing", "paid"],
      headers: { "X-Invoice": 7 },
    },
  });
  expect(mail.from.value).toEqual([{ name: "Åsa, Billing", address: "billing@acme.example" }]);
  expect(mail.replyTo.text).toBe("help@acme.example");
  expect(mail.recipients).toEqual(["ada@example.com", "archive@acme.example"]);
  expect(header(mail, "x-tag")).toEqual(["X-Tag: billing", "X-Tag: paid"]);
  expect(mail.headers.get("x-invoice")).toBe("7");
});

test("neither data nor a route adds a header or a recipient", async () => {
  const data = { title: "Hi\r\nBcc: eve@example.com" };
  const mail = await via.deliver({ data, template: { options: { headers: { "X-Note": "{{ data.title }}" } } } });
  expect(mail).toMatchObject({ subject: "Hi Bcc: eve@example.com", recipients: ["ada@example.com"] });
  expect(header(mail, "bcc")).toEqual([]);
  for (const request of [
    { address: "ada@example.com, eve@example.com" },
    { address: "ada@example.com\r\nRCPT TO:<eve@example.com>" },
    { options: { headers: { Bcc: "eve@example.com" } } },
    { options: { reply_to: "nobody" } },
  ]) {
    expect(await via.send(request)).toMatchObject({ status: "failed" });
  }
});

test("attaches text, base64 and a download, but no local file and nothing private", async () => {
  const files = await startProvider(() => ({ body: "%PDF" }));
  onTestFinished(() => files.close());
  const download = { filename: "c.pdf", url: `${files.url}/c` };
  const attachments = [{ filename: "a.txt", content: "å" }, { filename: "b.bin", base64: btoa("bytes") }, download];
  const mail = await via.deliver({ options: { attachments } });
  expect(mail.attachments.map(({ filename, content }) => `${filename} ${content}`)).toEqual([
    "a.txt å",
    "b.bin bytes",
    "c.pdf %PDF",
  ]);

  const attach = (source) => via.send({ options: { attachments: [{ filename: "x", ...source }] } });
  const path = import.meta.filename;
  for (const source of [{ path }, { content: { path } }, { url: `file://${path}` }]) {
    expect(await attach(source)).toMatchObject({ status: "failed" });
  }
  const guarded = await sendWith({ PGBELL_ALLOW_PRIVATE_URLS: "" }, { options: { attachments: [download] } });
  expect(guarded.error).toContain("private");
  expect(files.accepted).toHaveLength(1);

  files.failNext("unavailable");
  expect(await attach(download)).toMatchObject({ status: "retry" });
  files.failNext({ body: "x".repeat(11 * 2 ** 20) });
  expect(await attach(download)).toMatchObject({ status: "failed", error: expect.stringContaining("10 MiB") });
});

test.each([
  ["rateLimit", "retry"],
  ["unavailable", "retry"],
  ["refused", "failed"],
  ["dead", "dead"],
])("the server's answer %s means %s", async (fault, status) => {
  via.provider.failNext(fault);
  expect(await via.send()).toMatchObject({ status, error: expect.stringMatching(/\d{3} \d\.\d\.\d/) });
});

test.each([
  ["to", "550 5.1.0 <hello@acme.example>: Sender address rejected: User unknown", "pause account"],
  ["to", "550 5.1.7 <hello@acme.example>: Sender address rejected: host said: 550 5.1.1 No such user", "pause account"],
  ["to", "450 4.1.8 <hello@acme.example>: Sender address rejected: Domain not found", "pause account"],
  ["to", "550 Verification failed for <hello@acme.example>: unknown user", "pause account"],
  ["to", "554 5.7.1 Service unavailable; Client host [192.0.2.1] blocked", "pause account"],
  ["to", "550 5.1.1 <bounces@acme.example>: Sender address invalid", "pause account"],
  ["to", "550 5.1.2 Sender domain does not exist", "pause account"],
  ["data", "554 Message rejected: Sending paused for this account.", "pause account"],
  ["data", "550 5.7.705 Access denied, tenant has exceeded threshold", "pause account"],
  ["data", "451 Authentication failed: Maximum credits exceeded", "pause account"],
  ["to", "550 Domain acme.example has exceeded the max emails per hour", "pause account"],
  ["to", "550 5.2.1 Recipient rate limit exceeded", "pause address"],
  ["to", "550 5.2.1 Mailbox temporarily disabled", "pause address"],
  ["to", "550 5.2.122 Recipient's per hour message receive limit exceeded", "pause address"],
  ["to", "550 5.2.1 This user is receiving mail at a\n5.2.1 rate that prevents more", "pause address"],
  ["to", "550 5.1.1 User unknown. Sender\n5.1.1 address rejected", "pause account"],
  ["to", "530 5.7.0 Authentication required", "pause account"],
  ["from", "553 5.7.1 Not yours", "pause account"],
  ["from", "552 5.3.4 Message size exceeds fixed limit", "failed"],
  ["data", "550 5.4.5 Daily user sending limit exceeded", "pause account"],
  ["data", "454 Throttling failure: Maximum sending rate exceeded.", "pause account"],
  ["data", "554 Message rejected: Email address is not verified: hello@acme.example", "pause account"],
  ["data", "554 Message rejected: Email address is not verified: ada@example.com", "failed"],
  ["data", "550 5.7.1 The message of hello@acme.example looks like spam", "failed"],
  [
    "to",
    "550 5.2.1 The user you are trying to contact is receiving mail at a rate that prevents more",
    "pause address",
  ],
  ["to", "550 5.2.1 The email account that you tried to reach is disabled", "dead"],
  ["to", "550 5.1.1 <ada@example.com>: Recipient address rejected: host said: 550 Sender refused", "dead"],
  ["to", "550 Mailbox does not exist", "dead"],
  ["to", "550 5.7.1 Mail from 5.1.1.20 is refused by policy", "failed"],
  ["to", "550 5.1.1 Sender mailbox not found", "pause account"],
  ["to", "550 SMTP AUTH is required for message submission on port 587", "pause account"],
  ["data", "502 5.7.0 Your SMTP account is not yet activated", "pause account"],
  ["data", "550 5.7.0 Too many emails per second", "pause account"],
  ["to", "550 5.7.133 RESOLVER.RST.SenderNotAuthenticatedForGroup; authentication required", "failed"],
  ["to", "450 4.7.1 Mail from hello@acme.example is greylisted", "retry"],
  ["data", "552 Outgoing message size limit exceeded", "failed"],
  ["to", "552 5.2.2 Mailbox quota exceeded", "failed"],
  ["to", "450 4.2.0 <ada@example.com>: Recipient address rejected: Greylisted", "retry"],
])("at the step %s, %j means: %s", async (step, reply, expected) => {
  via.provider.failNext(reply, step);
  expect(verdict(await via.send())).toBe(expected);
});

test("neither a recipient's address nor one send's sender can pause the account", async () => {
  const address = "daily_limit@example.com";
  expect(verdict(await via.after(`550 5.1.1 ${address}... User unknown`, { address }))).toBe("dead");
  const refusal = "550 5.1.0 <me@other.example>: Sender address rejected: User unknown";
  expect(verdict(await via.after(refusal, { options: { from: "me@other.example" } }))).toBe("retry");
});

test.each([
  ["SMTP", startSmtp, "554 5.7.1 Relay access denied"],
  ["Postmark", startPostmark, { status: 500 }],
])(
  "an error that %s gives a third address in a row pauses the account, as no connection does",
  async (_, start, fault) => {
    const provider = await start();
    const channels = await open(provider.env);
    const verdicts = [];
    for (const name of ["a", "b", "sent", "a", "a", "b", "c", "d"]) {
      if (name !== "sent") provider.failNext(fault);
      verdicts.push(verdict(await send(channels, "mail", `${name}@example.com`)));
    }
    expect(verdicts).toEqual(["retry", "retry", "sent", "retry", "retry", "retry", "pause account", "pause account"]);
    await channels.close();
    await provider.close();
    const outcome = await send(await open(provider.env), "mail", "a@example.com");
    expect([verdict(outcome), outcome.error]).toEqual(["pause account", expect.stringContaining("ECONNREFUSED")]);
  },
);

test("keeps the server's id beside its own", async () => {
  const outcome = { providerId: "<delivery-1@acme.example>", note: "250 2.0.0 Ok: queued as 4ABC123" };
  expect(await via.send()).toMatchObject(outcome);
});

test("a login needs TLS, unless the URL says otherwise", async () => {
  const url = via.provider.env.PGBELL_SMTP_URL.replace("?requireTLS=false", "");
  for (const PGBELL_SMTP_URL of [url, `${url}?maxConnections=2`]) {
    const outcome = await sendWith({ PGBELL_SMTP_URL });
    expect(outcome).toMatchObject({ pause: "account", error: expect.stringContaining("requireTLS=false") });
  }
  await expect(sendWith({ PGBELL_SMTP_URL: `${url}?ignoreTLS=true` })).rejects.toThrow("in the clear");
});

test("a copy that is accepted does not hide that the recipient was refused", async () => {
  via.provider.failNext("dead");
  expect(await via.send({ options: { cc: "copy@example.com" } })).toMatchObject({ status: "dead" });
});

test("a wrong password pauses the account without being quoted", async () => {
  const url = via.provider.env.PGBELL_SMTP_URL.replace("smtp%20", "wrong%20");
  const outcome = await sendWith({ PGBELL_SMTP_URL: url });
  expect([verdict(outcome), outcome.error]).toEqual([
    "pause account",
    "SMTP: Invalid login: 535 5.7.8 Wrong password [hidden]",
  ]);
});

test("an abort hangs up on a silent server", async () => {
  const controller = new AbortController();
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const outcome = sendWith(
    { PGBELL_SMTP_URL: `smtp://127.0.0.1:${server.address().port}` },
    { signal: controller.signal },
  );
  const [socket] = await once(server, "connection");
  controller.abort(new Error("Timed out."));
  expect(await outcome).toMatchObject({ status: "retry", error: "Timed out." });
  await once(socket.resume(), "close");
});

const EVERY_OPTION = {
  address: "Lovelace, Ada <ada@example.com>",
  unsubscribeUrl: "https://bell.example/unsubscribe?token=t",
  options: {
    cc: ["a@acme.example", "b@acme.example"],
    tags: ["in voice", "paid"],
    attachments: [{ filename: "a.png", base64: "Ynl0ZXM=", cid: "logo" }],
  },
};

describe.each([
  { name: "Resend", start: startResend, key: "PGBELL_RESEND_API_KEY" },
  { name: "Postmark", start: startPostmark, key: "PGBELL_POSTMARK_TOKEN" },
])("$name", ({ name, start, key }) => {
  const api = useChannel("mail", start);

  test("tells whose fault a refusal is", async () => {
    const verdicts = { rateLimit: "pause account", account: "pause account", unavailable: "retry", refused: "failed" };
    for (const [fault, expected] of Object.entries(verdicts)) expect(verdict(await api.after(fault))).toBe(expected);
    expect(verdict(await api.sendWith({ [key]: "wrong" }))).toBe("pause account");
    expect(verdict(await api.sendWith({ PGBELL_MAIL_FROM: "me@other.example" }))).toBe("pause account");
    expect(verdict(await api.send({ options: { from: "me@other.example" } }))).toBe("retry");
  });

  test("is chosen by PGBELL_MAIL_PROVIDER", async () => {
    await expect(api.sendWith(via.provider.env)).rejects.toThrow("Several providers");
    const { providerId } = await api.sendWith({ ...via.provider.env, PGBELL_MAIL_PROVIDER: name });
    expect(providerId).toMatch(name.toLowerCase());
  });
});

describe("Resend", () => {
  const api = useChannel("mail", startResend);

  test("carries every part, and sends a delivery once though its words change", async () => {
    expect((await api.deliver(EVERY_OPTION)).json).toMatchObject({
      to: ['"Lovelace, Ada" <ada@example.com>'],
      cc: EVERY_OPTION.options.cc,
      html: expect.stringContaining(INVOICE_URL),
      headers: { "Auto-Submitted": "auto-generated" },
      tags: [{ name: "in_voice" }, { name: "paid" }],
      attachments: [{ filename: "a.png", content: "Ynl0ZXM=", content_id: "logo" }],
    });
    expect(verdict(await api.after("concurrent", EVERY_OPTION))).toBe("retry");
    expect(await api.send()).toMatchObject({ status: "sent", note: expect.stringContaining("earlier attempt") });
    expect(api.provider.accepted).toHaveLength(1);
  });
});

describe("Postmark", () => {
  const api = useChannel("mail", startPostmark);

  test("carries every part", async () => {
    expect((await api.deliver(EVERY_OPTION)).json).toMatchObject({
      To: '"Lovelace, Ada" <ada@example.com>',
      Cc: "a@acme.example, b@acme.example",
      Headers: expect.arrayContaining([{ Name: "Auto-Submitted", Value: "auto-generated" }]),
      Tag: "in voice",
      Attachments: [{ Name: "a.png", ContentType: "image/png", ContentID: "cid:logo" }],
    });
    expect((await api.deliver({ options: { stream: "broadcast" } })).json.MessageStream).toBe("broadcast");
  });

  test("an inactive copy does not disable the recipient", async () => {
    expect(verdict(await api.after("dead", { options: { cc: "copy@example.com" } }))).toBe("dead");
    const request = { address: "da@example.com", options: { cc: "ada@example.com" } };
    expect(verdict(await api.after("dead", request))).toBe("failed");
  });
});
