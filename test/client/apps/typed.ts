// Only compiled, against the built package.
import { createClient, type PgbellNotification } from "pgbell/client";
import type { PgbellInbox } from "pgbell/element";
import { useInbox } from "pgbell/react";

type Mine = PgbellNotification<{ paid: { amount: number }; comment: { author: string } }, { org_id: number }>;

const client = createClient<Mine>({ url: "https://bell.example.com", token: async () => "jwt" });

client.onNotification((row) => {
  if (row.type === "paid") row.data.amount.toFixed(row.org_id);
  // @ts-expect-error: only a comment has an author
  if (row.type === "paid") row.data.author;
});
client.list({ type: "comment", where: { org_id: 7, "data.author": "Ada" } });
// @ts-expect-error: there is no such type
client.list({ type: "unpaid" });
// @ts-expect-error: there is no such column
client.list({ where: { team_id: 7 } });

export const organisations: number[] = useInbox<Mine>().items.map((row) => row.org_id);
export const inbox: PgbellInbox = document.createElement("pgbell-inbox");
inbox.texts = { title: "Inbox", "channel.pager": "Pager" };
inbox.addEventListener("pgbell-click", (event) => event.detail.url?.length);
