import type { Sql } from "../db/connect.ts";
import type { Message } from "../messages/channel.ts";
import type { InboxTexts } from "../messages/inbox-texts.ts";
import { dig } from "../messages/json.ts";
import { humanize } from "../messages/templates/wording.ts";
import { parseJson } from "../shared/json.ts";

/** Each row that is in an inbox now, oldest first, as a message of the channel `inbox` with the words that the bell shows. */
export async function readInboxes(sql: Sql, texts: InboxTexts): Promise<Message[]> {
  const rows = await sql<{ id: string; type: string; address: string; stored: string }[]>`
    select n.id, n.notifiable_type as type, n.notifiable_id::text as address, pgbell.render(n.*) as stored
    from public.notifications n where n.deliver_at is null order by n.created_at, n.id`;
  return Promise.all(
    rows.map(async ({ id, type, address, stored }) => {
      const recipient = { type, id: address };
      const [json = stored] = await texts.addTo([stored], recipient, undefined);
      const value = parseJson<Record<string, unknown>>(json);
      const word = (key: string): string | undefined =>
        [dig(value, "pgbell_text", key), dig(value, "data", key)].find(
          (text): text is string => typeof text === "string" && text !== "",
        );
      return {
        ...{ id, address, recipient, channel: "inbox", locale: "", options: {} },
        ...{ subject: word("title") ?? humanize(String(value.type)), text: word("body") ?? "", url: word("url") },
        notifications: [{ json, value }],
      };
    }),
  );
}
