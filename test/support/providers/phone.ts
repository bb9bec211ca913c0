import { basic, demand, isText, startProvider } from "./server.ts";

const address = "+46701234567";
const E164 = /^\+[1-9]\d{6,14}$/;

export async function startVonage() {
  const refusal = (status, text) => ({ body: { messages: [{ status, "error-text": text }] } });
  const provider = await startProvider(
    ({ path, headers, form }) => {
      demand(path === "/sms/json", { status: 404 });
      demand(headers.authorization === basic("vonage-key", "vonage-secret"), refusal("4", "Bad Credentials"));
      demand(form.from && form.text && E164.test(`+${form.to}`), refusal("3", "Invalid params"));
      demand(form.type === "unicode" || !/[^\0-ÿ€]/.test(form.text), refusal("6", "Invalid message"));
      return { body: { messages: [{ status: "0", "message-id": "0A0001" }] } };
    },
    {
      rateLimit: refusal("1", "Throttled"),
      dead: refusal("7", "Number barred"),
      refused: refusal("6", "Invalid message"),
      account: refusal("9", "Quota exceeded"),
      secondPartRefused: { body: { messages: [{ status: "0" }, { status: "9", "error-text": "Quota exceeded" }] } },
    },
  );
  const env = {
    PGBELL_SMS_FROM: "Acme",
    PGBELL_VONAGE_API_KEY: "vonage-key",
    PGBELL_VONAGE_API_SECRET: "vonage-secret",
    PGBELL_VONAGE_API_URL: provider.url,
  };
  return { ...provider, address, env };
}

export async function startTwilio() {
  const refusal = (status, code, message) => ({ status, body: { code, message } });
  const provider = await startProvider(
    ({ path, headers, form }) => {
      demand(path === "/2010-04-01/Accounts/AC123/Messages.json", refusal(404, 20404, "Not found"));
      const logins = [basic("AC123", "twilio-token"), basic("SK456", "twilio-key-secret")];
      demand(logins.includes(headers.authorization), refusal(401, 20003, "Authenticate"));
      demand(E164.test(form.To), refusal(400, 21211, "Invalid 'To' number"));
      demand(form.From || form.MessagingServiceSid, refusal(400, 21603, "A sender is required"));
      const isShortCode = /^\d{5,6}$/.test(form.From ?? "");
      demand(!isShortCode || form.To.startsWith("+1"), refusal(400, 21606, "The 'From' number cannot reach this one"));
      demand(isText(form.Body, 1_600), refusal(400, 21617, "The body is too long"));
      return { status: 201, body: { sid: "SM0001" } };
    },
    {
      rateLimit: refusal(429, 20429, "Too Many Requests"),
      dead: refusal(400, 21610, "Unsubscribed recipient"),
      refused: refusal(400, 21408, "Permission to send an SMS has not been enabled for the region"),
      account: refusal(401, 20003, "Authenticate"),
      landline: refusal(400, 21635, "'To' number cannot be a landline"),
      sender: refusal(400, 21606, "The 'From' phone number is not a valid, message-capable number for this account"),
    },
  );
  const env = {
    PGBELL_SMS_FROM: "+15005550006",
    PGBELL_TWILIO_ACCOUNT_SID: "AC123",
    PGBELL_TWILIO_AUTH_TOKEN: "twilio-token",
    PGBELL_TWILIO_API_URL: provider.url,
  };
  return { ...provider, address, env };
}

export async function startElks() {
  const provider = await startProvider(
    ({ path, headers, form }) => {
      demand(path === "/a1/sms", { status: 404 });
      demand(headers.authorization === basic("elks-user", "elks-password"), { status: 401 });
      demand(E164.test(form.to) && form.message && (E164.test(form.from) || isText(form.from, 11)), { status: 403 });
      return { body: { id: "s0001", status: "created" } };
    },
    { rateLimit: { status: 429 }, account: { status: 401 }, refused: { body: { id: "s0002", status: "failed" } } },
  );
  const env = {
    PGBELL_SMS_FROM: "Acme",
    PGBELL_46ELKS_USERNAME: "elks-user",
    PGBELL_46ELKS_PASSWORD: "elks-password",
    PGBELL_46ELKS_API_URL: provider.url,
  };
  return { ...provider, address, env };
}

export async function startWhatsApp() {
  const refusal = (code, message, status = 400, details = undefined) => ({
    status,
    body: { error: { code, message, error_data: details && { details } } },
  });
  const validTemplate = ({ name, components = [] }) =>
    name && components.flatMap((part) => part.parameters).every(({ text }) => text && !/[\n\t]| {5}/.test(text));
  const approvedLanguages = ["en", "en_US", "pt_BR", "pt_PT", "sv", "nb", "es", "es_MX", "zh_CN", "zh_TW"];
  const isAddressed = ({ to, recipient }) => (recipient ? !to && /^[A-Z]{2}\.\w+$/.test(recipient) : E164.test(to));
  const provider = await startProvider(
    ({ path, headers, json }) => {
      demand(/^\/v\d+\.\d\/1055\/messages$/.test(path), refusal(100, "Unknown path"));
      demand(headers.authorization === "Bearer whatsapp-token", refusal(190, "Invalid token", 401));
      demand(json.messaging_product === "whatsapp" && isAddressed(json), refusal(100, "Invalid parameter"));
      const valid = json.type === "text" ? isText(json.text.body, 4_096) : validTemplate(json.template);
      demand(valid, refusal(100, "Invalid parameter"));
      const isTranslated = json.type === "text" || approvedLanguages.includes(json.template.language.code);
      demand(isTranslated, refusal(132001, "Template name does not exist in the translation", 404));
      return { body: { messages: [{ id: "wamid.0001" }] } };
    },
    {
      rateLimit: refusal(130429, "Rate limit hit"),
      refused: refusal(131047, "Re-engagement message", 400, "More than 24 hours have passed"),
      account: refusal(131042, "Business eligibility payment issue"),
      appLimit: refusal(4, "Application request limit reached"),
      pairLimit: refusal(131056, "Pair rate limit hit"),
    },
  );
  const env = {
    PGBELL_WHATSAPP_TOKEN: "whatsapp-token",
    PGBELL_WHATSAPP_PHONE_NUMBER_ID: "1055",
    PGBELL_WHATSAPP_API_URL: provider.url,
  };
  return { ...provider, address, env };
}
