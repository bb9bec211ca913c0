import { Api, queryOf } from "./api.ts";
import { type Change, overlap, stampAll } from "./changes.ts";
import { Connection, DEFAULT_TIMING } from "./connection.ts";
import { toPgbellError } from "./errors.ts";
import { Loader } from "./loader.ts";
import { inRange, type ListRange, Replica } from "./replica.ts";
import { arrivalOf, isUnread } from "./rows.ts";
import { BY_COOKIE, Tokens } from "./tokens.ts";
import type { ClientOptions, ConnectionState, Filter, Frame, Row, TokenSource } from "./types.ts";

/** A list that live rows have made this much longer than its pages is fetched afresh, which bounds memory. */
const MAX_LIVE_ROWS = 500;

interface SessionListener {
  onChange(): void;
  onArrival(row: Row): void;
  onOtherRecipient(): void;
  /** The user is back on the page. */
  onReturn(): void;
}

/** Everything that belongs to one recipient. A change of user replaces it whole. */
export class Session {
  readonly replica = new Replica();
  readonly tokens: Tokens;
  readonly api: Api;
  state: ConnectionState = { connection: "idle" };
  readonly #options: ClientOptions;
  readonly #listener: SessionListener;
  readonly #loader: Loader;
  readonly #usesCookies: boolean;
  readonly #sending = new Map<Change, Promise<unknown>>();
  #connection?: Connection;
  /** Frames that wait until the token source has confirmed the user. */
  #unconfirmed: [Frame[], boolean][] = [];
  #cookieCheck?: Promise<unknown>;
  #confirmTimer?: ReturnType<typeof setTimeout>;

  constructor(options: ClientOptions, token: TokenSource, listener: SessionListener) {
    this.#options = options;
    this.#listener = listener;
    this.#usesCookies = token === BY_COOKIE;
    this.tokens = new Tokens(token, listener.onOtherRecipient);
    this.api = new Api(options, this.tokens, listener.onOtherRecipient);
    this.#loader = new Loader(this.api, this.replica, () => this.#onLoaded());
  }

  /** Connects, and keeps a range for just these filters. */
  watch(filters: Filter[]): void {
    const { ranges } = this.replica;
    const wanted = new Map(filters.map((filter) => [queryOf(filter), filter]));
    for (const key of ranges.keys()) if (!wanted.has(key)) ranges.delete(key);
    for (const [key, filter] of wanted) {
      if (ranges.has(key)) continue;
      const range: ListRange = { filter, fetched: 0 };
      ranges.set(key, range);
      void this.#loader.loadNextPage(range);
    }
    if (this.#connection) return;
    void this.tokens.recheck();
    this.#connection = new Connection(this.api, this.tokens, this.#options, {
      resume: () => this.#resume(),
      onFrames: (frames, live) => this.#confirmUserBefore(frames, live),
      onState: (state) => this.#onState(state),
      onReturn: this.#listener.onReturn,
    });
    this.#connection.start();
  }

  disconnect(): void {
    clearTimeout(this.#confirmTimer);
    // Someone else may have signed in by the time that the rows are wanted again.
    if (this.#connection && (this.#usesCookies || this.tokens.renewable)) this.replica.clear();
    this.#unconfirmed = [];
    this.#connection?.stop();
    this.#connection = undefined;
    this.#loader.stale = true;
    this.state = { connection: "idle" };
  }

  /** Fetches the lists and opens the stream anew. What is on show stays until all of that replaces it in one step. */
  reopen(): void {
    this.#unconfirmed = [];
    this.#loader.invalidate();
    this.#connection?.restart();
  }

  async loadMore(range: ListRange): Promise<void> {
    if (range.next === null) return;
    if (this.#loader.stale) return this.refresh();
    const loading = this.#loader.loadNextPage(range);
    this.#listener.onChange();
    await loading;
  }

  /** If this fails, the connection takes over: it reports the error, and retries with backoff. */
  async refresh(): Promise<void> {
    const reloaded = await this.#loader.reload().then(
      () => true,
      () => false,
    );
    if (!reloaded || this.state.error) this.#connection?.restart();
  }

  /** Shows `change` at once, and sends it after earlier ones on the same row, so that the last one wins. */
  async act(change: Change, method: string, path: string, body?: object): Promise<void> {
    const earlier = [...this.#sending].filter(([other]) => overlap(other, change)).map(([, sent]) => sent);
    const sent = Promise.allSettled(earlier).then(() => this.api.call(method, path, body));
    this.#sending.set(change, sent);
    if (!change.uncertain) this.replica.changes.push(change);
    this.#listener.onChange();
    try {
      await sent;
      if (change.uncertain) this.replica.changes.push(change);
      change.accepted = true;
      this.#awaitConfirmation();
    } catch (cause) {
      this.replica.changes = this.replica.changes.filter((other) => other !== change);
      this.refreshIfOutdated(cause);
      throw cause;
    } finally {
      this.#sending.delete(change);
      this.#listener.onChange();
    }
  }

  /** A 404 or 409 to an action means that the row on show has gone or changed. */
  refreshIfOutdated(failure: unknown): void {
    if ([404, 409].includes(toPgbellError(failure).status)) void this.refresh();
  }

  /** Asks the token source, or with cookies the node, who is signed in. Another user goes to `onOtherRecipient`. */
  async checkUser(): Promise<void> {
    if (this.state.connection === "unauthorized") this.#connection?.restart();
    if (!this.api.user) return this.tokens.recheck();
    this.#cookieCheck ??= this.api.call("GET", "notifications/unread-count").catch(() => {});
    await this.#cookieCheck;
    this.#cookieCheck = undefined;
  }

  markAll(mark: "read" | "seen" | "archive", filter: Filter): Promise<void> {
    const path = this.api.inboxPath(`notifications/${mark}-all`, queryOf(filter));
    const body = { cursor: this.replica.cursor };
    if (mark === "seen") return this.api.call("POST", path, body).then(() => {});
    const notShownYet = new Set(this.#loader.held.flatMap((frame) => arrivalOf(frame)?.id ?? []));
    return this.act(stampAll(mark === "read" ? "read_at" : "archived_at", filter, notShownYet), "POST", path, body);
  }

  /** No frame confirms an action if the stream is down, or if someone else undid it at once. The lists are then fetched again. */
  #awaitConfirmation(): void {
    clearTimeout(this.#confirmTimer);
    if (!this.#connection) {
      this.replica.changes = this.replica.changes.filter((change) => !change.accepted);
      return;
    }
    this.#confirmTimer = setTimeout(() => {
      if (this.replica.changes.some((change) => change.accepted)) void this.refresh();
    }, this.#options.timing?.confirmMs ?? DEFAULT_TIMING.confirmMs);
  }

  async #resume(): Promise<string> {
    if (this.#loader.stale) await this.#loader.reload();
    await this.tokens.recheckIfOld();
    return this.#loader.held.at(-1)?.cursor ?? this.replica.cursor ?? "";
  }

  /** No row is shown on an old answer about who is signed in. With cookies, the node sees to that. */
  #confirmUserBefore(frames: Frame[], live: boolean): void {
    if (this.#unconfirmed.push([frames, live]) > 1) return;
    const release = (): void => {
      for (const batch of this.#unconfirmed.splice(0)) this.#onFrames(...batch);
    };
    const checking = frames.some(({ event }) => event !== "ping" && event !== "ready") && this.tokens.recheckIfOld();
    if (checking) void checking.then(release);
    else release();
  }

  #onState(state: ConnectionState): void {
    if (this.#usesCookies && state.connection === "unauthorized" && this.replica.cursor) {
      this.#listener.onOtherRecipient();
      return;
    }
    this.state = state;
    for (const range of this.replica.ranges.values()) {
      if (state.connection === "live" && range.error && range.error.status !== 400) void this.loadMore(range);
    }
    this.#listener.onChange();
  }

  #onFrames(frames: Frame[], live: boolean): void {
    for (const { id } of frames.flatMap((frame) => arrivalOf(frame) ?? [])) {
      for (const change of this.replica.changes) change.spared?.add(id);
    }
    if (frames.some(({ event }) => event === "reset")) void this.refresh();
    const arrivals: (Row | Promise<Row>)[] = [];
    for (const frame of frames) {
      const row = frame.notification?.truncated ? this.#loader.loadWhole(frame.notification) : frame.notification;
      if (row && live && arrivalOf(frame)) arrivals.push(row);
    }
    this.#loader.receive(frames);
    for (const arrival of arrivals) {
      void Promise.resolve(arrival).then((row) => isUnread(row) && this.#listener.onArrival(row));
    }
  }

  #onLoaded(): void {
    const rows = [...this.replica.rows.values()];
    for (const range of this.replica.ranges.values()) {
      if (!this.#connection || this.#loader.stale || range.loading || range.error) continue;
      const listed = rows.filter((row) => inRange(row, range)).length;
      if (listed === 0 && range.next) void this.#loader.loadNextPage(range);
      if (listed > range.fetched + MAX_LIVE_ROWS) void this.refresh();
    }
    this.#listener.onChange();
  }
}
