import { render } from "@react-email/components";
import { and, eq } from "drizzle-orm";
import { defineNotifications, type NotificationOf } from "pgbell/define";
import { z } from "zod";
import { Assigned } from "../emails/assigned";
import { db } from "./db";
import { issue, user } from "./schema";

const issuePath = (workspace: string | undefined, id: number) =>
  `/?${new URLSearchParams({ in: workspace ?? "" })}#issue-${id}`;

export const notifications = defineNotifications(
  {
    "issue.assigned": {
      label: "Assigned to you",
      data: z.object({ id: z.number(), title: z.string(), by: z.string() }),
      channels: {
        inbox: {
          render: ({ data, tenant }) => ({
            title: `${data.by} assigned you an issue`,
            body: data.title,
            url: issuePath(tenant?.id, data.id),
          }),
        },
        mail: {
          // Whoever opens the bell within this time gets no mail.
          delay: "30 seconds",
          skipIf: "seen",
          render: async ({ data, recipient, tenant, unsubscribeUrl }) => {
            const url = process.env.PGBELL_APP_URL + issuePath(tenant?.id, data.id);
            const mail = (
              <Assigned {...data} name={recipient.name ?? "there"} url={url} unsubscribeUrl={unsubscribeUrl} />
            );
            return { subject: `Assigned to you: ${data.title}`, html: await render(mail) };
          },
        },
      },
      actions: {
        done: {
          label: "Mark as done",
          style: "primary",
          run: ({ data, recipient }) =>
            db()
              .update(issue)
              .set({ done: true })
              .where(and(eq(issue.id, data.id), eq(issue.assigneeId, recipient.id))),
        },
      },
    },
    "issue.commented": {
      label: "Comments",
      data: z.object({ id: z.number(), title: z.string(), text: z.string() }),
      channels: {
        inbox: {
          render: ({ data, tenant }) => ({
            title: `Comments on ${data.title}`,
            body: data.text,
            url: issuePath(tenant?.id, data.id),
          }),
        },
        // The stock mail has the inbox's words, and a link that unfollows.
        mail: { delay: "30 seconds", skipIf: "seen" },
      },
    },
  },
  {
    recipient: async ({ id }) => {
      const [found] = await db().select().from(user).where(eq(user.id, id));
      return found && { name: found.name, addresses: { mail: found.email } };
    },
  },
);

export type AppNotification = NotificationOf<typeof notifications>;
