import { demand, isText, startProvider } from "./server.ts";

function validBlock({ type, text, fields, elements }) {
  if (type === "header") return text.type === "plain_text" && isText(text.text, 150);
  if (type === "actions") {
    return elements.every((button) => isText(button.text.text, 75) && (!("url" in button) || URL.canParse(button.url)));
  }
  if (type !== "section") return ["divider", "context", "image"].includes(type);
  if (fields) return fields.length <= 10 && fields.every((field) => isText(field.text, 2_000));
  return isText(text.text, 3_000);
}

const validSlackMessage = ({ text, blocks = [], thread_ts = "1.000000" }) =>
  /^\d+\.\d{6}$/.test(thread_ts) && isText(text, 40_000) && blocks.length <= 50 && blocks.every(validBlock);

const slackRateLimit = { status: 429, headers: { "retry-after": "30" }, body: { ok: false, error: "ratelimited" } };

export async function startSlackWebhook() {
  const path = "/services/T000/B000/slackWebhookSecretPath";
  const provider = await startProvider(
    (request) => {
      demand(request.path === path, { status: 404, body: "no_service" });
      demand(validSlackMessage(request.json), { status: 400, body: "invalid_blocks" });
      return { body: "ok" };
    },
    {
      rateLimit: slackRateLimit,
      dead: { status: 410, body: "channel_is_archived" },
      refused: { status: 403, body: "action_prohibited" },
    },
  );
  return { ...provider, address: provider.url + path, env: {} };
}

export async function startSlackApi() {
  const refusal = (error) => ({ body: { ok: false, error } });
  const provider = await startProvider(
    ({ path, headers, json }) => {
      demand(path === "/api/chat.postMessage", refusal("unknown_method"));
      demand(/^Bearer xoxb-/.test(headers.authorization), refusal("invalid_auth"));
      demand(json.channel, refusal("channel_not_found"));
      demand(validSlackMessage(json), refusal("invalid_blocks"));
      return { body: { ok: true, ts: "1700000000.000100", message: json } };
    },
    {
      rateLimit: slackRateLimit,
      dead: refusal("is_archived"),
      refused: refusal("not_in_channel"),
      account: refusal("token_revoked"),
    },
  );
  const env = { PGBELL_SLACK_TOKEN: "xoxb-default-workspace", PGBELL_SLACK_API_URL: provider.url };
  return { ...provider, address: "C0123456789", env };
}

export async function startDiscord() {
  const hook = "/webhooks/1234/discordWebhookSecretToken";
  const unknown = { status: 404, body: { message: "Unknown Webhook", code: 10015 } };
  const invalid = { status: 400, body: { message: "Invalid Form Body", code: 50035 } };
  const provider = await startProvider(
    ({ path, query, headers, json }) => {
      demand(path === `/api/v10${hook}`, unknown);
      demand(/^DiscordBot \(.+, .+\)/.test(headers["user-agent"]), { status: 403 });
      demand(isText(json.content, 2_000), invalid);
      return query.get("wait") === "true" ? { body: { id: "1100000000000000001" } } : { status: 204 };
    },
    {
      rateLimit: { status: 429, body: { message: "You are being rate limited.", retry_after: 1.25 } },
      dead: unknown,
      refused: invalid,
      unknownThread: { status: 404, body: { message: "Unknown Channel", code: 10003 } },
      globalLimit: { status: 429, body: { message: "You are being rate limited.", retry_after: 2, global: true } },
    },
  );
  return { ...provider, address: `${provider.url}/api${hook}`, env: {} };
}

export async function startTeams() {
  const signature = "teamsWorkflowSignature";
  const provider = await startProvider(
    ({ query, raw, json }) => {
      demand(query.get("sig") === signature, { status: 401 });
      demand(Buffer.byteLength(raw) <= 28_000, { status: 413 });
      const [{ contentType, content }] = json.attachments;
      demand(json.type === "message" && contentType === "application/vnd.microsoft.card.adaptive", { status: 400 });
      demand(content.type === "AdaptiveCard" && content.version === "1.4" && content.body.length > 0, { status: 400 });
      return { status: 202 };
    },
    { rateLimit: { status: 429, headers: { "retry-after": "2" } }, dead: { status: 404 }, refused: { status: 400 } },
  );
  return { ...provider, address: `${provider.url}/workflows/1/invoke?api-version=1&sig=${signature}`, env: {} };
}

/** The text that Telegram would show, or nothing if it could not parse the HTML. */
function parseTelegramHtml(html) {
  const open = [];
  let balanced = true;
  const text = html.replace(/<(\/?)(b|i|u|s|a|code|pre|blockquote)(?: href="[^"<>]*")?>/g, (_tag, closing, name) => {
    if (closing) balanced &&= open.pop() === name;
    else open.push(name);
    return "";
  });
  const parsed = text.replace(/&(lt|gt|amp|quot|#\d+);/g, "?");
  return balanced && open.length === 0 && !/[<&]/.test(parsed) ? parsed : undefined;
}

export async function startTelegram() {
  const token = "123456:telegram-bot-token";
  const refusal = (status, description, parameters) => ({
    status,
    body: { ok: false, error_code: status, description, parameters },
  });
  const provider = await startProvider(
    ({ path, json }) => {
      demand(path === `/bot${token}/sendMessage`, refusal(401, "Unauthorized"));
      demand(json.chat_id, refusal(400, "Bad Request: chat_id is empty"));
      const text = json.parse_mode === "HTML" ? parseTelegramHtml(json.text) : json.text;
      demand(text !== undefined, refusal(400, "Bad Request: can't parse entities"));
      demand(isText(text, 4_096), refusal(400, "Bad Request: message is too long"));
      return { body: { ok: true, result: { message_id: 77, text } } };
    },
    {
      rateLimit: refusal(429, "Too Many Requests: retry after 9", { retry_after: 9 }),
      dead: refusal(403, "Forbidden: bot was blocked by the user"),
      notStarted: refusal(403, "Forbidden: bot can't initiate conversation with a user"),
      unknownChat: refusal(400, "Bad Request: chat not found"),
      moved: refusal(400, "Bad Request: group chat was upgraded", { migrate_to_chat_id: -1001234567890 }),
      refused: refusal(400, "Bad Request: message thread not found"),
      account: refusal(401, "Unauthorized"),
    },
  );
  return { ...provider, address: "4242", env: { PGBELL_TELEGRAM_TOKEN: token, PGBELL_TELEGRAM_API_URL: provider.url } };
}
