import { createClient, type PgbellClient } from "../client.ts";
import { TRANSPORT_NAMES } from "../transports.ts";
import type { InboxParams, PgbellNotification, Row, TokenSource } from "../types.ts";
import { Bell } from "./bell.ts";
import { ClientParams } from "./client-params.ts";
import { languageOf, watchPage } from "./page.ts";
import { adoptStyles } from "./shared-code.ts";
import styles from "./styles/index.css";
import { readTabs, type TabDefinition } from "./tab-definitions.ts";
import { type BellTexts, DEFAULT_TEXTS, readTexts, type Texts, type Translation } from "./texts.ts";
import { loadTranslation } from "./translations.ts";

/** Returns a row's content: a node, or a string, which stays text. Nothing keeps the default look. */
export type RowRenderer<N extends Row = PgbellNotification> = (notification: N) => Node | string | null | undefined;

const CLIENT_ATTRIBUTES = ["url", "token-url", "cookies", "transports"];
const DISPLAY_ATTRIBUTES = ["inline", "theme", "lang", "dir", "title-count", "preferences", "push"];
const PROPERTY_ATTRIBUTES = ["token", "texts", "scope", "tabs"];
const PROPERTIES = ["client", "renderRow", ...PROPERTY_ATTRIBUTES];

// A server that renders the page imports this module too, and has no HTMLElement.
const Base: typeof HTMLElement = globalThis.HTMLElement ?? class {};

/** `<pgbell-inbox>`: turns attributes and properties into a client and an interface for it. */
export class PgbellInbox<N extends Row = PgbellNotification> extends Base {
  static readonly observedAttributes: string[] = [...CLIENT_ATTRIBUTES, ...DISPLAY_ATTRIBUTES, ...PROPERTY_ATTRIBUTES];
  /** The server of elements without a `url`. `/pgbell.js` sets it to where it came from. */
  static defaultUrl?: string;

  readonly #root = this.attachShadow({ mode: "open" });
  #givenClient?: PgbellClient<N>;
  #ownClient?: PgbellClient<N>;
  #token?: TokenSource;
  #scope?: InboxParams["scope"];
  #tabs: readonly TabDefinition[] = [];
  #language?: string;
  #clientParams?: ClientParams;
  #translation?: Translation;
  #givenTexts: Partial<Texts> = {};
  #texts: BellTexts & Partial<Texts> = DEFAULT_TEXTS;
  #renderRow?: RowRenderer<N>;
  #bell?: Bell;
  #running?: AbortController;

  constructor() {
    super();
    adoptStyles(this.#root, styles);
    // A property that was set before the element was defined hides its accessor.
    for (const name of PROPERTIES.filter((property) => Object.hasOwn(this, property))) {
      const value = Reflect.get(this, name);
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
  }

  /** The element's client. Set it to share one connection with the rest of an app. */
  get client(): PgbellClient<N> {
    return this.#params.client as PgbellClient<N>;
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
    if (token === this.#token && token !== null) return;
    this.#token = token;
    this.#ownClient?.setToken(token || null);
    if (!token) void this.#ownClient?.checkUser();
  }

  get texts(): BellTexts & Partial<Texts> {
    return this.#texts;
  }

  set texts(texts: Partial<Texts> | string | null | undefined) {
    this.#givenTexts = readTexts(texts);
    this.#mergeTexts();
  }

  get scope(): InboxParams["scope"] {
    return this.#scope;
  }

  /** It holds for the element's client, and so for whatever shares that. */
  set scope(scope: InboxParams["scope"]) {
    this.#scope = scope;
    if (this.#givenClient ?? this.#ownClient) this.#params.setScope(scope);
  }

  get tabs(): readonly TabDefinition[] {
    return this.#tabs;
  }

  set tabs(tabs: readonly TabDefinition[] | string | null | undefined) {
    this.#tabs = readTabs(tabs);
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

  /** Call it after a sign-in or sign-out. The bell empties at once, and then asks who is signed in. */
  userChanged(): void {
    this.client.userChanged();
  }

  connectedCallback(): void {
    this.#restart();
    // After `#start`, by when a framework has set `client`.
    queueMicrotask(() => this.isConnected && this.client.checkUser());
  }

  disconnectedCallback(): void {
    this.#restart();
  }

  attributeChangedCallback(name: string, before: string | null, value: string | null): void {
    if (before === value) return;
    if (PROPERTY_ATTRIBUTES.includes(name)) Reflect.set(this, name, value);
    else if (CLIENT_ATTRIBUTES.includes(name)) this.#replaceOwnClient();
    else if (this.#bell) this.#followPage();
  }

  get #params(): ClientParams {
    const client = this.#givenClient ?? this.#ownClient ?? this.#createOwnClient();
    if (this.#clientParams?.client !== client) {
      this.#clientParams = new ClientParams(client);
      this.#clientParams.setScope(this.#scope);
    }
    return this.#clientParams;
  }

  #createOwnClient(): PgbellClient<N> {
    const named = this.getAttribute("transports")?.split(/[\s,]+/) ?? [];
    const transports = TRANSPORT_NAMES.filter((name) => named.includes(name));
    this.#ownClient = createClient<N>({
      url: this.getAttribute("url") ?? PgbellInbox.defaultUrl,
      token: this.#token,
      tokenUrl: this.getAttribute("token-url") ?? undefined,
      cookies: this.#has("cookies"),
      transports: transports.length > 0 ? transports : undefined,
    });
    return this.#ownClient;
  }

  #followPage = (): void => {
    const language = languageOf(this);
    // Nearly every page says lang="en", whoever reads it. So English outranks the recipient's locale only if it is set on the element.
    const locale = this.hasAttribute("lang") || !/^en\b/.test(language ?? "en") ? language : undefined;
    this.#params.setLocale(locale);
    this.#bell?.update();
    if (language === this.#language) return;
    this.#language = language;
    void loadTranslation(language).then((translation) => {
      if (language !== this.#language) return;
      this.#translation = translation;
      this.#mergeTexts();
    });
  };

  #mergeTexts(): void {
    this.#texts = { ...DEFAULT_TEXTS, ...this.#translation, ...this.#givenTexts };
    this.#bell?.update();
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
  #restart(keepOpen = false): void {
    this.#running?.abort();
    const reopen = keepOpen && this.#bell?.open;
    this.#bell?.close();
    this.#bell = undefined;
    queueMicrotask(() => (reopen ? this.show() : this.#start()));
  }

  #start(): void {
    if (this.#bell || !this.isConnected) return;
    const { client } = this;
    this.#running = new AbortController();
    const { signal } = this.#running;
    signal.addEventListener(
      "abort",
      client.onUserChange(() => this.#restart(true)),
    );
    this.#followPage();
    watchPage(this, this.#followPage, signal);
    this.#bell = new Bell({
      host: this,
      root: this.#root,
      client: client as unknown as PgbellClient<Row>,
      texts: () => this.#texts,
      language: () => this.#language,
      tabs: () => this.#tabs,
      has: (flag) => this.#has(flag),
      renderRow: (row) => this.#renderRow?.(row as N),
      emit: (name, detail) =>
        this.dispatchEvent(
          new CustomEvent(`pgbell-${name}`, { detail, bubbles: true, composed: true, cancelable: true }),
        ),
    });
  }
}
