import { httpUrl } from "../config/readers.ts";
import { setting, type ValuesOf } from "../config/setting.ts";
import type { Message, Options } from "../messages/channel.ts";
import { dig, textOf } from "../messages/json.ts";
import { invalidOption, objectOption, textOption, textsOption } from "../messages/options.ts";
import { appLink } from "../messages/templates/links.ts";
import { apiUrlSetting, defineChannel, type OpenChannel } from "./definition.ts";
import { FcmToken, serviceAccount, TOKEN_URL } from "./fcm-token.ts";
import { fitJson } from "./fit.ts";
import { MAX_TTL_SECONDS, secondsToLive } from "./lifetime.ts";
import { acceptedId, accountFault, apiFailure, describe, rateLimited, retryAfterMs, sent } from "./outcomes.ts";

const SETTINGS = {
  account: setting("PGBELL_FCM_CREDENTIALS", serviceAccount, "A service account's JSON, or its path.", {
    required: true,
  }),
  apiUrl: apiUrlSetting("PGBELL_FCM_API_URL", "https://fcm.googleapis.com"),
  tokenUrl: setting("PGBELL_FCM_TOKEN_URL", httpUrl, "The same, for Google's sign-in.", { default: TOKEN_URL }),
};

const MAX_BYTES = 4_096;
const MIN_QUOTA_WAIT_MS = 60_000;
/** A registration token is far longer. */
const INSTALLATION_ID = /^[c-f][\w-]{21}$/;
const RESERVED_KEY = /^(from$|message_type$|gcm|google)/;

function dataOf({ id, url, notifications, options }: Message): Record<string, string | undefined> {
  const own = textsOption(options, "data");
  if (Object.keys(own).some((key) => RESERVED_KEY.test(key))) {
    throw invalidOption("data", "free of the keys that FCM reserves (from, message_type, gcm*, google*)");
  }
  const newest = notifications.at(-1)?.value;
  const stored = notifications.length === 1 ? dig(newest, "data", "url") : "";
  const link = appLink(textOption(options, "url") ?? textOf(stored)) ?? url;
  return { delivery_id: id, notification_id: textOf(newest?.id), type: textOf(newest?.type), url: link, ...own };
}

/** A click in a browser opens only this link, and FCM refuses one that is not HTTPS. */
function webpushOf({ url, options }: Message): Options | undefined {
  const own = objectOption(options, "webpush");
  if (!url?.startsWith("https:")) return own;
  const { fcmOptions: _other, ...rest } = own ?? {};
  const given = objectOption(rest, "fcm_options") ?? objectOption(own ?? {}, "fcmOptions");
  return { ...rest, fcm_options: { link: url, ...given } };
}

/** Sets a header that holds a time, unless the options give an earlier one. */
function withEarlier(platform: Options | undefined, header: string, limit: number): Options {
  const headers = Object.entries(textsOption(platform ?? {}, "headers"));
  const own = headers.find(([name]) => name.toLowerCase() === header.toLowerCase());
  const others = Object.fromEntries(headers.filter((entry) => entry !== own));
  return { ...platform, headers: { ...others, [header]: Number(own?.[1]) < limit ? own?.[1] : String(limit) } };
}

/** Each platform is told in its own way to keep the push no longer than the row lasts. */
function platformsOf(message: Message): object {
  const [android, apns] = ["android", "apns"].map((name) => objectOption(message.options, name));
  const webpush = webpushOf(message);
  const seconds = secondsToLive(message);
  if (seconds > MAX_TTL_SECONDS) return { android, apns, webpush };
  return {
    android: { ...android, ttl: Number.parseFloat(textOf(android?.ttl)) < seconds ? android?.ttl : `${seconds}s` },
    apns: withEarlier(apns, "apns-expiration", Math.floor(Date.now() / 1000) + seconds),
    webpush: withEarlier(webpush, "TTL", seconds),
  };
}

/** INVALID_ARGUMENT answers a bad payload too. Only its details tell which it was. */
function blamesAddress(details: readonly unknown[]): boolean {
  const violations = details.flatMap((detail) => dig(detail, "fieldViolations"));
  return violations.some((violation) => /^message\.(token|fid)$/.test(textOf(dig(violation, "field"))));
}

function payloadOf(message: Message): object {
  const { address, subject, options } = message;
  const isInstallation = typeof options.fid === "boolean" ? options.fid : INSTALLATION_ID.test(address);
  const rest = { data: dataOf(message), ...platformsOf(message) };
  return fitJson(message.text, MAX_BYTES, (body) => {
    const notification = { title: subject || undefined, body: body || undefined, image: textOption(options, "image") };
    return { message: { [isInstallation ? "fid" : "token"]: address, notification, ...rest } };
  });
}

function open({ account, apiUrl, tokenUrl }: ValuesOf<typeof SETTINGS>): OpenChannel {
  const accessToken = new FcmToken(account, tokenUrl);
  return {
    async send(message, context) {
      const json = payloadOf(message);
      const token = await accessToken.get(context);
      if (typeof token !== "string") return token;
      const response = await context.http({
        url: `${apiUrl}/v1/projects/${account.projectId}/messages:send`,
        trusted: true,
        headers: { authorization: `Bearer ${token}` },
        json,
      });
      const id = acceptedId(response, "name");
      if (id) return sent(id);
      const answer = response.json;
      const details = [dig(answer, "error", "details")].flat();
      const code = details.map((detail) => dig(detail, "errorCode")).find(Boolean);
      const detail = `${textOf(code)} ${textOf(dig(answer, "error", "message"))}`;
      const error = describe("FCM", response, (detail.trim() || response.text).replaceAll(token, "[hidden]"));
      if (code === "UNREGISTERED" || (response.status === 400 && blamesAddress(details)))
        return { status: "dead", error };
      if (response.status === 429) {
        const waitMs = Math.max(MIN_QUOTA_WAIT_MS, retryAfterMs(response) ?? 0);
        return rateLimited(error, /device/i.test(detail) ? "chosen" : "settings", waitMs);
      }
      // The project's Apple or web push credentials: devices of the other kinds can still be reached.
      if (code === "THIRD_PARTY_AUTH_ERROR") return { status: "retry", error };
      if (response.status === 401) accessToken.forget();
      return response.status === 403 && !code ? accountFault(error, "settings") : apiFailure(response, error);
    },
  };
}

export const fcm = defineChannel({ name: "fcm", settings: SETTINGS, open });
