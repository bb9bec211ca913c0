import { invalidSetting } from "../../config/env.ts";
import { text } from "../../config/readers.ts";
import { setting, type ValuesOf } from "../../config/setting.ts";
import { textOf } from "../../messages/json.ts";
import { apiUrlSetting } from "../definition.ts";
import { acceptedId, accountFault, apiFailure, describe, sent } from "../outcomes.ts";
import { defineSmsProvider, type SmsAccount } from "./provider.ts";

/** Not a number, opted out, and cannot receive SMS. */
const DEAD = ["21211", "21610", "21614", "21635"];
/** The login, a suspended or a test account, and its daily limit. */
const OF_THE_ACCOUNT = ["20003", "20005", "20008", "30002", "63038"];
/** Not a sender of this account, or one whose queue is full. */
const OF_THE_SENDER = [
  "21212",
  "21603",
  "21606",
  "21611",
  "21657",
  "21659",
  "21660",
  "21661",
  "21701",
  "21704",
  "21705",
];
/** These blame the sender, but also answer one number that it cannot reach: a short code reaches only its own country. */
const OF_SENDER_OR_DESTINATION = ["21212", "21606", "21659"];
const FULL_NUMBER = /^\+?[\d ()-]{9,}$/;

function accountSid(given: string, name: string): string {
  if (!given.startsWith("SK")) return given;
  throw invalidSetting(
    `${name} is an API key.`,
    "Set it to the account's AC…, and put the key in PGBELL_TWILIO_API_KEY and PGBELL_TWILIO_API_SECRET.",
  );
}

const SETTINGS = {
  sid: setting(
    "PGBELL_TWILIO_ACCOUNT_SID",
    accountSid,
    "The account's `AC…`. It needs a token, or a key and its secret.",
  ),
  token: setting("PGBELL_TWILIO_AUTH_TOKEN", text, "The account's token."),
  key: setting("PGBELL_TWILIO_API_KEY", text, "An API key, `SK…`. It goes before the token."),
  secret: setting("PGBELL_TWILIO_API_SECRET", text, "That key's secret."),
  apiUrl: apiUrlSetting("PGBELL_TWILIO_API_URL", "https://api.twilio.com"),
};

function open({ sid, token, key, secret, apiUrl }: ValuesOf<typeof SETTINGS>): SmsAccount | undefined {
  if (!(sid || token || key || secret)) return undefined;
  const usesKey = key !== undefined || secret !== undefined;
  const [user, password] = usesKey ? [key, secret] : [sid, token];
  if (!sid || !user || !password) {
    const { name } = SETTINGS[!sid ? "sid" : !user ? "key" : usesKey ? "secret" : "token"];
    throw invalidSetting(`Twilio has settings, but ${name} is not set.`, `Set ${name} too, or unset the others.`);
  }
  return {
    login: [user, password],
    async send({ from, digits, text, sender }, authorization, { http }) {
      const response = await http({
        url: `${apiUrl}/2010-04-01/Accounts/${sid}/Messages.json`,
        trusted: true,
        headers: { authorization },
        form: { To: `+${digits}`, [/^MG[\da-f]{32}$/i.test(from) ? "MessagingServiceSid" : "From"]: from, Body: text },
      });
      const id = acceptedId(response, "sid");
      if (id) return sent(id);
      const code = textOf(response.json.code);
      const error = describe("Twilio", response, code ? `${code} ${response.json.message}` : undefined);
      if (DEAD.includes(code)) return { status: "dead", error };
      if (OF_SENDER_OR_DESTINATION.includes(code) && !FULL_NUMBER.test(from)) return { status: "failed", error };
      if (OF_THE_SENDER.includes(code)) return accountFault(error, sender);
      return OF_THE_ACCOUNT.includes(code) ? accountFault(error, "settings") : apiFailure(response, error);
    },
  };
}

export const twilio = defineSmsProvider({
  name: "twilio",
  settings: SETTINGS,
  needs: "PGBELL_TWILIO_ACCOUNT_SID and PGBELL_TWILIO_AUTH_TOKEN",
  open,
});
