import { matching, text } from "../config/readers.ts";
import { setting } from "../config/setting.ts";
import type { HttpResponse, Message, Outcome } from "../messages/channel.ts";
import { dig, isObject, textOf } from "../messages/json.ts";
import { listOption, textOption } from "../messages/options.ts";
import { whatsAppMarkup, withoutFormatting } from "../messages/templates/dialects.ts";
import { cut, joinPresent, oneLine } from "../messages/text.ts";
import { apiUrlSetting, defineChannel } from "./definition.ts";
import { linkOf, withLink } from "./fit.ts";
import {
  acceptedId,
  accountFault,
  apiFailure,
  describe,
  rateLimited,
  retryAfterMs,
  sent,
  urlFailure,
} from "./outcomes.ts";
import { phoneDigits } from "./phone.ts";
import { whatsAppLanguage } from "./whatsapp-language.ts";

const API_VERSION = "v23.0";
const MAX_TEXT_LENGTH = 4_096;
const MAX_PARAMETER_LENGTH = 1_024;
/** Names someone whose number the business does not know. */
const USER_ID = /^[A-Z]{2}\.[A-Za-z\d]{1,128}$/;

// Meta's error codes.
const TEMPORARY = ["1", "2", "131000", "131016", "131057", "133004"];
const ACCOUNT_RATE = ["4", "80007", "130429", "131048"];
const RECIPIENT_RATE = "131056";
/** The token, its rights, a block, the payment and the sender's registration. */
const OF_THE_ACCOUNT = /^(0|3|10|190|2\d\d|368|131005|131031|131042|131045|133010)$/;
const UNKNOWN_SENDER_SUBCODE = 33;
const OUTSIDE_WINDOW = "131047";

function freeText(message: Message): object {
  const title = message.subject && `*${withoutFormatting(message.subject)}*`;
  const words = joinPresent([title, message.markup ?? withoutFormatting(message.text)], "\n");
  const link = linkOf(message, words.length > MAX_TEXT_LENGTH);
  return { type: "text", text: { body: withLink(words, link, MAX_TEXT_LENGTH) } };
}

/** A parameter may be neither empty nor hold a line break, a tab or a run of spaces. */
function approvedTemplate(name: string, { options, locale }: Message): object {
  const given: [string | undefined, unknown][] = isObject(options.parameters)
    ? Object.entries(options.parameters)
    : listOption(options, "parameters").map((value) => [undefined, value]);
  const parameters = given.map(([parameter_name, value]) => ({
    type: "text",
    parameter_name,
    text: cut(withoutFormatting(oneLine(textOf(value))), MAX_PARAMETER_LENGTH) || "-",
  }));
  const code = textOption(options, "language") ?? whatsAppLanguage(locale);
  const components = parameters.length > 0 ? [{ type: "body", parameters }] : undefined;
  return { type: "template", template: { name, language: { code }, components } };
}

function addresseeOf(address: string): object {
  if (USER_ID.test(address)) return { recipient: address };
  // WhatsApp's own ids are international numbers without the plus.
  return { to: `+${phoneDigits(address.replace(/^(?=[1-9]\d+$)/, "+"))}` };
}

function failureOf(response: HttpResponse): Outcome {
  const part = (...path: string[]): string => textOf(dig(response.json, "error", ...path));
  const code = part("code");
  const words = joinPresent([`${code} ${part("message")}`, part("error_data", "details")], ": ");
  const error = describe("WhatsApp", response, code ? words : undefined);
  if (ACCOUNT_RATE.includes(code)) return rateLimited(error, "settings", retryAfterMs(response));
  if (code === RECIPIENT_RATE) return rateLimited(error, "chosen", retryAfterMs(response));
  if (TEMPORARY.includes(code)) return { status: "retry", error, retryAfterMs: retryAfterMs(response) };
  if (OF_THE_ACCOUNT.test(code) || Number(part("error_subcode")) === UNKNOWN_SENDER_SUBCODE)
    return accountFault(error, "settings");
  // A template that does not exist is a 404 too, so the status counts only where there is no code.
  if (code !== OUTSIDE_WINDOW) return (code ? urlFailure : apiFailure)(response, error);
  const remedy = 'Free text needs a message from the recipient in the last 24 hours: set the option "template".';
  return { status: "failed", error: `${error}. ${remedy}` };
}

const numericId = matching(
  /^\d+$/,
  "an id",
  "Give the numeric id that Meta shows for the number, not the number itself.",
);

export const whatsapp = defineChannel({
  name: "whatsapp",
  settings: {
    token: setting("PGBELL_WHATSAPP_TOKEN", text, "An access token of the Cloud API.", { required: true }),
    phoneNumberId: setting("PGBELL_WHATSAPP_PHONE_NUMBER_ID", numericId, "The sender's id.", { required: true }),
    apiUrl: apiUrlSetting("PGBELL_WHATSAPP_API_URL", "https://graph.facebook.com"),
  },
  markup: whatsAppMarkup,
  open: (settings) => ({
    secrets: [settings.token],
    async send(message, { http }) {
      const template = textOption(message.options, "template");
      const response = await http({
        url: `${settings.apiUrl}/${API_VERSION}/${settings.phoneNumberId}/messages`,
        trusted: true,
        headers: { authorization: `Bearer ${settings.token}` },
        json: {
          messaging_product: "whatsapp",
          ...addresseeOf(message.address),
          ...(template ? approvedTemplate(template, message) : freeText(message)),
        },
      });
      const id = acceptedId(response, "messages", 0, "id");
      return id ? sent(id) : failureOf(response);
    },
  }),
});
