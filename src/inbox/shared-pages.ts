import { setImmediate as nextLoopTurn } from "node:timers/promises";
import type { Database } from "../db/database.ts";

const STATEMENTS_AT_ONCE = 3;
/** With more, the node and Postgres would wait for each other, where they can work side by side. */
const PAGES_PER_STATEMENT = 8;
const MIN_PAGES_BESIDE_OTHERS = 6;
const MAX_WAITING = 64;
const LONGEST_WAIT_MS = 100;
/** How long the recipients of a statement that failed or was slow are kept out of the next ones. */
const EXCLUDED_FOR_MS = 10_000;

/** The columns of `pgbell.inbox_pages`. */
export type PageResult<Value> = [items: Value, ...rest: (Value | number | null)[]];

/** `selection` and `request` are JSON, as `pgbell.inbox_pages` takes them. */
export interface PageRequest {
  recipientKey: string;
  selection: string;
  request: string;
  /** Equal for requests that one plan suits. */
  shape: string;
}

interface Waiter extends PageRequest {
  answer(page: PageResult<string> | undefined): void;
}

/**
 * Reads the pages that are asked for at the same time with one statement, which costs far less than one each.
 * A request only joins a statement that has yet to be sent, so it sees all that was committed before it came.
 *
 * Nobody depends on that statement. If it fails or takes over 100 ms, each request is read by a statement of its own.
 * So is a large page, and a recipient's second request at a time, so that one recipient cannot fill the queue.
 */
export class SharedPages {
  readonly #db: Database;
  #waiting: Waiter[] = [];
  /** The recipients whose request is waiting or being read. */
  readonly #present = new Set<string>();
  readonly #excluded = new Set<string>();
  #excludedUntil = 0;
  #running = 0;
  #overdue = 0;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Undefined means that the caller must read alone. It never rejects. */
  read({ recipientKey, selection, request, shape }: PageRequest): Promise<PageResult<string> | undefined> | undefined {
    if (this.#excluded.size > 0 && performance.now() > this.#excludedUntil) this.#excluded.clear();
    const isBusy = this.#waiting.length === MAX_WAITING || this.#overdue > 0;
    if (isBusy || this.#present.has(recipientKey) || this.#excluded.has(recipientKey)) return undefined;
    this.#present.add(recipientKey);
    return new Promise((answer) => {
      this.#waiting.push({ recipientKey, selection, request, shape, answer });
      if (this.#running < STATEMENTS_AT_ONCE && this.#isWorthAStatement(this.#running)) void this.#serveWaiting();
    });
  }

  /** While other statements run, a few requests wait for one of those to end, and so share the next with more. */
  #isWorthAStatement(othersRunning: number): boolean {
    return this.#waiting.length >= (othersRunning === 0 ? 1 : MIN_PAGES_BESIDE_OTHERS);
  }

  async #serveWaiting(): Promise<void> {
    this.#running++;
    while (this.#isWorthAStatement(this.#running - 1)) {
      // Requests that have reached the node together go together.
      await nextLoopTurn();
      const [first] = this.#waiting;
      if (!first || !this.#isWorthAStatement(this.#running - 1)) break;
      const taken = this.#waiting.filter(({ shape }) => shape === first.shape).slice(0, PAGES_PER_STATEMENT);
      this.#waiting = this.#waiting.filter((waiter) => !taken.includes(waiter));
      await this.#serve(first.selection, taken);
    }
    this.#running--;
  }

  async #serve(selection: string, taken: Waiter[]): Promise<void> {
    let isOverdue = false;
    const timer = setTimeout(() => {
      isOverdue = true;
      this.#overdue++;
      this.#exclude(taken);
      this.#answer([...taken, ...this.#waiting.splice(0)], []);
    }, LONGEST_WAIT_MS);
    const requests = `[${taken.map(({ request }) => request).join(",")}]`;
    const pages = await this.#db
      .request("lists", (sql) =>
        sql`select * from pgbell.inbox_pages(${requests}::text::jsonb, ${selection}::text::jsonb, true)`.values(),
      )
      // The request that caused the error meets it again when it is read alone.
      .catch(() => this.#exclude(taken));
    clearTimeout(timer);
    if (isOverdue) this.#overdue--;
    else this.#answer(taken, pages ?? []);
  }

  #exclude(waiters: Waiter[]): undefined {
    if (this.#excluded.size === 0) this.#excludedUntil = performance.now() + EXCLUDED_FOR_MS;
    for (const { recipientKey } of waiters) this.#excluded.add(recipientKey);
  }

  #answer(waiters: Waiter[], pages: readonly unknown[][]): void {
    for (const [index, { recipientKey, answer }] of waiters.entries()) {
      this.#present.delete(recipientKey);
      answer(typeof pages[index]?.[0] === "string" ? (pages[index] as PageResult<string>) : undefined);
    }
  }
}
