import { queryOf } from "./api.ts";
import { Listeners, shallowEqual } from "./observable.ts";
import { inRange, type ListRange } from "./replica.ts";
import type { Session } from "./session.ts";
import type { ClientState, Filter, ListState, Row } from "./types.ts";

/** One filter's rows, newest first, kept live while someone subscribes. */
export interface InboxList<N extends Row = Row> {
  /** Immutable, and the same object until something changes. */
  readonly state: ListState<N>;
  /** Calls `listener` after each change, until the returned function is called. */
  subscribe(listener: (state: ListState<N>) => void): () => void;
  setFilter(filter: Filter<N>): void;
  /** Fetches the next page, or retries a failed one. A failure shows in `state.error`. */
  loadMore(): Promise<void>;
}

export interface Snapshot {
  session: Session;
  state: ClientState;
  rows: Row[];
}

export const INITIAL_LIST_STATE: ListState<never> = {
  connection: "idle",
  unread: 0,
  items: [],
  loading: true,
  loadingMore: false,
  hasMore: false,
};

function scopeIn(query?: string): string | null {
  return new URLSearchParams(query).get("scope");
}

export class List<N extends Row> implements InboxList<N> {
  filter: Filter;
  readonly listeners: Listeners<ListState<N>>;
  readonly #snapshot: () => Snapshot;
  readonly #onInterest: () => void;
  #state: ListState<N> = INITIAL_LIST_STATE;
  #stateOf?: Snapshot;
  #emitted = this.#state;

  constructor(filter: Filter, snapshot: () => Snapshot, onInterest: () => void) {
    this.filter = filter;
    this.listeners = new Listeners(onInterest);
    this.#snapshot = snapshot;
    this.#onInterest = onInterest;
  }

  /** Derived on reading from the client's one snapshot, so that no two lists or badges are ever out of step. */
  get state(): ListState<N> {
    const snapshot = this.#snapshot();
    if (snapshot === this.#stateOf) return this.#state;
    const range = this.#range();
    const items = (range ? snapshot.rows.filter((row) => inRange(row, range)) : []) as N[];
    const error = range?.error ?? snapshot.state.error;
    const { replica, api } = snapshot.session;
    const loaded = range?.next !== undefined && scopeIn(replica.params) === scopeIn(api.query);
    const state: ListState<N> = {
      ...snapshot.state,
      items: shallowEqual<readonly N[]>(items, this.#state.items) ? this.#state.items : items,
      loading: !loaded && !error,
      loadingMore: loaded && range?.loading !== undefined,
      hasMore: Boolean(range?.next),
      error,
    };
    this.#stateOf = snapshot;
    if (!shallowEqual(state, this.#state)) this.#state = state;
    return this.#state;
  }

  subscribe = (listener: (state: ListState<N>) => void): (() => void) => this.listeners.add(listener);

  setFilter = (filter: Filter<N>): void => {
    this.filter = filter as Filter;
    this.#stateOf = undefined;
    this.#onInterest();
  };

  loadMore = async (): Promise<void> => {
    const range = this.#range();
    if (range) await this.#snapshot().session.loadMore(range);
  };

  emitIfChanged(): void {
    if (this.#emitted === this.state) return;
    this.#emitted = this.state;
    this.listeners.emit(() => this.state);
  }

  #range(): ListRange | undefined {
    return this.#snapshot().session.replica.ranges.get(queryOf(this.filter));
  }
}
