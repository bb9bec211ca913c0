import { render } from "@react-email/components";
import { and, eq } from "drizzle-orm";
import { defineNotifications, type NotificationOf } from "pgbell/define";
import { z } from "zod";
import { Assigned } from "../emails/assigned";
import { db } from "./db";
import { issue, user } from "./schema";

export const notifications = defineNotifications(
  {
    "issue.assigned": {
      label: "Assigned to you",
      data: z.object({ id: z.number(), title: z.string(), by: z.string() }),
      channels: {
        inbox: {
          render: ({ data }) => ({
            title: `${data.by} assigned you an issue`,
            body: data.title,
            url: `/#issue-${data.id}`,
          }),
        },
        mail: {
          // Whoever opens the bell within this time gets no mail.
          delay: "30 seconds",
          skipIf: "seen",
          render: async ({ data, recipient, unsubscribeUrl }) => {
            const url = `${process.env.PGBELL_APP_URL}/#issue-${data.id}`;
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
  },
  {
    recipient: async ({ id }) => {
      const [found] = await db().select().from(user).where(eq(user.id, id));
      return found && { name: found.name, addresses: { mail: found.email } };
    },
  },
);

export type AppNotification = NotificationOf<typeof notifications>;
