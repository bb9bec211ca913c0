import {
  type CSSProperties,
  createElement,
  type ReactElement,
  type ReactNode,
  useContext,
  useEffect,
  useLayoutEffect,
  useRef,
} from "react";
import type { InboxEvents } from "../element/events.ts";
import type { PgbellInbox as InboxElement } from "../element/inbox-element.ts";
import type { TabDefinition } from "../element/tab-definitions.ts";
import type { Texts } from "../element/texts.ts";
import type { ClientOptions, PgbellNotification, Row } from "../types.ts";
import { type JsxRowRenderer, useJsxRows } from "./jsx-rows.ts";
import { ClientContext, PgbellProvider, useLatest, usePgbell } from "./provider.ts";

const HANDLERS = ["onClick", "onAction", "onNotification", "onState", "onError"] as const;

type Handlers<N extends Row> = {
  [Name in keyof InboxEvents as `on${Capitalize<Name>}`]?: (event: CustomEvent<InboxEvents<N>[Name]>) => void;
};

/** The element's attributes and events. `url` and the token are needed only outside a `PgbellProvider`. */
export interface PgbellInboxComponentProps<N extends Row = PgbellNotification>
  extends Handlers<N>,
    Pick<ClientOptions, "url" | "token" | "tokenUrl" | "cookies" | "scope"> {
  inline?: boolean;
  theme?: "light" | "dark" | "auto";
  lang?: string;
  dir?: "ltr" | "rtl";
  noToasts?: boolean;
  /** `true` for a chime, or a sound's address. */
  sound?: boolean | string;
  desktop?: boolean;
  titleCount?: boolean;
  preferences?: boolean;
  /** The address of your service worker. */
  push?: string;
  tabs?: readonly TabDefinition[];
  texts?: Partial<Texts>;
  /** JSX, a DOM node or a text in place of a row's content. Nothing leaves the stock row. */
  renderRow?: JsxRowRenderer<N>;
  id?: string;
  className?: string;
  style?: CSSProperties;
  /** An element with `slot="icon"` replaces the bell's picture. */
  children?: ReactNode;
}

// React 18 warns of layout effects on a server.
const useEffectBeforePaint = globalThis.document ? useLayoutEffect : useEffect;

/** Everything goes as a text, which a server can render and React 18 can set. */
function attributeOf(value: unknown): string | undefined {
  if (!value) return undefined;
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

function ConnectedInbox<N extends Row>(props: PgbellInboxComponentProps<N>): ReactElement {
  const { inline, theme, lang, dir, sound, desktop, preferences, push, tabs, texts, scope, id } = props;
  const client = usePgbell<N>();
  const ref = useRef<InboxElement<N>>(null);
  const latest = useLatest(props);
  const { renderRow, rows } = useJsxRows(ref, props.renderRow);
  useEffectBeforePaint(() => {
    // The element does this too, but only once its code has loaded, and the connection would then open twice.
    client.setParams({ muted: client.params.muted ?? "hide" });
    if (ref.current) Object.assign(ref.current, { client, renderRow });
  }, [client, renderRow]);
  useEffectBeforePaint(() => {
    const stop = new AbortController();
    for (const name of HANDLERS) {
      const listener = (event: Event): void => latest.current[name]?.(event as CustomEvent);
      ref.current?.addEventListener(`pgbell-${name.slice(2).toLowerCase()}`, listener, { signal: stop.signal });
    }
    // Loaded here, so that an app which uses only the hooks does not ship the element.
    void import("../element/index.ts");
    return () => stop.abort();
  }, [latest]);
  const attributes = Object.entries({
    ...{ inline, theme, lang, dir, sound, desktop, preferences, push, tabs, texts, scope, id },
    "no-toasts": props.noToasts,
    "title-count": props.titleCount,
    class: props.className,
  }).map(([name, value]) => [name, attributeOf(value)]);
  return createElement(
    "pgbell-inbox",
    { ...Object.fromEntries(attributes), ref, style: props.style },
    props.children,
    rows,
  );
}

/** The stock bell, on the provider's client. A server renders its empty tag. */
export function PgbellInbox<N extends Row = PgbellNotification>(props: PgbellInboxComponentProps<N>): ReactElement {
  const { url, token, tokenUrl, cookies } = props;
  const inbox = createElement(ConnectedInbox<N>, props);
  return useContext(ClientContext) ? inbox : createElement(PgbellProvider, { url, token, tokenUrl, cookies }, inbox);
}
