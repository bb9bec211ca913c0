import { matching } from "../config/readers.ts";
import { setting } from "../config/setting.ts";
import type { Message, Options } from "../messages/channel.ts";
import { dig, textOf } from "../messages/json.ts";
import { invalidOption, textOption } from "../messages/options.ts";
import { continuesUrl, type Dialect, partOfLink, withoutMentions } from "../messages/templates/dialects.ts";
import { inHtmlLink } from "../messages/templates/links.ts";
import { escapeEntities, escapeHtml, joinPresent, unescapeHtml } from "../messages/text.ts";
import { apiUrlSetting, defineChannel } from "./definition.ts";
import { linkOf, withLink } from "./fit.ts";
import { doubtfulLimit } from "./outages.ts";
import { apiFailure, describe, rateLimited, secondsToMs, sent } from "./outcomes.ts";

/** Counted after Telegram has parsed the tags and entities. */
const MAX_LENGTH = 4_096;
const BOT_TOKEN = /^\d+:[\w-]+$/;

const botToken = matching(BOT_TOKEN, "a bot token", "Copy it from @BotFather: digits, a colon, a key.");

const telegramHtml: Dialect = (value, before, appUrl) => {
  const tag = /<[^<>]*$/.exec(before)?.[0];
  if (tag === undefined) return escapeEntities(continuesUrl(before) ? inHtmlLink(value) : withoutMentions(value));
  return escapeHtml(inHtmlLink(partOfLink(value, /href=["']?$/.test(tag), appUrl)));
};

function visibleText(html: string): string {
  return unescapeHtml(html.replace(/<[^<>]*>/g, ""));
}

/** Markup that is too long loses its tags, since a cut could leave one open. */
function htmlOf(message: Message): string {
  const { markup } = message;
  const subject = withoutMentions(message.subject);
  const title = subject && `<b>${escapeEntities(subject)}</b>`;
  const link = linkOf(message);
  const room = MAX_LENGTH - subject.length - 1;
  const marked = markup && joinPresent([markup, link && escapeEntities(link)], "\n");
  if (marked && visibleText(marked).length <= room) return joinPresent([title, marked], "\n");
  const words = markup ? visibleText(markup) : withoutMentions(message.text);
  return joinPresent([title, escapeEntities(withLink(words, linkOf(message, words.length > room), room))], "\n");
}

/** A topic that is left out would send the message to the whole group. */
function threadOf(options: Options): number | undefined {
  const thread = Number(textOption(options, "thread_id") ?? 0);
  if (!Number.isSafeInteger(thread)) throw invalidOption("thread_id", "a topic's number");
  return thread || undefined;
}

export const telegram = defineChannel({
  name: "telegram",
  settings: {
    token: setting("PGBELL_TELEGRAM_TOKEN", botToken, "The bot's token.", { required: true }),
    apiUrl: apiUrlSetting("PGBELL_TELEGRAM_API_URL", "https://api.telegram.org"),
  },
  markup: telegramHtml,
  open: (settings) => ({
    secrets: [settings.token],
    async send(message, { http }) {
      const { options } = message;
      const token = textOption(options, "token") ?? settings.token;
      if (!BOT_TOKEN.test(token)) throw invalidOption("token", "a bot token");
      const response = await http({
        url: `${settings.apiUrl}/bot${token}/sendMessage`,
        trusted: true,
        json: {
          chat_id: message.address,
          text: htmlOf(message),
          parse_mode: "HTML",
          message_thread_id: threadOf(options),
          disable_notification: options.silent === true,
        },
        maxBytes: 2 ** 18,
      });
      const answer = response.json;
      if (answer.ok === true) return sent(dig(answer, "result", "message_id"));
      const error = describe("Telegram", response, answer.description);
      const address = textOf(dig(answer, "parameters", "migrate_to_chat_id"));
      const retryAfterMs = secondsToMs(dig(answer, "parameters", "retry_after"));
      const account = token === settings.token ? "settings" : "chosen";
      if (address) return { status: "moved", error, address };
      if (retryAfterMs !== undefined) {
        // A 429 does not say whether the chat's limit was met or the bot's. A group's is by far the lowest.
        const mayBeBots = account === "settings" && !/^[-@]/.test(message.address);
        return mayBeBots ? doubtfulLimit(error, retryAfterMs) : rateLimited(error, "chosen", retryAfterMs);
      }
      // The user can still press Start.
      if (/can't initiate conversation/i.test(textOf(answer.description))) return { status: "failed", error };
      // The body decides, not the status: a proxy's 403 says nothing about the chat.
      if (answer.error_code === 403 || /chat not found/i.test(textOf(answer.description))) {
        return { status: "dead", error };
      }
      return apiFailure(response, error, account);
    },
  }),
});
