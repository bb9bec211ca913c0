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

export function useInbox<N extends Row = PgbellNotification>(filter: MaybeRefOrGetter<Filter<N>> = {}): Inbox<N> {
  const client = usePgbell<N>();
  const currentFilter = (): Filter<N> => copyOf(filter);
  const list = client.list(currentFilter());
  const state = shallowRef<ListState<N>>(INITIAL_LIST_STATE);
  watch(currentFilter, list.setFilter);
  whileMounted(() => {
    state.value = list.state;
    return list.subscribe((next) => {
      state.value = next;
    });
  });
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
  const count = shallowRef(0);
  whileMounted(() => {
    count.value = client.state.unread;
    return client.subscribe(({ unread }) => {
      count.value = unread;
    });
  });
  return computed(() => count.value);
}

function useLiveQuery<T>(create: () => LiveQuery<T>): ComputedRef<T | undefined> {
  const value = shallowRef<T>();
  whileMounted(() =>
    watchEffect((onCleanup) => {
      value.value = undefined;
      const stop = create().subscribe((state) => {
        value.value = state.value;
      });
      onCleanup(stop);
    }),
  );
  return computed(() => value.value);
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
  const following = shallowRef<boolean>();
  whileMounted(() =>
    watchEffect((onCleanup) => {
      following.value = current().following;
      const stop = current().subscribe((next) => {
        following.value = next;
      });
      onCleanup(stop);
    }),
  );
  return {
    following: computed(() => following.value),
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
