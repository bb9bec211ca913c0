import type { FastifyInstance } from "fastify";
import { readSetting } from "../config/setting.ts";
import { parseJsonBody, readBodiesWith } from "../http/body.ts";
import { parseMailbox } from "../messages/mailbox.ts";
import { type Runtime, requireDatabase } from "../runtime/runtime.ts";
import { PgbellError } from "../shared/errors.ts";
import { MAIL_PROVIDERS } from "../side-channels/mail.ts";
import { mailboxSpellings } from "./queue/addresses.ts";

/** A report may quote the mail. */
const MAX_BODY_BYTES = 1024 * 1024;

/** Short, and storable in a database of any encoding. */
function storable(text: string): string {
  return text.slice(0, 500).replace(/[^ -~]+/g, " ");
}

/** A route for each mail provider whose webhook has its secret set. */
export async function registerBounces(app: FastifyInstance, runtime: Runtime): Promise<void> {
  await app.register(async (routes) => {
    // A signature is of the bytes as they came.
    readBodiesWith(routes, (body) => body);
    for (const { name, bounces } of MAIL_PROVIDERS) {
      const secret = bounces && readSetting(runtime.env, bounces.secret);
      if (!bounces || !secret) continue;
      const schema = { summary: `Takes ${name}'s reports of bounces and complaints` };
      routes.post(`/api/bounces/${name}`, { schema, bodyLimit: MAX_BODY_BYTES }, async (request) => {
        const body = Buffer.isBuffer(request.body) ? request.body : Buffer.alloc(0);
        if (!bounces.isAuthentic(secret, request.headers, body)) {
          // Not 403, after which Postmark would not try again once the password is corrected.
          throw new PgbellError(
            "webhook_unauthorized",
            "The request's signature or password is missing, wrong or stale.",
            {
              hint: `Check ${bounces.secret.name}, and this machine's clock.`,
              status: 401,
            },
          );
        }
        const bounce = bounces.read(parseJsonBody(body.toString()));
        const mailbox = bounce && parseMailbox(bounce.mailbox)?.address;
        if (!bounce || !mailbox) return {};
        requireDatabase(runtime);
        await runtime.db.sqlFor("bounces")`
          select pgbell.record_bounce(${mailboxSpellings(mailbox)}::text[], ${storable(bounce.providerId)}, ${storable(bounce.reason)})`;
        return {};
      });
    }
  });
}
