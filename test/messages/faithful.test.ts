import { describe, expect, test } from "vitest";
import { notificationRow } from "../../src/messages/json.ts";
import { mailboxKey, parseMailbox } from "../../src/messages/mailbox.ts";
import { audienceOf } from "../../src/messages/templates/audience.ts";
import { renderMessage } from "../../src/side-channels/render.ts";
import { APP_URL, row } from "../side-channels/harness.ts";

const stored = (data) => (typeof data === "string" ? notificationRow(`{"type": "t", "data": ${data}}`) : row(data));

function request(channel, template, data = {}, rest = {}) {
  const fields = typeof template === "string" ? { body: template } : template;
  const templates = [fields ?? []].flat().map((each) => ({ type: "*", channel, locale: "", ...each }));
  return {
    channel,
    templates,
    notifications: [data].flat().map(stored),
    appUrl: APP_URL,
    timeLimitMs: 60_000,
    ...rest,
  };
}

const render = (...parts) => renderMessage(request(...parts));

describe("a digest", () => {
  const audience = (channel, options, data) => audienceOf(request(channel, { options }, data));

  test.each([
    ["mail", { cc: "{{ x }}" }],
    ["mail", { bcc: ["a@a.example", "{{ x }}"] }],
    ["mail", { attachments: [{ filename: "{{ x }}.txt", content: "" }] }],
    ["sms", { address: "{{ x }}" }],
    ["slack", { thread_ts: "{{ x }}" }],
    ["whatsapp", { parameters: ["{{ x }}"] }],
    ["pager", { room: "{{ x }}" }],
  ])("on %s keeps apart rows that differ in %j", (channel, options) => {
    expect(audience(channel, options, { x: "a" })).not.toBe(audience(channel, options, { x: "b" }));
    expect(audience(channel, options, { x: "a" })).toBe(audience(channel, options, { x: "a", y: 1 }));
  });

  test("gathers rows that differ in anything else, and leaves a faulty template's row alone", () => {
    const list = { filename: "all.txt", content: "{% for n in notifications %}{{ n.data.x }}{% endfor %}" };
    expect(audience("mail", { tags: ["{{ x }}"], cc: "{{ missing }}", attachments: [list] }, { x: 1 })).toBe("");
    expect(audience("mail", { cc: "{% if %}" }, { x: 1 })).not.toBe(audience("mail", { cc: "{% if %}" }, { x: 2 }));
  });

  test("of several types goes where its rows' own templates say", () => {
    const own = ["a", "b"].map((type) => ({ type, options: { bcc: "archive@a.example" } }));
    const notifications = [row({ x: "1@a.example" }, "a"), row({ x: "2@a.example" }, "b")];
    expect(render("mail", [...own, { options: { cc: "{{ x }}" } }], {}, { notifications }).options).toEqual(
      own[0].options,
    );
  });

  test("of whole pages is one document", () => {
    const page = '<!doctype html><html><head><title>T</title></head><body class="a"><p>{{ x }}</p></body></html>';
    const { html, text } = render("mail", page, [{ x: "one" }, { x: "two" }]);
    expect(html).toBe(page.replace("<p>{{ x }}</p>", "<p>one</p>\n<hr>\n<p>two</p>"));
    expect(text).toContain("one\n\ntwo");
  });

  test.each(["<!-- FILE: a.mjml -->\n", '<?xml version="1.0"?>\n'])("of pages that begin with %j is too", (start) => {
    const page = `${start}<!doctype html><html><body>{{ x }}</body></html>`;
    expect(render("mail", page, { x: 1 }).html).toBe(page.replace("{{ x }}", "1"));
    expect(render("mail", page, [{ x: 1 }, { x: 2 }]).html).toBe(page.replace("{{ x }}", "1\n<hr>\n2"));
  });

  test("keeps each row's own reference link", () => {
    const { html, text } = render("mail", "[Pay][p]\n\n[p]: /pay/{{ x }}", [{ x: 1 }, { x: 2 }]);
    for (const part of [html, text]) expect(part).toMatch(/pay\/1.*pay\/2/s);
  });

  test.each([
    '{{ "Your daily digest" }}',
    '{{ "/account/notifications" | prepend: app.url }}',
    "{% comment %}{{ notifications }}{% endcomment %}",
    "{% assign digest = 1 %}{{ digest }}",
  ])("loses no row to a template that only has the word, as in %s", (body) => {
    expect(render("sms", `No. {{ x }} ${body}`, [{ x: 1 }, { x: 2 }]).text).toMatch(/No. 1.*No. 2/s);
  });

  test("links each row to the URL that the template gives it", () => {
    const message = render("sms", { body: "No. {{ x }}", options: { url: "/o/{{ x }}" } }, [{ x: 1 }, { x: 2 }]);
    expect(message).toMatchObject({ text: `No. 1\n${APP_URL}/o/1\n\nNo. 2\n${APP_URL}/o/2`, url: undefined });
  });

  test("and a default message have the words of the bell, or the stored ones where those fail", () => {
    const inbox = { channel: "inbox", subject: "Assigned {{ x }}", body: "By {{ title }}" };
    expect(render("sms", inbox, { x: 1, title: "Ada" })).toMatchObject({ subject: "Assigned 1", text: "By Ada" });
    expect(render("sms", inbox, [{ x: 1 }, { x: 2 }]).text).toMatch(/Assigned 1.*Assigned 2/s);
    expect(render("sms", [inbox, { body: "{{ title }}!" }], { x: 1 }).text).toBe("Assigned 1!");
    expect(render("sms", { ...inbox, body: "{% if %}" }, { title: "Ada" }).subject).toBe("Ada");
  });
});

test("a translation goes to the address of the default template", () => {
  const templates = [{ locale: "de", body: "Hallo" }, { options: { address: "{{ x }}" } }];
  expect(render("sms", templates, { x: "+4670" }, { locale: "de" })).toMatchObject({
    text: "Hallo",
    options: { address: "+4670" },
  });
});

describe("other readers", () => {
  const unsubscribeUrl = "https://bell.example/unsubscribe?token=secret";
  const body = "Stop: {{ unsubscribe_url }}";

  test.each([
    ["mail", { cc: "b@a.example" }, "a@a.example", false],
    ["mail", { bcc: "{{ list }}" }, "a@a.example", false],
    ["mail", { cc: "{{ missing }}" }, "a@a.example", true],
    ["slack", {}, "C0123456789", false],
    ["slack", {}, "U0123456789", true],
    ["telegram", {}, "-100", false],
    ["discord", {}, "https://discord.com/api/webhooks/1/a", false],
  ])("on %s with %j to %s, the unsubscribe link is there: %s", (channel, options, address, isThere) => {
    const message = render(channel, { body, options }, { list: ["b@a.example"] }, { unsubscribeUrl, address });
    expect(JSON.stringify(message).includes("secret")).toBe(isThere);
  });

  test("a second address gets only its route's copies", () => {
    const rest = { withoutCopies: true, options: { cc: "send@a.example" }, routeOptions: { cc: "route@a.example" } };
    expect(render("mail", { options: { bcc: "b@a.example" } }, {}, rest).options).toEqual({ cc: "route@a.example" });
  });
});

test.each([
  ["<table><tr><td>2</td><td>40</td></tr><tr><th>a</th>\n<td>{{ x }}</td></tr></table>", "2\t40\na\t<b> &amp;"],
  ['<a href="https://a.example/x"><strong>Pay</strong></a>', "Pay (https://a.example/x)"],
  ['<b><a href="/x">A</a></b><b><a href="/y">B</a></b>.', `A (${APP_URL}/x) B (${APP_URL}/y).`],
  ['<a href="/x">A</a><a href="/y">B</a>', `A (${APP_URL}/x) B (${APP_URL}/y)`],
  [`<div style="DISPLAY:none">Peek<div>${"&nbsp;&zwnj;".repeat(99)}</div></div><p>Hi &euro;</p>`, "Hi €"],
  [`<html><head><style>p{}</style></head><p>a${"\u00a0\u200c\u200b".repeat(50)}b 👩‍❤️‍👩</p>`, "a b 👩‍❤️‍👩"],
  ['<div style="max-height: 0px; overflow: hidden">Peek</div><p>Hi</p>', "Hi"],
  ['<p style="color: red; display : none !important">Peek</p><template>T</template><p>Hi</p>', "Hi"],
  ['<div style="max-height:0.5in">A</div><div style="backface-visibility:hidden">B</div>', "A\nB"],
  ["<center>2</center><center>40</center><address>A</address><button>B</button>", "2\n40\nA\nB"],
  ["$12<sup>50</sup> on the 1<sup>st</sup>", "$12^50 on the 1st"],
  ["1. a\n2. b\n\n| x | y |\n|---|---|\n| 1 | 2 |", "1. a\n2. b\n\nx\ty\n1\t2"],
])("the text of %j is what a reader sees", (body, text) => {
  expect(render("mail", body, { x: "<b> &amp;" }).text).toBe(text);
});

test.each([
  ["{{ x | escape }}", "A&amp;B<br>&lt;i&gt;"],
  ["{{ x | newline_to_br }}", "A&amp;B<br>&lt;i&gt;"],
  ["{{ x | escape | newline_to_br | strip_newlines }}", "A&amp;B<br>&lt;i&gt;"],
  ["{% assign y = x | escape | truncate: 3, '' %}{{ y | default: 'none' }}", "A&amp;B"],
  ["{{ x | escape | newline_to_br | strip_newlines | raw }}", "A&amp;B<br />&lt;i&gt;"],
  ["{% capture c %}{{ x | escape | strip_newlines }}{% endcapture %}{{ c | raw }}", "A&amp;B&lt;i&gt;"],
  ["{{ x | escape | replace_first: 'A', 'Z' | remove_last: 'i' }}", "Z&amp;B<br>&lt;&gt;"],
  ["{% assign y = x | escape %}{{ 'Hi ' | append: y }}", "Hi A&amp;B<br>&lt;i&gt;"],
  ["{{ 'A&amp;B<' | escape_once }}", "A&amp;B&lt;"],
])("%s is escaped once", (body, html) => {
  expect(render("mail", body, { x: "A&B\n<i>" }).html).toContain(`<p>${html}</p>`);
});

test("`escape` takes effect where pgbell does not escape", () => {
  expect(render("webhook", '{"a": "{{ x | escape }}"}', { x: "<" }).markup).toBe('{"a": "&lt;"}');
  expect(render("slack", "{{ x | escape }}", { x: "<" }).markup).toBe("&lt;");
});

describe("a value keeps its form", () => {
  const data =
    '{"total": 12.50, "price": 19.90, "id": 9007199254740993, "lines": [{"n": 0.10}, {"n": 0.20}], "zip": "12345", "tags": ["x", "y"], "e": ""}';

  test.each([
    ["{{ total }} {{ total | prepend: '$' }} {{ lines[0] }}", '12.50 $12.50 {"n":0.10}'],
    [
      "{{ price | times: 3 }} {{ 100.1 | minus: 100 }} {{ 0.3 | divided_by: 0.1 }} {{ 5.5 | modulo: 1.1 }}",
      "59.7 0.1 3 0",
    ],
    [
      "{{ lines | sum: 'n' }} {{ id | plus: 2 }} {{ total | round }} {{ missing | plus: 1 }}",
      "0.3 9007199254740995 13 1",
    ],
    [
      "{{ id | round }} {{ id | times: -1 | abs }} {{ id | minus: 0.5 | floor }} {{ id | minus: 0.5 | ceil }} {{ id | at_least: 0 | plus: 0 }}",
      "9007199254740993 9007199254740993 9007199254740992 9007199254740993 9007199254740993",
    ],
    ["{{ 1.005 | round: 2 }} {{ -1.5 | floor }} {{ -0.5 | ceil }} {{ total | at_most: 3 }}", "1.01 -2 0 3"],
    ["{% if total == 12.5 and total > 9 and 13 > total and total < price and total != blank %}yes{% endif %}", "yes"],
    ["{{ lines | where: 'n', 0.2 | map: 'n' | join }} {{ lines | sort: 'n' | map: 'n' | last }}", "0.20 0.20"],
    ['{{ "2027-03-01" | date: "%-d %B", "America/Chicago" }}', "1 March"],
    ['{{ "2027-03-01T00:00Z" | date: "%-d %B", "America/Chicago" }}', "28 February"],
    ['{{ "Room 1" | date: "%-d %B" }}, {{ "01.03.2027" | date: "%-d %B" }}', "Room 1, 01.03.2027"],
  ])("%s", (body, text) => {
    expect(render("sms", body, data).text).toBe(text);
  });

  test("in a webhook's JSON", () => {
    const body =
      "[{{ zip }}, {{ tags }}, {{ total }}, {{ id }}, {{ e }}, {{ missing }}, {{ lines | json }}, {{ zip | json }}]";
    expect(render("webhook", body, data).markup).toBe(
      '["12345", ["x","y"], 12.50, 9007199254740993, "", null, [{"n":0.10},{"n":0.20}], "12345"]',
    );
  });

  test("in a default message, and a channel still gets plain numbers", () => {
    expect(render("sms", null, '{"body": 12.50}').text).toBe("12.50");
    expect(stored(data).value.data.total).toBe(12.5);
  });
});

describe("a link", () => {
  const urls = [
    "https://a.example/f?sig=_a~b__&c=*",
    "https://a.example/Mercury_(planet)",
    "https://a.example/?ids[]=4",
  ];

  test.each([
    ["slack", "<{{ x }}|Open> {{ x }}"],
    ["discord", "[Open]({{ x }}) {{ x }}"],
    ["telegram", '<a href="{{ x }}">Open</a> {{ x }}'],
    ["whatsapp", "{{ x }}"],
  ])("is not rewritten on %s", (channel, body) => {
    for (const x of urls) {
      expect(render(channel, body, { x }).markup.replaceAll("&amp;", "&")).toBe(body.replaceAll("{{ x }}", x));
    }
  });

  test.each(["slack", "discord", "teams", "telegram", "whatsapp"])(
    "that a template builds is whole on %s",
    (channel) => {
      for (const start of [APP_URL, "{{ app.url }}"]) {
        const { markup } = render(channel, `${start}/invite/{{ x }} {{ y }}`, { x: "_a-_b~/@c", y: "@d" });
        expect(markup).toContain(`${APP_URL}/invite/_a-_b~/@c @`);
      }
    },
  );

  test("with a port or an accent keeps its @", () => {
    const x = "https://a.example:8443/é/@kim";
    expect(render("slack", "{{ x }}", { x }).markup).toBe(x);
  });

  test("is checked however its attribute is spaced", () => {
    const { html } = render("mail", '<a href = "/a">A</a><a href = "{{ x }}">B</a>', { x: "javascript:1" });
    expect(html).toContain(`<a href="${APP_URL}/a">A</a><a>B</a>`);
  });

  test("in data cannot get a false label", () => {
    const x = "https://a.example/[Pay](https://b.example)";
    for (const body of ["{{ x }}", "[Open]({{ x }})", "https://a.example/{{ x }}"]) {
      expect(render("teams", body, { x }).markup).not.toContain("Pay](");
    }
  });

  test.each([
    ["orders/7", "https://a.example/portal/orders/7"],
    ["/orders/7", "https://a.example/orders/7"],
    ["?order=7", "https://a.example/portal?order=7"],
  ])("%s is relative to the app's folder", (url, absolute) => {
    expect(render("sms", null, { url }, { appUrl: "https://a.example/portal" }).url).toBe(absolute);
  });
});

describe("a mailbox", () => {
  test.each([
    "Kim <3",
    "Lee, Kim",
    "Acme: Billing",
    "Kim (Ops)",
    'Kim 5"',
    "Kim :(",
    "k@b.example",
    "@kim, CEO",
    "a\\b",
  ])("may be named %s", (name) => {
    expect(parseMailbox(`${name} <kim@a.example>`)).toEqual({ name, address: "kim@a.example" });
  });

  test.each(['"Kim \\"K\\" Lee"', 'Kim \\"K\\" Lee', 'Kim "K" Lee'])("may have quotes, as in %s", (name) => {
    expect(parseMailbox(`${name} <kim@a.example>`).name).toBe('Kim "K" Lee');
  });

  test.each([
    "a@a.example, b@a.example",
    "A <a@a.example>, B <b@a.example>",
    "a@a.example, B <b@a.example>",
    "x a@a.example",
  ])("is never %s", (text) => expect(parseMailbox(text)).toBeUndefined());

  test("has one key in every spelling", () => {
    const spellings = [
      "Kim <KIM@Bücher.example>",
      " kim@xn--bcher-kva.example ",
      "kim@bücher.example (Kim)",
      "K < kim@bücher.example >",
    ];
    expect(new Set(spellings.map(mailboxKey))).toEqual(new Set(["kim@xn--bcher-kva.example"]));
    expect(mailboxKey("No address")).toBe("no address");
  });
});
