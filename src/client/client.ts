import { createActions, type InboxActions } from "./actions.ts";
import { queryOf, queryOfParams } from "./api.ts";
import { type InboxList, List, type Snapshot } from "./list.ts";
import { type LiveQuery, Query } from "./live-query.ts";
import { Listeners, shallowEqual } from "./observable.ts";
import { fetchSnoozed, fetchUnreadCounts } from "./queries.ts";
import { Session } from "./session.ts";
import { type Subscription, TopicSubscription } from "./subscription.ts";
import { BY_COOKIE, tokenFromUrl } from "./tokens.ts";
import type {
  ClientOptions,
  ClientState,
  Device,
  Devices,
  Filter,
  InboxParams,
  PgbellNotification,
  Preferences,
  PreferencesOptions,
  PreferencesUpdate,
  Row,
  Selection,
  TokenSource,
} from "./types.ts";

/** No frame tells of a change to a snoozed row. */
const SNOOZED_POLL_MS = 5000;

/** One user's inbox over one connection, which is open only while something subscribes. */
export class PgbellClient<N extends Row = PgbellNotification> {
  readonly #options: ClientOptions;
  readonly #lists = new Set<List<N>>();
  readonly #queries = new Set<Pick<Query<unknown>, "update"> & { listeners: { size: number } }>();
  /** One for each topic, so that the bell and every button agree. */
  readonly #subscriptions = new Map<string, TopicSubscription>();
  readonly #stateListeners = new Listeners<ClientState>(() => this.#reconcileSoon());
  readonly #arrivalListeners = new Listeners<N>(() => this.#reconcileSoon());
  readonly #userListeners = new Listeners<void>(() => {});
  /** The token route or the cookies, which are asked again after a sign-out. */
  readonly #signIn: TokenSource;
  #token: TokenSource;
  #snapshot: Snapshot;
  #reconciling = false;
  #closed = false;

  constructor(options: ClientOptions) {
    this.#options = { ...options };
    const { token, tokenUrl, cookies } = options;
    this.#signIn = tokenUrl ? tokenFromUrl(tokenUrl, options.fetch) : cookies ? BY_COOKIE : null;
    this.#token = token ?? this.#signIn;
    this.#snapshot = { session: this.#newSession(), state: { connection: "idle", unread: 0 }, rows: [] };
  }

  /** Immutable, and the same object until something changes. */
  get state(): ClientState {
    return this.#snapshot.state;
  }

  /** Calls `listener` after each change of the count or the connection, until the returned function is called. */
  subscribe = (listener: (state: ClientState) => void): (() => void) => this.#stateListeners.add(listener);

  /** Calls `listener` for each unread row that arrives or comes back on top while connected; never for a replay. */
  onNotification(listener: (notification: N) => void): () => void {
    return this.#arrivalListeners.add(listener);
  }

  /** Calls `listener` when the user changes or signs out, to clear what was copied out of the store. */
  onUserChange(listener: () => void): () => void {
    return this.#userListeners.add(listener);
  }

  list(filter: Filter<N> = {}): InboxList<N> {
    const list: List<N> = new List(
      filter as Filter,
      () => this.#snapshot,
      () => this.#track(this.#lists, list),
    );
    return list;
  }

  /** The live unread counts of up to 20 selections, such as tabs, from one request. */
  unreadCounts(selections: readonly Selection<N>[]): LiveQuery<number[]> {
    return this.#query((session) => fetchUnreadCounts(session, selections as Selection[]));
  }

  /** The rows that the user has snoozed. Each one's `deliver_at` is when it comes back. */
  snoozed(): LiveQuery<N[]> {
    return this.#query(fetchSnoozed, SNOOZED_POLL_MS) as LiveQuery<N[]>;
  }

  subscription(topic: string): Subscription {
    const subscription: TopicSubscription =
      this.#subscriptions.get(topic) ??
      new TopicSubscription(
        topic,
        () => this.#session,
        () => this.#track(this.#queries, subscription),
      );
    this.#subscriptions.set(topic, subscription);
    return subscription;
  }

  readonly actions: InboxActions = createActions(() => this.#session);

  /** Asks the server once; `state.unread` and `unreadCounts` are live. */
  async countUnread({ type, where }: Selection<N> = {}): Promise<number> {
    const { api } = this.#session;
    const path = api.inboxPath("notifications/unread-count", queryOf({ type, where } as Filter));
    return (await api.call<{ count: number }>("GET", path)).count;
  }

  /** With `missing`, an entry whose switch has no effect says why. */
  getPreferences(options?: PreferencesOptions & { missing?: boolean }): Promise<Preferences> {
    return this.#session.api.call("GET", this.#preferencesPath(options));
  }

  /** Merges `update` into the user's preferences, and answers them all. */
  async updatePreferences(update: PreferencesUpdate, options?: PreferencesOptions): Promise<Preferences> {
    const saved: Preferences = await this.#session.api.call("PUT", this.#preferencesPath(options), update);
    const aboutInbox = update.preferences?.some(({ channel }) => channel === "inbox" || channel === "*");
    if (aboutInbox && this.#options.muted === "hide") this.#session.reopen();
    return saved;
  }

  getDevices(): Promise<Devices> {
    return this.#session.api.call("GET", "devices");
  }

  async addDevice(device: Device): Promise<void> {
    await this.#session.api.call("POST", "devices", device);
  }

  async removeDevice(device: Device): Promise<void> {
    await this.#session.api.call("DELETE", "devices", device);
  }

  /** @internal An address that tells by the page's cookies whether the user is still signed in. */
  get sessionUrl(): string | undefined {
    return this.#token === BY_COOKIE ? this.#session.api.url("api/devices") : this.#options.tokenUrl;
  }

  get params(): InboxParams {
    const { scope, muted, locale } = this.#options;
    return { scope, muted, locale };
  }

  /** Changes those that are named. Rows and count stay until the new ones replace them, in one step. With another scope, lists are `loading` meanwhile. */
  setParams(params: InboxParams): void {
    Object.assign(this.#options, params);
    const query = queryOfParams(this.#options);
    if (query === this.#session.api.query) return;
    this.#session.api.query = query;
    this.#session.reopen();
    this.#reconcileSoon();
  }

  /** Moves to another tenant, say. `null` is the whole inbox. */
  setScope(scope: InboxParams["scope"]): void {
    this.setParams({ scope });
  }

  /** Checks who is signed in, fetches every list again, and reconnects now if need be. A failure shows in `state.error`. */
  async refresh(): Promise<void> {
    await this.checkUser();
    await this.#session.refresh();
  }

  /** Asks who is signed in, and starts afresh only if that is someone else, or nobody. */
  async checkUser(): Promise<void> {
    if (this.#token === null && this.#signIn) this.userChanged();
    else await this.#session.checkUser();
  }

  /** Call it after a sign-in or sign-out. It clears all state at once, and then asks who is signed in. */
  userChanged(): void {
    this.#token ??= this.#signIn;
    this.#changeUser();
  }

  /**
   * A JWT of the same user renews the connection. Anything else first clears all state. `null` signs out, until the
   * next check of the user asks `tokenUrl` or the cookies again.
   */
  setToken(token: TokenSource): void {
    this.#token = token;
    if (!this.#session.tokens.replace(token)) this.#changeUser();
  }

  /** Disconnects for good, whoever still subscribes. */
  close(): void {
    this.#closed = true;
    this.#session.disconnect();
    this.#publish();
  }

  get #session(): Session {
    return this.#snapshot.session;
  }

  #preferencesPath({ tenant, missing }: PreferencesOptions & { missing?: boolean } = {}): string {
    const query = new URLSearchParams(queryOfParams({ scope: this.#options.scope }));
    if (tenant !== undefined) query.set("tenant", String(tenant));
    if (missing) query.set("missing", "show");
    return `preferences?${query}`.replace(/\?$/, "");
  }

  #query<T>(ask: (session: Session) => Promise<T>, pollMs?: number): LiveQuery<T> {
    const query: Query<T> = new Query(
      ask,
      () => this.#snapshot,
      () => this.#track(this.#queries, query),
      pollMs,
    );
    return query;
  }

  /** The client holds on to a list or query only while that has subscribers. */
  #track<T extends { listeners: { size: number } }>(subscribed: Set<T>, store: T): void {
    if (store.listeners.size > 0) subscribed.add(store);
    else subscribed.delete(store);
    this.#reconcileSoon();
  }

  #newSession(): Session {
    const session: Session = new Session(this.#options, this.#token, {
      onChange: () => session === this.#session && this.#publish(),
      onArrival: (row) => session === this.#session && this.#arrivalListeners.emit(() => row as N),
      onOtherRecipient: () => session === this.#session && this.#changeUser(),
      onReturn: () => void this.checkUser(),
    });
    return session;
  }

  #changeUser(): void {
    this.#session.disconnect();
    this.#session.api.close();
    this.#publish(this.#newSession());
    this.#userListeners.emit(() => {});
    this.#reconcileSoon();
  }

  /** Deferred, so that unsubscribing and subscribing again, as React's StrictMode does, keeps the connection. */
  #reconcileSoon(): void {
    if (this.#reconciling) return;
    this.#reconciling = true;
    queueMicrotask(() => {
      this.#reconciling = false;
      const subscribers = [this.#lists, this.#queries, this.#stateListeners, this.#arrivalListeners];
      const wanted = !this.#closed && subscribers.some(({ size }) => size > 0);
      if (wanted) this.#session.watch([...this.#lists].map((list) => list.filter));
      else this.#session.disconnect();
      this.#publish();
    });
  }

  #publish(session = this.#session): void {
    const { rows, unread } = session.replica.project();
    const state = { ...session.state, unread };
    const changed = !shallowEqual(state, this.state);
    this.#snapshot = { session, rows, state: changed ? state : this.state };
    if (changed) this.#stateListeners.emit(() => this.state);
    for (const list of this.#lists) list.emitIfChanged();
    for (const query of this.#queries) query.update();
  }
}

/** Does nothing until something subscribes or acts, so it is safe at module level and in server rendering. */
export function createClient<N extends Row = PgbellNotification>(options: ClientOptions): PgbellClient<N> {
  return new PgbellClient<N>(options);
}
