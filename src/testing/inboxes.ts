import type { Sql } from "../db/connect.ts";
import type { Message } from "../messages/channel.ts";
import { parseJson } from "../shared/json.ts";

const textOf = (value: unknown): string => (typeof value === "string" ? value : "");

/** Each row that is in an inbox now, oldest first, as a message of the channel `inbox`. */
export async function readInboxes(sql: Sql): Promise<Message[]> {
  const rows = await sql<{ id: string; type: string; recipient: string; json: string }[]>`
    select n.id, n.notifiable_type as type, n.notifiable_id::text as recipient, pgbell.render(n.*) as json
    from public.notifications n where n.deliver_at is null order by n.created_at, n.id`;
  return rows.map(({ id, type, recipient, json }) => {
    const value = parseJson<{ data?: Record<string, unknown> | null }>(json);
    return {
      id,
      channel: "inbox",
      address: recipient,
      recipient: { type, id: recipient },
      locale: "",
      subject: textOf(value.data?.title),
      text: textOf(value.data?.body),
      url: textOf(value.data?.url) || undefined,
      options: {},
      notifications: [{ json, value }],
    };
  });
}
