// Finish: records changes in batches, beside the sending and without holding it up.
import { runInHalves } from "../../db/halves.ts";
import type { Log } from "../../shared/log.ts";
import { Alarm, pause } from "../../shared/timers.ts";
import type { Change } from "./changes.ts";
import type { QueueStore } from "./store.ts";

/** A statement costs more than its rows, so after one, the next changes are gathered for this long. */
const GATHER_MS = 10;
const RETRY_MS = 250;
const IDLE_MS = 60_000;

interface Entry {
  change: Change;
  onRecorded(): void;
}

/** For a database whose encoding lacks a character of the change. */
function inAscii({ address, effect, ...change }: Change): Change {
  const ascii = (text?: string | null): string | undefined => text?.replace(/[^ -~]/gu, "?");
  const plain = {
    ...change,
    detail: ascii(change.detail),
    providerId: ascii(change.providerId),
    note: ascii(change.note),
  };
  if (address === ascii(address)) return { ...plain, address, effect };
  return effect?.kind === "move" ? { ...plain, state: "failed", reason: "refused", waitMs: undefined } : plain;
}

export class Recorder {
  readonly #store: QueueStore;
  readonly #log: Log;
  readonly #alarm = new Alarm();
  #waiting: Entry[] = [];
  #inHand = 0;
  /** How many of `#waiting` have been tried before. Their rows are locked, or refuse the change. */
  #stuck = 0;

  constructor(store: QueueStore, log: Log) {
    this.#store = store;
    this.#log = log;
  }

  /** How many changes have yet to be tried. */
  get backlog(): number {
    return this.#waiting.length + this.#inHand - this.#stuck;
  }

  get isIdle(): boolean {
    return this.#waiting.length + this.#inHand === 0;
  }

  add(change: Change, onRecorded: () => void): void {
    this.#waiting.push({ change, onRecorded });
    this.#alarm.ring();
  }

  async run(stopped: AbortSignal): Promise<void> {
    stopped.addEventListener("abort", () => this.#alarm.ring());
    let isFailing = false;
    while (!stopped.aborted) {
      await this.#alarm.wait(this.#waiting.length > 0 ? RETRY_MS : IDLE_MS);
      const fault = await this.#recordWaiting();
      if (fault && !isFailing) this.#log.warn({ err: fault }, "Recording deliveries failed, and will be tried again");
      isFailing = fault !== undefined;
      await pause(isFailing ? RETRY_MS : GATHER_MS);
    }
  }

  /** One change that cannot be stored holds up no other. Answers the reason, if any could not. */
  async #recordWaiting(): Promise<unknown> {
    const left = new Set(this.#waiting.splice(0));
    this.#inHand = left.size;
    let fault: unknown;
    const record = async (entries: readonly Entry[], changes = entries.map(({ change }) => change)): Promise<void> => {
      const locked = await this.#store.finish(changes);
      for (const entry of entries) if (!locked.includes(entry.change.id) && left.delete(entry)) entry.onRecorded();
    };
    const keepFault = (error: unknown): void => {
      fault = error;
    };
    try {
      await runInHalves([...left], {
        run: record,
        setAside: (entry) => record([entry], [inAscii(entry.change)]).catch(keepFault),
      });
      this.#stuck = left.size;
    } catch (error) {
      keepFault(error);
    }
    this.#waiting.unshift(...left);
    this.#inHand = 0;
    return fault;
  }
}
