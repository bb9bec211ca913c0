import {
  createContext,
  createElement,
  type ReactElement,
  type ReactNode,
  useContext,
  useEffect,
  useMemo,
  useRef,
} from "react";
import { PgbellError } from "../../shared/errors.ts";
import { createClient, type PgbellClient } from "../client.ts";
import { recipientOf } from "../tokens.ts";
import type { ClientOptions, InboxParams, PgbellNotification, Row } from "../types.ts";

export interface PgbellProviderProps<N extends Row> extends ClientOptions {
  /** A client of your own, in place of the options. */
  client?: PgbellClient<N>;
  children?: ReactNode;
}

export const ClientContext = createContext<unknown>(undefined);

export function useLatest<T>(value: T): { readonly current: T } {
  const ref = useRef(value);
  useEffect(() => {
    ref.current = value;
  });
  return ref;
}

/** A prop that was never given does not reset the client's parameter, which the app or the element may have set. */
function useParam<N extends Row>(client: PgbellClient<N>, name: keyof InboxParams, value: unknown): void {
  const wasGiven = useRef(false);
  useEffect(() => {
    wasGiven.current ||= value !== undefined;
    if (wasGiven.current) client.setParams({ [name]: value });
  }, [client, JSON.stringify(value)]);
}

/** Gives the hooks below it one client. An inline `token` function or `scope` may change at every render at no cost. */
export function PgbellProvider<N extends Row = PgbellNotification>({
  client,
  children,
  ...options
}: PgbellProviderProps<N>): ReactElement {
  const { url, token, tokenUrl } = options;
  const latestToken = useLatest(token);
  const user = typeof token === "string" ? recipientOf(token) : typeof token;
  // Only another server or another user calls for another client.
  const shared = useMemo(() => {
    const fetchToken = (): string | null | Promise<string | null> =>
      typeof latestToken.current === "function" ? latestToken.current() : null;
    return client ?? createClient<N>({ ...options, token: typeof token === "function" ? fetchToken : token });
  }, [client, url, tokenUrl, user]);
  useEffect(() => {
    if (!client && typeof token === "string" && token) shared.setToken(token);
  }, [client, shared, token]);
  useParam(shared, "scope", options.scope);
  useParam(shared, "muted", options.muted);
  useParam(shared, "locale", options.locale);
  return createElement(ClientContext.Provider, { value: shared }, children);
}

/** The client, for a component that shows its inbox: a sign-in may be what has mounted it. */
export function useCheckedClient<N extends Row>(): PgbellClient<N> {
  const client = usePgbell<N>();
  useEffect(() => void client.checkUser(), [client]);
  return client;
}

export function usePgbell<N extends Row = PgbellNotification>(): PgbellClient<N> {
  const client = useContext(ClientContext);
  if (client) return client as PgbellClient<N>;
  throw new PgbellError("provider_missing", "A pgbell hook was used outside <PgbellProvider>.", {
    hint: "Wrap the app in <PgbellProvider url=… tokenUrl=…>.",
  });
}
