// Only compiled, against the built package.
import { type } from "arktype";
import { drizzle } from "drizzle-orm/postgres-js";
import type { Kysely } from "kysely";
import { createClient } from "pgbell/client";
import { defineNotifications, type NotificationOf, type RenderContext } from "pgbell/define";
import { createHandler } from "pgbell/node";
import { PgbellInbox, useInbox } from "pgbell/react";
import { startTestBell } from "pgbell/testing";
import { useInbox as useVueInbox } from "pgbell/vue";
import postgres from "postgres";
import * as v from "valibot";
import { z } from "zod";

const apart = ({ data }: RenderContext<{ key: string }>) => ({ text: data.key });

const notifications = defineNotifications(
  {
    assigned: {
      label: "Assigned",
      data: z.object({ key: z.string(), due: z.coerce.date(), size: z.number().default(1) }),
      channels: {
        inbox: {
          render: ({ data, recipient }) => ({
            title: `${recipient.name} ${data.due.getDay()} ${data.count?.toFixed()}`,
          }),
        },
        mail: {
          delay: "10 minutes",
          skipIf: "seen",
          render: async ({ data, unsubscribeUrl }) => ({ subject: data.size.toFixed(), html: unsubscribeUrl }),
          renderDigest: ({ notifications }) => ({ text: notifications.map(({ data }) => data.key).join() }),
        },
        sms: { render: apart },
        slack: {},
        pager: { render: ({ data }) => ({ text: data.key.trim() }) },
      },
      actions: {
        take: { label: "Take", style: "primary", run: async ({ data, recipient }) => data.key + recipient.id },
      },
    },
    paid: {
      data: v.object({ cents: v.number() }),
      channels: { inbox: { render: ({ data }) => ({ title: data.cents.toFixed() }) } },
    },
    joined: { data: type({ team: "string" }) },
    plain: { channels: { inbox: { render: ({ data }) => ({ title: data.title ?? "" }) } } },
  },
  {
    recipient: async ({ id }) =>
      id ? { name: id, addresses: { mail: "a@example.com", sms: ["1"], slack: null } } : undefined,
  },
);

const data = z.object({ key: z.string() });
// @ts-expect-error: the data has no such key
defineNotifications({ t: { data, channels: { mail: { render: ({ data }) => ({ text: data.other }) } } } });
// @ts-expect-error: the inbox needs a title
defineNotifications({ t: { data, channels: { inbox: { render: () => ({ body: "b" }) } } } });
// @ts-expect-error: HTML is a text
defineNotifications({ t: { data, channels: { mail: { render: () => ({ html: <p /> }) } } } });
// @ts-expect-error: there is no such rule
defineNotifications({ t: { data, channels: { mail: { dealy: "1 hour" } } } });
// @ts-expect-error: there is no such value
defineNotifications({ t: { data, channels: { mail: { skipIf: "opened" } } } });
// @ts-expect-error: the inbox has no delay
defineNotifications({ t: { data, channels: { inbox: { delay: "1 hour" } } } });
// @ts-expect-error: that is no schema
defineNotifications({ t: { data: { key: "string" } } });

const sql = postgres();
declare const kysely: Kysely<{ users: { id: number } }>;
export const written: number = await notifications.send(sql, "assigned", {
  to: 1,
  data: { key: "k", due: "2030", actor: { name: "Ada" } },
});
await sql.begin((tx) =>
  notifications.send(tx, "paid", { to: [1, "2"], data: { cents: 1 }, group: true, dedupeKey: "k" }),
);
await drizzle(sql).transaction((tx) => notifications.send(tx, "joined", { topic: "t", data: { team: "a" } }));
await notifications.send(kysely, "plain", { to: 1 });
await notifications.follow(kysely, "t", [1]);
// @ts-expect-error: there is no such type
await notifications.send(sql, "unpaid", { to: 1, data: { cents: 1 } });
// @ts-expect-error: that is another type's data
await notifications.send(sql, "paid", { to: 1, data: { team: "a" } });
// @ts-expect-error: a key too many
await notifications.send(sql, "paid", { to: 1, data: { cents: 1, euros: 1 } });
// @ts-expect-error: the data is missing
await notifications.send(sql, "paid", { to: 1 });
// @ts-expect-error: nobody gets it
await notifications.send(sql, "plain", {});
// @ts-expect-error: either to or topic
await notifications.send(sql, "plain", { to: 1, topic: "t" });
// @ts-expect-error: that is no client
await notifications.send({}, "plain", { to: 1 });

type Mine = NotificationOf<typeof notifications>;
createClient<Mine>({ token: "t" }).onNotification((row) => {
  if (row.type === "assigned") row.data.due.startsWith(row.data.actor_count?.toFixed() ?? row.pgbell_text?.url ?? "");
  // @ts-expect-error: only a payment has cents
  if (row.type === "joined") row.data.cents;
});
export const cents = useInbox<Mine>().items.map((row) => row.type === "paid" && row.data.cents.toFixed());
export const teams = useVueInbox<Mine>().items.value.map((row) => row.type === "joined" && row.data.team.trim());
// @ts-expect-error: there is no such type
useInbox<Mine>({ type: "unpaid" });
// @ts-expect-error: there is no such type
useVueInbox<Mine>({ type: "unpaid" });
export const inbox = <PgbellInbox<Mine> renderRow={(row) => (row.type === "paid" ? <b>{row.data.cents}</b> : null)} />;

const bell = await startTestBell({ notifications, migrate: async (url) => url.length });
await bell.assertSentTo(1, { type: "paid", channel: "inbox" });
// @ts-expect-error: there is no such type
await bell.assertSentTo(1, { type: "unpaid" });
await (await startTestBell()).assertSentTo(1, { type: "any" });

const handler = await createHandler({ notifications, background: false });
export const GET: (request: Request) => Promise<Response> = handler.fetch;
export const drained: { sent: number; remaining: number } = await handler.drain({ seconds: 5 });
