export type Options = Readonly<Record<string, unknown>>;

export interface NotificationRow {
  /** The row as Postgres wrote it. Splice this into JSON that you send, and no number is rounded. */
  json: string;
  /**
   * The row, parsed. A number that a double cannot hold is a string of its digits. What goes beyond
   * 500,000 values or 1,000 levels is a string too: the start of its JSON.
   */
  value: Readonly<Record<string, unknown>>;
}

/** What a template, or the default wording, makes of a notification. */
export interface Content {
  /** One line of plain text. Empty when a template gives a body alone, but never for mail. */
  subject: string;
  /** The body as plain text, without the subject and the action. May be empty. */
  text: string;
  /** A whole HTML document; mail only. */
  html?: string;
  /** The body in a built-in channel's own markup, with data escaped; only from a template for that channel. */
  markup?: string;
  /** An absolute http(s) URL. */
  url?: string;
  /** The label of a button for `url`. Absent when no link is to be added to the text. */
  action?: string;
  /** Takes a one-click POST. Signed: keep it out of logs. Absent where others than the recipient read the message. */
  unsubscribeUrl?: string;
  /** The same for leaving the row's thread. */
  unfollowUrl?: string;
  /** The value of the row's tenant column. */
  tenant?: string;
  /** The template's options, overridden by the route's and then by those of the single send. */
  options: Options;
}

export interface Message extends Content {
  /** The same on every attempt, so that receivers can deduplicate on it. */
  id: string;
  channel: string;
  address: string;
  /** Null for a bare address. */
  recipient: { type: string; id: string } | null;
  /** Empty for the default locale. */
  locale: string;
  /** One row, or a digest's several, oldest first. */
  notifications: readonly NotificationRow[];
}

export type Outcome =
  /** `note` is kept in the delivery's history. */
  | { status: "sent"; providerId?: string; note?: string }
  /**
   * Worth another attempt, no sooner than the provider asked. `pause` makes other deliveries wait too, on all nodes:
   * those to this address, or for `account` the whole channel's. A fault of the account costs no attempt.
   */
  | { status: "retry"; error: string; retryAfterMs?: number; pause?: "account" | "address" }
  /** Another attempt would fail the same way. */
  | { status: "failed"; error: string }
  /** Nothing will reach this address again. */
  | { status: "dead"; error: string }
  /** Not sent: the provider named the address to use from now on. */
  | { status: "moved"; error: string; address: string };

export interface HttpRequest {
  url: string;
  /** POST by default. Only a GET follows redirects. */
  method?: string;
  headers?: Readonly<Record<string, string>>;
  /** The body is one of `json`, `form` and `body`; the first two set the content type. */
  json?: unknown;
  form?: Readonly<Record<string, string>>;
  body?: string | Uint8Array;
  /** Lifts the guard against private addresses. For URLs from settings, never for one from a route or from data. */
  trusted?: boolean;
  /** How much of the answer is read; 64 KiB by default. */
  maxBytes?: number;
}

export interface HttpResponse {
  status: number;
  /** Names are in lower case. */
  headers: Readonly<Record<string, string | undefined>>;
  body: Buffer;
  /** The answer went on past `maxBytes`. */
  truncated: boolean;
  text: string;
  /** The body if it is a JSON object, else `{}`. */
  json: Readonly<Record<string, unknown>>;
}

export interface SendContext {
  /** Aborts when the attempt times out or the node stops. */
  signal: AbortSignal;
  /** Makes a request that ends with `signal` and cannot reach a private address. Any status resolves. */
  http(request: HttpRequest): Promise<HttpResponse>;
}

export interface Channel {
  /** As written in `via` and `routes.channel`. */
  name: string;
  /** Values to blank out of this channel's error texts. */
  secrets?: readonly string[];
  /** A thrown `PgbellError` counts as `failed`, and anything else that is thrown as `retry`. */
  send(message: Message, context: SendContext): Promise<Outcome>;
  close?(): void | Promise<void>;
}
