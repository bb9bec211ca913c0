import { useEffect, useMemo, useSyncExternalStore } from "react";
import type { InboxActions } from "../actions.ts";
import { queryOf } from "../api.ts";
import { INITIAL_LIST_STATE } from "../list.ts";
import type { LiveQuery } from "../live-query.ts";
import type { Subscription } from "../subscription.ts";
import type { Filter, ListState, PgbellNotification, Row, Selection } from "../types.ts";
import { useCheckedClient, useLatest } from "./provider.ts";

export interface Inbox<N extends Row> extends ListState<N>, InboxActions {
  loadMore(): Promise<void>;
}

export function useInbox<N extends Row = PgbellNotification>(filter: Filter<N> = {}): Inbox<N> {
  const client = useCheckedClient<N>();
  // An inline filter is a new object at every render.
  const list = useMemo(() => client.list(filter), [client, queryOf(filter as Filter)]);
  const state = useSyncExternalStore<ListState<N>>(
    list.subscribe,
    () => list.state,
    () => INITIAL_LIST_STATE,
  );
  return useMemo(() => ({ ...state, ...client.actions, loadMore: list.loadMore }), [state, client, list]);
}

export function useUnreadCount(): number {
  const client = useCheckedClient();
  return useSyncExternalStore(
    client.subscribe,
    () => client.state.unread,
    () => 0,
  );
}

function useLiveQuery<T>(query: LiveQuery<T>): T | undefined {
  return useSyncExternalStore(
    query.subscribe,
    () => query.state.value,
    () => undefined,
  );
}

/** The live unread count of each selection, such as each tab's. Undefined until the first answer. */
export function useUnreadCounts<N extends Row = PgbellNotification>(
  selections: readonly Selection<N>[],
): number[] | undefined {
  const client = useCheckedClient<N>();
  return useLiveQuery(useMemo(() => client.unreadCounts(selections), [client, JSON.stringify(selections)]));
}

/** The rows that the user has snoozed. Undefined until the first answer. */
export function useSnoozed<N extends Row = PgbellNotification>(): N[] | undefined {
  const client = useCheckedClient<N>();
  return useLiveQuery(useMemo(() => client.snoozed(), [client]));
}

/** Whether the user follows a topic, for your own button. */
export function useSubscription(topic: string): Omit<Subscription, "subscribe"> {
  const subscription = useCheckedClient().subscription(topic);
  const { subscribe, follow, unfollow, refresh } = subscription;
  const following = useSyncExternalStore(
    subscribe,
    () => subscription.following,
    () => undefined,
  );
  return { following, follow, unfollow, refresh };
}

/** Calls the latest `listener` once for each new row; never for a replay. */
export function useOnNotification<N extends Row = PgbellNotification>(listener: (notification: N) => void): void {
  const client = useCheckedClient<N>();
  const latest = useLatest(listener);
  useEffect(() => client.onNotification((row) => latest.current(row)), [client, latest]);
}
