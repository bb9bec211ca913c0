import { text } from "../config/readers.ts";
import { setting, type ValuesOf } from "../config/setting.ts";
import type { Message, Outcome, SendContext } from "../messages/channel.ts";
import { textOf } from "../messages/json.ts";
import { textOption } from "../messages/options.ts";
import { mrkdwn, withoutMentions } from "../messages/templates/dialects.ts";
import { cut, escapeEntities, joinPresent } from "../messages/text.ts";
import { apiUrlSetting, defineChannel } from "./definition.ts";
import { cutMarkup } from "./fit.ts";
import { doubtfulLimit } from "./outages.ts";
import {
  accountFault,
  apiFailure,
  describe,
  isSuccess,
  rateLimited,
  retryAfterMs,
  sent,
  urlFailure,
} from "./outcomes.ts";
import { slackBlocks } from "./slack-blocks.ts";

const SETTINGS = {
  token: setting("PGBELL_SLACK_TOKEN", text, "The bot token, for addresses that are not webhook URLs."),
  apiUrl: apiUrlSetting("PGBELL_SLACK_API_URL", "https://slack.com"),
};

/** Beside blocks, `text` is shown only in desktop and phone alerts. */
const MAX_TEXT_LENGTH = 3_000;
const DEAD = ["channel_not_found", "channel_is_archived", "is_archived", "no_service"];
const TEMPORARY = ["internal_error", "fatal_error", "service_unavailable", "request_timeout"];
const OF_THE_ACCOUNT =
  /^(invalid_auth|not_authed|account_inactive|token_(revoked|expired)|missing_scope|not_allowed_token_type|org_login_required|team_access_not_granted)$/;

const isWebhook = ({ address }: Message): boolean => address.includes("/");

function payloadOf(message: Message): object {
  const { subject, text, markup, options } = message;
  const plain = (words: string): string => escapeEntities(withoutMentions(cut(words, MAX_TEXT_LENGTH)));
  return {
    text: cutMarkup(joinPresent([plain(subject), markup ?? plain(text)], "\n"), MAX_TEXT_LENGTH),
    mrkdwn: false,
    blocks: slackBlocks(message),
    unfurl_links: options.unfurl_links === true,
    // Stored as a JSON number, it has lost the zeros at the end of its six decimals.
    thread_ts: typeof options.thread_ts === "number" ? options.thread_ts.toFixed(6) : textOption(options, "thread_ts"),
    username: textOption(options, "username"),
    icon_emoji: textOption(options, "icon_emoji"),
    icon_url: textOption(options, "icon_url"),
  };
}

async function postToWebhook(message: Message, { http }: SendContext): Promise<Outcome> {
  const response = await http({ url: message.address, json: payloadOf(message) });
  if (isSuccess(response)) return sent();
  const error = describe("Slack", response);
  const dead = response.status === 410 || DEAD.includes(response.text.trim());
  return dead ? { status: "dead", error } : urlFailure(response, error);
}

async function postAsBot(
  message: Message,
  { http }: SendContext,
  settings: ValuesOf<typeof SETTINGS>,
): Promise<Outcome> {
  const token = textOption(message.options, "token") ?? settings.token;
  if (token === undefined) {
    const error =
      'A Slack channel needs a bot token. Set PGBELL_SLACK_TOKEN or the option "token", or use a webhook URL.';
    return { status: "failed", error };
  }
  const response = await http({
    url: `${settings.apiUrl}/api/chat.postMessage`,
    trusted: true,
    headers: { authorization: `Bearer ${token}` },
    json: { channel: message.address, ...payloadOf(message) },
    // The answer repeats the whole message.
    maxBytes: 2 ** 21,
  });
  const answer = response.json;
  if (answer.ok === true) return sent(answer.ts);
  const error = describe("Slack", response, answer.error);
  const code = textOf(answer.error);
  const account = token === settings.token ? "settings" : "chosen";
  if (DEAD.includes(code)) return { status: "dead", error };
  if (/^rate_?limited$/.test(code)) {
    // Slack does not say whether one channel's limit was met, or the workspace's.
    const waitMs = retryAfterMs(response);
    return account === "settings" ? doubtfulLimit(error, waitMs) : rateLimited(error, account, waitMs);
  }
  if (OF_THE_ACCOUNT.test(code)) return accountFault(error, account);
  if (TEMPORARY.includes(code)) return { status: "retry", error, retryAfterMs: retryAfterMs(response) };
  return apiFailure(response, error, account);
}

export const slack = defineChannel({
  name: "slack",
  settings: SETTINGS,
  markup: mrkdwn,
  open: (settings) => ({
    secrets: settings.token === undefined ? [] : [settings.token],
    providerOf: (message) => (isWebhook(message) ? undefined : "bot"),
    send: (message, context) =>
      isWebhook(message) ? postToWebhook(message, context) : postAsBot(message, context, settings),
  }),
});
