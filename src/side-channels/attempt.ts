import type { Channel, Message, Outcome, SendContext } from "../messages/channel.ts";
import { dig, isObject, textOf } from "../messages/json.ts";
import { MAX_SECRETS, redact, secretsOfAddress } from "../messages/mask.ts";
import { cut, oneLine } from "../messages/text.ts";
import { messageOf, PgbellError } from "../shared/errors.ts";

const SECRET_NAME = /token|secret|password|key|auth|signature/i;
const MAX_WAIT_MS = 24 * 3_600_000;
const MAX_PROVIDER_ID_LENGTH = 255;

/** Any header may be a credential, whatever its name. */
function secretsOfOptions(options: unknown, areHeaders = false): string[] {
  return Object.entries(isObject(options) ? options : {}).flatMap(([name, value]) => {
    if (isObject(value)) return secretsOfOptions(value, areHeaders || name === "headers");
    return areHeaders || SECRET_NAME.test(name)
      ? [value].flat().flatMap((item) => textOf(item).split(/[ ;]/, MAX_SECRETS + 1))
      : [];
  });
}

/** Does not wait for a channel that ignores the signal. */
function sendUntilAborted(channel: Channel, message: Message, context: SendContext): Promise<Outcome> {
  const { signal } = context;
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener("abort", abort);
    (async () => channel.send(message, context))()
      .then(resolve, reject)
      .finally(() => signal.removeEventListener("abort", abort));
  });
}

/** A user's channel may be plain JavaScript, so what it returns is checked before it is stored. */
function tidy(outcome: Outcome, hide: (error: unknown) => string): Outcome {
  switch (outcome?.status) {
    case "sent":
      return {
        status: "sent",
        providerId: cut(oneLine(textOf(outcome.providerId)), MAX_PROVIDER_ID_LENGTH) || undefined,
        ...(outcome.note && { note: hide(outcome.note) }),
      };
    case "retry": {
      const wait = Math.ceil(Number(outcome.retryAfterMs));
      const retryAfterMs = wait >= 0 ? Math.min(wait, MAX_WAIT_MS) : undefined;
      const pause = outcome.pause === "account" || outcome.pause === "address" ? outcome.pause : undefined;
      return { status: "retry", error: hide(outcome.error), retryAfterMs, pause };
    }
    case "failed":
    case "dead":
      return { status: outcome.status, error: hide(outcome.error) };
    case "moved": {
      const address = oneLine(textOf(outcome.address));
      return address
        ? { status: "moved", error: hide(outcome.error), address }
        : tidy({ ...outcome, status: "failed" }, hide);
    }
    default:
      return { status: "failed", error: 'The channel returned no outcome. Return one, such as { status: "sent" }.' };
  }
}

/** One try at sending. It never throws, ends when the signal aborts, and its error text holds no secret. */
export async function attempt(channel: Channel, message: Message, context: SendContext): Promise<Outcome> {
  const hide = (error: unknown): string => {
    try {
      return redact(messageOf(error ?? "The channel gave no reason."), [
        ...(channel.secrets ?? []).map(textOf),
        ...secretsOfAddress(message.address),
        ...secretsOfAddress(message.unsubscribeUrl ?? ""),
        ...secretsOfAddress(message.unfollowUrl ?? ""),
        ...secretsOfOptions(message.options),
      ]);
    } catch {
      return "The error cannot be shown: it is no text, or the options are nested too deeply to blank out their secrets.";
    }
  };
  try {
    return tidy(await sendUntilAborted(channel, message, context), hide);
  } catch (error) {
    if (error instanceof PgbellError) return { status: "failed", error: hide(`${error.message} ${error.hint}`) };
    // `fetch` says only "fetch failed", and keeps the reason in `cause`.
    const cause = dig(error, "cause");
    return { status: "retry", error: hide(cause ? `${messageOf(error)}: ${messageOf(cause)}` : error) };
  }
}
