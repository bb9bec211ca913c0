import { createClient, type PgbellClient } from "../client.ts";
import type { PgbellNotification, Row, TokenSource, TransportName } from "../types.ts";
import { Bell } from "./bell.ts";
import frameStyles from "./styles/frame.css";
import rowStyles from "./styles/rows.css";
import settingStyles from "./styles/settings.css";
import { type Texts, withDefaultTexts } from "./texts.ts";

/** Returns a row's content: a node, or a string, which stays text. Nothing keeps the default look. */
export type RowRenderer<N extends Row = PgbellNotification> = (notification: N) => Node | string | null | undefined;

const CLIENT_ATTRIBUTES = ["url", "token-url", "cookies", "transports"];
const VIEW_ATTRIBUTES = ["inline", "theme", "lang", "title-count", "preferences"];
const PROPERTIES = ["client", "token", "texts", "renderRow"] as const;
const TRANSPORTS: TransportName[] = ["websocket", "sse", "poll"];

// A server that renders the page imports this module too, and has no HTMLElement.
const Base: typeof HTMLElement = globalThis.HTMLElement ?? class {};

let styleSheet: CSSStyleSheet | undefined;

/** A constructed stylesheet needs no `unsafe-inline`. */
function sharedStyleSheet(): CSSStyleSheet {
  if (!styleSheet) {
    styleSheet = new CSSStyleSheet();
    styleSheet.replaceSync(frameStyles + rowStyles + settingStyles);
  }
  return styleSheet;
}

/** `<pgbell-inbox>`: turns attributes and properties into a client and an interface for it. */
export class PgbellInbox<N extends Row = PgbellNotification> extends Base {
  static readonly observedAttributes: string[] = [...CLIENT_ATTRIBUTES, ...VIEW_ATTRIBUTES, "token", "texts"];
  /** The server of elements without a `url`. `/pgbell.js` sets it to where it came from. */
  static defaultUrl?: string;

  readonly #root = this.attachShadow({ mode: "open" });
  #givenClient?: PgbellClient<N>;
  #ownClient?: PgbellClient<N>;
  #token?: TokenSource;
  #texts = withDefaultTexts(undefined);
  #renderRow?: RowRenderer<N>;
  #bell?: Bell;
  #stopWatchingUser?: () => void;

  constructor() {
    super();
    this.#root.adoptedStyleSheets = [sharedStyleSheet()];
    // A property that was set before the element was defined hides its accessor.
    for (const name of PROPERTIES.filter((property) => Object.hasOwn(this, property))) {
      const value = this[name];
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
  }

  /** The element's client. Set it to share one connection with the rest of an app. */
  get client(): PgbellClient<N> {
    if (this.#givenClient) return this.#givenClient;
    const named = this.getAttribute("transports")?.split(/[\s,]+/) ?? [];
    const transports = TRANSPORTS.filter((name) => named.includes(name));
    this.#ownClient ??= createClient<N>({
      url: this.getAttribute("url") ?? PgbellInbox.defaultUrl,
      token: this.#token,
      tokenUrl: this.getAttribute("token-url") ?? undefined,
      cookies: this.#has("cookies"),
      transports: transports.length > 0 ? transports : undefined,
    });
    return this.#ownClient;
  }

  set client(client: PgbellClient<N> | undefined) {
    if (client === this.#givenClient) return;
    this.#givenClient = client;
    this.#restart();
  }

  get token(): TokenSource | undefined {
    return this.#token;
  }

  set token(token: TokenSource | undefined) {
    if (token === this.#token) return;
    this.#token = token;
    if (token) this.#ownClient?.setToken(token);
    else this.#replaceOwnClient();
  }

  get texts(): Texts {
    return this.#texts;
  }

  set texts(texts: Partial<Texts> | string | null | undefined) {
    this.#texts = withDefaultTexts(texts);
    this.#bell?.update();
  }

  get renderRow(): RowRenderer<N> | undefined {
    return this.#renderRow;
  }

  set renderRow(renderer: RowRenderer<N> | undefined) {
    this.#renderRow = renderer;
    this.#bell?.redrawCustomRows();
  }

  /** Opens the popover. */
  show(): void {
    this.#start();
    this.#bell?.toggle(true);
  }

  hide(): void {
    this.#bell?.toggle(false);
  }

  connectedCallback(): void {
    this.#restart();
  }

  disconnectedCallback(): void {
    this.#restart();
  }

  attributeChangedCallback(name: string, before: string | null, value: string | null): void {
    if (before === value) return;
    if (name === "token") this.token = value;
    else if (name === "texts") this.texts = value;
    else if (CLIENT_ATTRIBUTES.includes(name)) this.#replaceOwnClient();
    else this.#bell?.update();
  }

  /** Frameworks write a false binding as the text "false". */
  #has(flag: string): boolean {
    return (this.getAttribute(flag) ?? "false") !== "false";
  }

  #replaceOwnClient(): void {
    this.#ownClient?.close();
    this.#ownClient = undefined;
    this.#restart();
  }

  /** Takes the interface down at once, and builds it after the other attributes of the same moment are set. */
  #restart(): void {
    this.#stopWatchingUser?.();
    this.#bell?.close();
    this.#bell = undefined;
    queueMicrotask(() => this.#start());
  }

  #start(): void {
    if (this.#bell || !this.isConnected) return;
    this.#stopWatchingUser = this.client.onUserChange(() => this.#restart());
    this.#bell = new Bell({
      host: this,
      root: this.#root,
      client: this.client as unknown as PgbellClient<Row>,
      texts: () => this.#texts,
      has: (flag) => this.#has(flag),
      renderRow: (row) => this.#renderRow?.(row as N),
      emit: (name, detail) =>
        this.dispatchEvent(
          new CustomEvent(`pgbell-${name}`, { detail, bubbles: true, composed: true, cancelable: true }),
        ),
    });
  }
}
