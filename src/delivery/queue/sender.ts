// Send: single attempts on one channel, each within the timeout.
import type { Message, Outcome } from "../../messages/channel.ts";
import type { Channels } from "../../side-channels/index.ts";
import { AddressLoad } from "./address-load.ts";
import { spellingsOf } from "./addresses.ts";
import type { Prepared } from "./batch.ts";
import type { Result } from "./changes.ts";

/** An attempt that fails this late got no answer, though a limit of the network may have ended it before the timeout. */
const SILENCE_MS = 20_000;

export class Sender {
  readonly load: AddressLoad;
  readonly #channels: Channels;
  readonly #timeoutSeconds: number;
  readonly #running = new Set<AbortController>();
  /** By provider, the database's time at the load of the latest message that it took. */
  readonly #acceptedAt = new Map<string | undefined, number>();
  #isInterrupted = false;

  constructor(channels: Channels, { timeoutSeconds, concurrency }: { timeoutSeconds: number; concurrency: number }) {
    this.#channels = channels;
    this.#timeoutSeconds = timeoutSeconds;
    this.load = new AddressLoad(concurrency);
  }

  interrupt(): void {
    this.#isInterrupted = true;
    for (const running of this.#running) running.abort();
  }

  /** Never rejects. */
  async send(prepared: Prepared): Promise<Result> {
    const { message } = prepared;
    const started = performance.now();
    const running = new AbortController();
    const timer = setTimeout(() => running.abort(), this.#timeoutSeconds * 1000);
    const endLoad = this.load.begin(message.address);
    this.#running.add(running);
    const outcome = await this.#channels
      .send(message, running.signal)
      .catch((): Outcome => ({ status: "retry", error: "The channel threw something that cannot be read." }));
    this.#running.delete(running);
    clearTimeout(timer);
    const isSilent =
      outcome.status === "retry" &&
      !outcome.pause &&
      (running.signal.aborted || performance.now() - started > SILENCE_MS);
    endLoad(!isSilent);
    if (outcome.status === "sent") this.#acceptedAt.set(this.#channels.providerOf(message), prepared.loadedAt);
    if (outcome.status === "dead") return { ...outcome, spellings: spellingsOf(message) };
    if (outcome.status !== "retry") return outcome;
    return isSilent ? this.#silence(message, outcome.error, running.signal.aborted) : this.#refusal(prepared, outcome);
  }

  #silence({ address }: Message, error: string, wasAborted: boolean): Result {
    if (wasAborted && this.#isInterrupted)
      return { status: "interrupted", error: "The node stopped before the provider answered." };
    const pause = { kind: "pause", reason: "address_silent", address } as const;
    if (!wasAborted) return { status: "retry", reason: "retrying", error, pause };
    return {
      status: "retry",
      reason: "timeout",
      error: `The provider did not answer within ${this.#timeoutSeconds} s.`,
      pause,
    };
  }

  #refusal(
    { message, delivery }: Prepared,
    { error, retryAfterMs, pause }: Extract<Outcome, { status: "retry" }>,
  ): Result {
    const retry = { status: "retry", reason: "retrying", error, retryAfterMs } as const;
    if (pause === "address")
      return {
        ...retry,
        pause: { kind: "pause", reason: "address_paused", address: message.address, askedMs: retryAfterMs },
      };
    const provider = this.#channels.providerOf(message);
    // An account that refuses a message again, having taken others since, is not at fault. The message spends an attempt.
    const isOwnFault =
      delivery.lastOutcome === "paused" &&
      retryAfterMs === undefined &&
      (this.#acceptedAt.get(provider) ?? 0) > (delivery.lastAttemptAt ?? 0);
    if (pause !== "account" || isOwnFault) return retry;
    return {
      ...retry,
      reason: "account_paused",
      pause: { kind: "pause", reason: "account_paused", address: provider, askedMs: retryAfterMs },
    };
  }
}
