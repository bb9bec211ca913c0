import { createHmac } from "node:crypto";
import { WebSocket } from "ws";
import { JWT_SECRET, PUSHER_KEY, type Server } from "./servers.ts";

const CONNECTING_AT_ONCE = 200;
const WAIT_TIMEOUT_MS = 180_000;

/** How to join on one kind of server. Messages are told apart by their first bytes; none is parsed. */
interface Dialect {
  path(name: string): string;
  isReady(start: string): boolean;
  isRow(start: string): boolean;
  answer?(start: string, name: string): string | undefined;
}

export function tokenFor(sub: string, claims: object = {}): string {
  const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString("base64url");
  const body = `${encode({ alg: "HS256" })}.${encode({ ...claims, sub, exp: Math.floor(Date.now() / 1000) + 3600 })}`;
  return `${body}.${createHmac("sha256", JWT_SECRET).update(body).digest("base64url")}`;
}

const DIALECTS = {
  pgbell: {
    path: (name) => `/ws?token=${tokenFor(name)}`,
    isReady: (start) => start.startsWith('{"event":"ready"'),
    isRow: (start) => start.startsWith('{"event":"notification.created"'),
  },
  recipe: {
    path: (name) => `/ws?user=${name}`,
    isReady: (start) => start === "ready",
    isRow: (start) => start.startsWith("{"),
  },
  "socket-io": {
    path: () => "/socket.io/?EIO=4&transport=websocket",
    isReady: (start) => start.startsWith("40"),
    isRow: (start) => start.startsWith("42"),
    answer: (start, name) => (start.startsWith("0") ? `40{"room":"${name}"}` : start === "2" ? "3" : undefined),
  },
  pusher: {
    path: () => `/app/${PUSHER_KEY}?protocol=7`,
    isReady: (start) => start.includes("pusher_internal:subscription_s"),
    isRow: (start) => start.startsWith('{"event":"row"'),
    answer: (start, name) =>
      start.includes("pusher:connection_est") ? `{"event":"pusher:subscribe","data":{"channel":"${name}"}}` : undefined,
  },
} satisfies Record<string, Dialect>;

export const numbered = (count: number): string[] => Array.from({ length: count }, (_, index) => `${index + 1}`);

/** The one load client of all contestants: many sockets, and a count of the rows that they have received. */
export class Crowd {
  rows = 0;
  /** Sockets that were closed before they were ready, and had to try again. */
  retries = 0;
  /** The `ready` message of each name. */
  readonly greetings = new Map<string, string>();
  readonly #url: string;
  readonly #dialect: Dialect;
  readonly #sockets: WebSocket[] = [];
  #waiter: { rows: number; resolve(): void } | undefined;

  constructor(server: Server, dialect: keyof typeof DIALECTS = server.system) {
    this.#url = server.url;
    this.#dialect = DIALECTS[dialect];
  }

  static async of(server: Server, names: string[], dialect?: keyof typeof DIALECTS): Promise<Crowd> {
    const crowd = new Crowd(server, dialect);
    for (let start = 0; start < names.length; start += CONNECTING_AT_ONCE) {
      await Promise.all(names.slice(start, start + CONNECTING_AT_ONCE).map((name) => crowd.join(name)));
    }
    return crowd;
  }

  async join(name: string, query = ""): Promise<void> {
    for (let attempt = 0; attempt < 20; attempt++) {
      if (await this.#tryToJoin(name, query)) return;
      this.retries++;
      await new Promise((resolve) => setTimeout(resolve, 250));
    }
    throw new Error(`${name} was refused for good.`);
  }

  /** Resolves once this many rows have been received in all. */
  reach(rows: number): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.rows >= rows) return resolve();
      const timer = setTimeout(() => reject(new Error(`Only ${this.rows} of ${rows} rows arrived.`)), WAIT_TIMEOUT_MS);
      this.#waiter = { rows, resolve: () => resolve(void clearTimeout(timer)) };
    });
  }

  close(): void {
    for (const socket of this.#sockets.splice(0)) socket.terminate();
  }

  #tryToJoin(name: string, query: string): Promise<boolean> {
    const { path, isReady, isRow, answer } = this.#dialect;
    const socket = new WebSocket(this.#url + path(name) + query, {
      perMessageDeflate: false,
      skipUTF8Validation: true,
    });
    this.#sockets.push(socket);
    return new Promise((resolve) => {
      socket.on("error", () => {}).on("close", () => resolve(false));
      socket.on("message", (data: Buffer) => {
        const start = data.toString("latin1", 0, 48);
        if (isRow(start)) {
          if (++this.rows === this.#waiter?.rows) this.#waiter.resolve();
        } else if (isReady(start)) {
          this.greetings.set(name, data.toString());
          resolve(true);
        } else {
          const reply = answer?.(start, name);
          if (reply) socket.send(reply);
        }
      });
    });
  }
}
