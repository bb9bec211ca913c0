import type { Message, Outcome, SendContext } from "../messages/channel.ts";
import { objectOption, textOption } from "../messages/options.ts";
import { chatMarkdown } from "../messages/templates/dialects.ts";
import { inMarkdownLink } from "../messages/templates/links.ts";
import { cut, joinPresent } from "../messages/text.ts";
import { parseUrl } from "../shared/url.ts";
import { defineChannel } from "./definition.ts";
import { cutMarkup, linkOf, withLink } from "./fit.ts";
import {
  describe,
  invalidAddress,
  isSuccess,
  rateLimited,
  retryAfterMs,
  secondsToMs,
  sent,
  urlFailure,
} from "./outcomes.ts";

const MAX_CONTENT_LENGTH = 2_000;
const UNKNOWN_WEBHOOK = 10_015;
const DISCORD_HOST = /(^|\.)discord(app)?\.com$/;

/** Version 10 gives waits in seconds, and without `wait` Discord reports success for a message that it drops. */
function endpointOf({ address, options }: Message): string {
  const url = parseUrl(address);
  if (!url) throw invalidAddress("a Discord webhook URL");
  url.pathname = url.pathname.replace(/^\/api(\/v\d+)?\/webhooks\//, "/api/v10/webhooks/");
  url.searchParams.set("wait", "true");
  const thread = textOption(options, "thread_id");
  if (thread) url.searchParams.set("thread_id", thread);
  return url.href;
}

/** Discord takes punctuation at the end of a bare URL for the sentence's, unless the URL is in angle brackets. */
function bareLink(url: string): string {
  const link = inMarkdownLink(url);
  return /[.,:;"'\]]$/.test(link) ? `<${link}>` : link;
}

function contentOf(message: Message): string {
  const plain = (text: string): string => chatMarkdown(cut(text, MAX_CONTENT_LENGTH), "");
  const title = message.subject && `**${plain(message.subject)}**`;
  const words = joinPresent([title, message.markup ?? plain(message.text)], "\n");
  const link = linkOf(message, words.length > MAX_CONTENT_LENGTH);
  return withLink(words, link && bareLink(link), MAX_CONTENT_LENGTH, cutMarkup);
}

async function send(message: Message, { http }: SendContext): Promise<Outcome> {
  const { options } = message;
  const response = await http({
    url: endpointOf(message),
    headers: { "user-agent": "DiscordBot (https://www.npmjs.com/package/pgbell, 1)" },
    json: {
      content: contentOf(message),
      allowed_mentions: objectOption(options, "allowed_mentions") ?? { parse: [] },
      username: textOption(options, "username"),
      avatar_url: textOption(options, "avatar_url"),
    },
  });
  const answer = response.json;
  if (isSuccess(response)) return sent(answer.id);
  const error = describe("Discord", response);
  // A deleted thread is a 404 too.
  if (answer.code === UNKNOWN_WEBHOOK) return { status: "dead", error };
  if (response.status !== 429) return urlFailure(response, error);
  // Only Discord itself may pause everybody's messages, not any server that a recipient names.
  const isGlobal = answer.global === true && DISCORD_HOST.test(new URL(message.address).hostname);
  return rateLimited(
    error,
    isGlobal ? "settings" : "chosen",
    secondsToMs(answer.retry_after) ?? retryAfterMs(response),
  );
}

export const discord = defineChannel({ name: "discord", settings: {}, markup: chatMarkdown, open: () => ({ send }) });
