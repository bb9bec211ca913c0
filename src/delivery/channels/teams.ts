import type { Channel, Message } from "../channel.ts";
import { fitJson } from "../text.ts";
import { describe, httpFailure, isSuccess, linkOf, sent } from "./provider.ts";

const MAX_BYTES = 27_000;

/** A `TextRun`, unlike a `TextBlock`, renders no Markdown. */
function plainBlock(text: string, style?: object): object {
  return { type: "RichTextBlock", inlines: [{ type: "TextRun", text, ...style }] };
}

function payloadOf(message: Message, text: string): object {
  const url = linkOf(message);
  const body = [
    message.subject && plainBlock(message.subject, { weight: "Bolder", size: "Medium" }),
    text && (message.markup ? { type: "TextBlock", text, wrap: true } : plainBlock(text)),
  ].filter(Boolean);
  const actions = url && [{ type: "Action.OpenUrl", title: message.action, url }];
  const content = { type: "AdaptiveCard", version: "1.4", body, actions };
  return { type: "message", attachments: [{ contentType: "application/vnd.microsoft.card.adaptive", content }] };
}

export const teamsChannel: Channel = {
  name: "teams",
  async send(message, { http }) {
    const json = fitJson(message.markup ?? message.text, MAX_BYTES, (text) => payloadOf(message, text));
    const response = await http({ url: message.address, json });
    if (isSuccess(response)) return sent();
    const error = describe("Teams", response);
    return response.status === 404 || response.status === 410
      ? { status: "dead", error }
      : httpFailure(response, error);
  },
};
