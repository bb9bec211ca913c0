"use client";

import { useRouter } from "next/navigation";
import { PgbellInbox } from "pgbell/react";
import type { AppNotification } from "@/lib/notifications";

export function Inbox() {
  const router = useRouter();
  return <PgbellInbox<AppNotification> url="/bell" cookies onNotification={() => router.refresh()} />;
}
