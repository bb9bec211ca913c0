import {
  type ComputedRef,
  computed,
  getCurrentInstance,
  type InjectionKey,
  inject,
  type MaybeRefOrGetter,
  onMounted,
  onScopeDispose,
  type Plugin,
  shallowRef,
  toValue,
  watch,
  watchEffect,
} from "vue";
import { PgbellError } from "../shared/errors.ts";
import type { InboxActions } from "./actions.ts";
import { createClient, type PgbellClient } from "./client.ts";
import { INITIAL_LIST_STATE } from "./list.ts";
import type { LiveQuery } from "./live-query.ts";
import type { Subscription } from "./subscription.ts";
import type { ClientOptions, Filter, InboxParams, ListState, PgbellNotification, Row, Selection } from "./types.ts";

export type Inbox<N extends Row> = InboxActions & { loadMore(): Promise<void> } & {
  [Key in keyof Required<ListState<N>>]: ComputedRef<ListState<N>[Key]>;
};

const CLIENT: InjectionKey<unknown> = Symbol("pgbell");

export interface PgbellOptions extends Omit<ClientOptions, "scope" | "locale"> {
  /** As a ref or a getter, it is followed. */
  scope?: MaybeRefOrGetter<InboxParams["scope"]>;
  locale?: MaybeRefOrGetter<InboxParams["locale"]>;
}

/** A copy, so that the client does not see a reactive object change before it is told. */
function copyOf<T>(source: MaybeRefOrGetter<T>): T {
  return JSON.parse(JSON.stringify([toValue(source)]))[0] ?? undefined;
}

function clientFollowing({ scope, locale, ...options }: PgbellOptions): PgbellClient {
  const client = createClient({ ...options, scope: copyOf(scope), locale: copyOf(locale) });
  if (!globalThis.document) return client;
  if (scope) watchEffect(() => client.setScope(copyOf(scope)));
  if (locale) watchEffect(() => client.setParams({ locale: copyOf(locale) }));
  return client;
}

/** For `app.use`: gives the app's composables one client, made from options or your own. */
export function createPgbell<N extends Row = PgbellNotification>(source: PgbellOptions | PgbellClient<N>): Plugin {
  return { install: (app) => app.provide(CLIENT, "subscribe" in source ? source : clientFollowing(source)) };
}

export function usePgbell<N extends Row = PgbellNotification>(): PgbellClient<N> {
  const client = inject(CLIENT, undefined);
  if (client) return client as PgbellClient<N>;
  throw new PgbellError("provider_missing", "A pgbell composable found no client.", {
    hint: "Call app.use(createPgbell({ url, tokenUrl })), and use the composable in setup().",
  });
}

/** A server never mounts, so it never connects, and hydration starts from the state that the server rendered. */
function whileMounted(subscribe: () => () => void): void {
  const client = usePgbell();
  let unsubscribe: (() => void) | undefined;
  const start = (): void => {
    // A sign-in may be what has mounted the component.
    void client.checkUser();
    unsubscribe = subscribe();
  };
  if (getCurrentInstance()) onMounted(start);
  else if (globalThis.document) start();
  onScopeDispose(() => unsubscribe?.());
}

/** What `read` gives of a store, and `initial` until the component is mounted. `choose` runs again when a ref that it uses changes. */
function useStore<Store extends { subscribe(listener: () => void): () => void }, T>(
  choose: () => Store,
  read: (store: Store) => T,
  initial: T,
): ComputedRef<T> {
  const value = shallowRef(initial);
  whileMounted(() =>
    watchEffect((onCleanup) => {
      const store = choose();
      const show = (): void => {
        value.value = read(store);
      };
      show();
      onCleanup(store.subscribe(show));
    }),
  );
  return computed(() => value.value);
}

export function useInbox<N extends Row = PgbellNotification>(filter: MaybeRefOrGetter<Filter<N>> = {}): Inbox<N> {
  const client = usePgbell<N>();
  const currentFilter = (): Filter<N> => copyOf(filter);
  const list = client.list(currentFilter());
  watch(currentFilter, list.setFilter);
  const state = useStore(
    () => list,
    (): ListState<N> => list.state,
    INITIAL_LIST_STATE,
  );
  const field = <Key extends keyof ListState<N>>(key: Key): ComputedRef<ListState<N>[Key]> =>
    computed(() => state.value[key]);
  return {
    ...client.actions,
    loadMore: list.loadMore,
    items: field("items"),
    unread: field("unread"),
    connection: field("connection"),
    transport: field("transport"),
    loading: field("loading"),
    loadingMore: field("loadingMore"),
    hasMore: field("hasMore"),
    error: field("error"),
  };
}

export function useUnreadCount(): ComputedRef<number> {
  const client = usePgbell();
  return useStore(
    () => client,
    () => client.state.unread,
    0,
  );
}

function useLiveQuery<T>(create: () => LiveQuery<T>): ComputedRef<T | undefined> {
  return useStore(create, (query) => query.state.value, undefined);
}

/** The live unread count of each selection, such as each tab's. Undefined until the first answer. */
export function useUnreadCounts<N extends Row = PgbellNotification>(
  selections: MaybeRefOrGetter<readonly Selection<N>[]>,
): ComputedRef<number[] | undefined> {
  const client = usePgbell<N>();
  return useLiveQuery(() => client.unreadCounts(copyOf(selections)));
}

/** The rows that the user has snoozed. Undefined until the first answer. */
export function useSnoozed<N extends Row = PgbellNotification>(): ComputedRef<N[] | undefined> {
  const client = usePgbell<N>();
  return useLiveQuery(() => client.snoozed());
}

/** Whether the user follows a topic, for your own button. */
export function useSubscription(
  topic: MaybeRefOrGetter<string>,
): Omit<Subscription, "subscribe" | "following"> & { following: ComputedRef<boolean | undefined> } {
  const client = usePgbell();
  const current = (): Subscription => client.subscription(toValue(topic));
  return {
    following: useStore(current, ({ following }) => following, undefined),
    follow: () => current().follow(),
    unfollow: () => current().unfollow(),
    refresh: () => current().refresh(),
  };
}

/** Calls `listener` once for each new row; never for a replay. */
export function useOnNotification<N extends Row = PgbellNotification>(listener: (notification: N) => void): void {
  const client = usePgbell<N>();
  whileMounted(() => client.onNotification(listener));
}
