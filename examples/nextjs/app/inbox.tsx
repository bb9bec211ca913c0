"use client";

import { useRouter } from "next/navigation";
import { PgbellInbox, PgbellProvider, useSubscription } from "pgbell/react";
import { type ReactNode, useEffect } from "react";
import type { AppNotification } from "@/lib/notifications";

/** One client for the bell and the follow buttons, which shows one workspace. */
export function Notifications({ workspace, children }: { workspace: string; children: ReactNode }) {
  return (
    <PgbellProvider url="/bell" cookies scope={{ workspace }}>
      {children}
    </PgbellProvider>
  );
}

export function Inbox() {
  const router = useRouter();
  return <PgbellInbox<AppNotification> preferences onNotification={() => router.refresh()} />;
}

export function Follow({ id, ownComments }: { id: number; ownComments: number }) {
  const { following, follow, unfollow, refresh } = useSubscription(`issue:${id}`);
  // A comment makes its author follow.
  useEffect(() => {
    if (ownComments > 0) refresh().catch(console.warn);
  }, [ownComments, refresh]);
  return (
    <button type="button" disabled={following === undefined} onClick={following ? unfollow : follow}>
      {following ? "Unfollow" : "Follow"}
    </button>
  );
}
