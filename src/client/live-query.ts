import type { PgbellError } from "../shared/errors.ts";
import { toPgbellError } from "./errors.ts";
import type { Snapshot } from "./list.ts";
import { Listeners } from "./observable.ts";
import type { Session } from "./session.ts";

/** However many frames come, a query is asked at most this often. */
const MIN_INTERVAL_MS = 250;

export interface QueryState<T> {
  /** Undefined until the first answer, and again after a change of user or scope. */
  value?: T;
  error?: PgbellError;
}

/** An answer that frames do not carry. While someone subscribes, it is asked again after the inbox changes. */
export interface LiveQuery<T> {
  /** Immutable, and the same object until something changes. */
  readonly state: QueryState<T>;
  /** Calls `listener` after each change, until the returned function is called. */
  subscribe(listener: (state: QueryState<T>) => void): () => void;
  /** Asks again, as after a failure. */
  refresh(): void;
}

export class Query<T> implements LiveQuery<T> {
  state: QueryState<T> = {};
  readonly listeners: Listeners<QueryState<T>>;
  readonly #ask: (session: Session) => Promise<T>;
  readonly #snapshot: () => Snapshot;
  #asked?: { session: Session; params?: string; version?: object };
  #busy = false;
  #pollTimer?: ReturnType<typeof setTimeout>;
  readonly #pollMs?: number;

  /** `pollMs` is for an answer that can change without any frame. */
  constructor(
    ask: (session: Session) => Promise<T>,
    snapshot: () => Snapshot,
    onInterest: () => void,
    pollMs?: number,
  ) {
    this.#pollMs = pollMs;
    this.listeners = new Listeners(onInterest);
    this.#ask = ask;
    this.#snapshot = snapshot;
  }

  subscribe = (listener: (state: QueryState<T>) => void): (() => void) => this.listeners.add(listener);

  refresh = (): void => {
    if (this.#asked) this.#asked.version = undefined;
    this.update();
  };

  update(): void {
    const { session } = this.#snapshot();
    const { params, version } = session.replica;
    if (this.#asked && (this.#asked.session !== session || this.#asked.params !== params)) {
      this.#asked = undefined;
      this.#set({});
    }
    const isWanted = this.listeners.size > 0 && session.state.connection !== "idle";
    if (this.#busy || !isWanted || params !== session.api.query) return;
    if (this.#asked?.version !== version) void this.#run({ session, params, version });
  }

  async #run(asked: { session: Session; params: string; version: object }): Promise<void> {
    this.#busy = true;
    this.#asked = asked;
    const state = await this.#ask(asked.session).then(
      (value) => ({ value }),
      (cause) => ({ value: this.state.value, error: toPgbellError(cause) }),
    );
    if (this.#asked === asked) this.#set(state);
    setTimeout(() => {
      this.#busy = false;
      this.update();
    }, MIN_INTERVAL_MS);
    if (this.#pollMs) this.#pollLater();
  }

  #pollLater(): void {
    clearTimeout(this.#pollTimer);
    this.#pollTimer = setTimeout(
      () => (globalThis.document?.hidden ? this.#pollLater() : this.refresh()),
      this.#pollMs,
    );
  }

  #set(state: QueryState<T>): void {
    if (JSON.stringify(state) === JSON.stringify(this.state)) return;
    this.state = state;
    this.listeners.emit(() => this.state);
  }
}
