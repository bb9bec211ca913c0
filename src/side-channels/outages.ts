// A provider that is down is the account's trouble: messages wait for it, and spend no attempts.
import type { HttpRequest, HttpResponse, Outcome } from "../messages/channel.ts";
import { dig, textOf } from "../messages/json.ts";
import { codeOf, messageOf, PgbellError } from "../shared/errors.ts";
import type { OpenChannel } from "./definition.ts";
import { accountFault } from "./outcomes.ts";

/** One message may provoke an error by itself, and must then neither hold up the others nor be tried for ever. */
const ADDRESSES_FOR_AN_OUTAGE = 3;

/** A failure that is the account's if other addresses meet one too. */
export function doubtfulFault(error: string): Outcome & { doubtful: true } {
  return { status: "retry", error, doubtful: true };
}

/** A rate limit that holds this address, and the account if other addresses meet one too. */
export function doubtfulLimit(error: string, retryAfterMs?: number): Outcome & { doubtful: true } {
  return { status: "retry", error, retryAfterMs, pause: "address", doubtful: true };
}

/** Whether the server cannot have seen the message. */
export function neverConnected(fault: unknown): boolean {
  const attempts = dig(fault, "errors");
  if (Array.isArray(attempts)) return attempts.some(neverConnected);
  return (
    ["connect", "getaddrinfo"].includes(textOf(dig(fault, "syscall"))) ||
    /CERT|^UNABLE_TO_VERIFY/.test(codeOf(fault) ?? "")
  );
}

/** Keeps the request's own error apart from that of a URL which a route or an option chose. */
class NoAnswer extends Error {}

/** The channel's `send`, with the failures of its provider's server turned into faults of the account. */
export function watchForOutages(channel: OpenChannel): OpenChannel["send"] {
  /** By provider, the addresses that have failed since it last took a message. */
  const failing = new Map<string | undefined, Set<string>>();
  return async (message, context) => {
    let answeredWithError = false;
    async function http(request: HttpRequest): Promise<HttpResponse> {
      if (!request.trusted) return context.http(request);
      const response = await context.http(request).catch((cause) => {
        throw cause instanceof PgbellError ? cause : new NoAnswer(messageOf(cause), { cause });
      });
      answeredWithError = response.status >= 500;
      return response;
    }
    const outcome = await channel.send(message, { signal: context.signal, http }).catch((fault) => {
      if (!(fault instanceof NoAnswer)) throw fault;
      return neverConnected(fault.cause) ? accountFault(fault.message, "settings") : doubtfulFault(fault.message);
    });
    const provider = channel.providerOf?.(message);
    if (outcome.status === "sent") failing.delete(provider);
    if (outcome.status !== "retry" || !("doubtful" in outcome || (answeredWithError && !outcome.pause))) return outcome;
    const addresses = failing.get(provider) ?? new Set();
    if (addresses.size < ADDRESSES_FOR_AN_OUTAGE) failing.set(provider, addresses.add(message.address));
    return addresses.size < ADDRESSES_FOR_AN_OUTAGE ? outcome : { ...outcome, pause: "account" };
  };
}
