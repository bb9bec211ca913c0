import { EventEmitter, once } from "node:events";

const DEADLINE_MS = 30_000;

/** Things that arrive, to be awaited in order. */
export class Mailbox {
  /** Everything that has arrived, read or not. */
  all = [];
  #read = 0;
  #ended;
  #signals = new EventEmitter();

  push(item) {
    this.all.push(item);
    this.#signals.emit("change");
  }

  end(reason) {
    this.#ended = reason;
    this.#signals.emit("change");
  }

  async next() {
    while (this.#read === this.all.length) {
      if (this.#ended) throw new Error(`Nothing more will arrive: ${this.#ended}`);
      await once(this.#signals, "change", { signal: AbortSignal.timeout(DEADLINE_MS) }).catch(() => {
        throw new Error(`Nothing arrived after ${JSON.stringify(this.all.slice(-3)).slice(0, 1500)}`);
      });
    }
    return this.all[this.#read++];
  }

  async take(count) {
    const items = [];
    while (items.length < count) items.push(await this.next());
    return items;
  }

  /** The unread items up to and including the first that matches. */
  async until(matches) {
    const items = [await this.next()];
    while (!matches(items.at(-1))) items.push(await this.next());
    return items;
  }
}
