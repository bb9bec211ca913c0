import { fromNodeHeaders } from "better-auth/node";
import type { Channel } from "pgbell";
import { createHandler, type Handler } from "pgbell/node";
import { auth } from "./auth";
import { notifications } from "./notifications";

/** Stands in for a mail provider until PGBELL_MAIL_FROM and that provider's settings are given. */
const printedMail: Channel = {
  name: "mail",
  async send({ address, subject, text }) {
    console.log(`\nMail to ${address}: ${subject}\n${text}\n`);
    return { status: "sent" };
  },
};

let started: Promise<Handler> | undefined;

/** Starts at the first request, since `next build` has no database. A start that fails is tried again. */
export function bell(): Promise<Handler> {
  started ??= createHandler({
    prefix: "/bell",
    background: false,
    notifications,
    channels: process.env.PGBELL_MAIL_FROM ? [] : [printedMail],
    identify: async ({ headers }) => {
      const session = await auth.api.getSession({ headers: fromNodeHeaders(headers) });
      return session && { notifiableId: session.user.id };
    },
  }).catch((error) => {
    started = undefined;
    throw error;
  });
  return started;
}
