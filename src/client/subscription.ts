import { Listeners } from "./observable.ts";
import type { Session } from "./session.ts";

/** Whether the user follows a topic, for an app's own button. */
export interface Subscription {
  /** Undefined until the first answer, and again after a change of user. */
  readonly following: boolean | undefined;
  /** Shows at once. If the server refuses, it is rolled back and rejects with a `PgbellError`. */
  follow(): Promise<void>;
  unfollow(): Promise<void>;
  /** Asks again, as after your backend has made the user follow. Answers `following`. */
  refresh(): Promise<boolean>;
  /** Asks the server, and calls `listener` after each change, until the returned function is called. */
  subscribe(listener: (following: boolean | undefined) => void): () => void;
}

export class TopicSubscription implements Subscription {
  readonly listeners: Listeners<boolean | undefined>;
  readonly #path: string;
  readonly #session: () => Session;
  /** What the server last answered, and then the changes that are under way. Each session has its own. */
  readonly #values = new WeakMap<Session, (boolean | undefined)[]>();
  /** Requests go one at a time, so that the last click wins. */
  #queue: Promise<unknown> = Promise.resolve();
  #live = false;
  #emitted?: boolean;

  constructor(topic: string, session: () => Session, onInterest: () => void) {
    this.listeners = new Listeners(() => {
      this.#live &&= this.listeners.size > 0;
      onInterest();
    });
    this.#path = `subscriptions/${encodeURIComponent(topic)}`;
    this.#session = session;
  }

  get following(): boolean | undefined {
    return this.#values.get(this.#session())?.at(-1);
  }

  subscribe = (listener: (following: boolean | undefined) => void): (() => void) => this.listeners.add(listener);
  follow = (): Promise<void> => this.#request("PUT", true).then(() => {});
  unfollow = (): Promise<void> => this.#request("DELETE", false).then(() => {});
  refresh = (): Promise<boolean> => this.#request("GET");

  /** No frame tells of a subscription, so it is asked each time that the client connects. */
  update(): void {
    const live = this.listeners.size > 0 && this.#session().state.connection === "live";
    const connected = live && !this.#live;
    this.#live = live;
    if (connected) this.refresh().catch(console.warn);
    if (this.#emitted === this.following) return;
    this.#emitted = this.following;
    this.listeners.emit(() => this.following);
  }

  #request(method: string, change?: boolean): Promise<boolean> {
    const session = this.#session();
    const values = this.#values.get(session) ?? [undefined];
    this.#values.set(session, values);
    if (change !== undefined) values.push(change);
    const answer = this.#queue.then(async () => {
      try {
        values[0] = (await session.api.call<{ following: boolean }>(method, this.#path)).following;
        return values[0];
      } finally {
        if (change !== undefined) values.splice(1, 1);
        this.update();
      }
    });
    this.#queue = answer.catch(() => {});
    this.update();
    return answer;
  }
}
