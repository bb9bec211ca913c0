import type { FastifyInstance, FastifyReply } from "fastify";
import { readBodiesWith } from "../../http/body.ts";
import { FROM_ANY_ORIGIN } from "../../http/origins.ts";
import { dig, textOf } from "../../messages/json.ts";
import { humanize } from "../../messages/templates/wording.ts";
import { escapeHtml } from "../../messages/text.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import type { UnsubscribeLinks, Unsubscription } from "./links.ts";

const MAX_BODY_BYTES = 16 * 1024;
const HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "cache-control": "no-store",
  "referrer-policy": "same-origin",
  "x-robots-tag": "noindex",
  "content-security-policy":
    "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'",
};
const FORM = '<form method="post"><button name="List-Unsubscribe" value="One-Click">Unsubscribe</button></form>';

function sendPage(reply: FastifyReply, status: number, heading: string, text: string, form = ""): FastifyReply {
  return reply
    .code(status)
    .headers(HEADERS)
    .send(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${heading}</title>
<style>
:root{color-scheme:light dark}
body{max-width:28rem;margin:15vh auto;padding:0 1.5rem;font:1rem/1.55 system-ui,sans-serif;overflow-wrap:break-word}
button{padding:.75rem 1.75rem;border:0;border-radius:.5rem;background:#2f54d4;color:#fff;font:inherit;font-weight:600;cursor:pointer}
</style>
<main><h1>${heading}</h1><p>${escapeHtml(text)}</p>${form}</main>
</html>`);
}

/** GET only asks, since mail scanners follow links. POST acts, as RFC 8058 has mail providers do it. */
export async function registerUnsubscribe(
  app: FastifyInstance,
  { db }: Runtime,
  links: UnsubscribeLinks,
): Promise<void> {
  /** The link's types in words, apart by whether a rule has locked them since the message was sent. */
  async function describe({ recipient, types, channel }: Unsubscription): Promise<{ mutable: string; locked: string }> {
    if (types.includes("*"))
      return { mutable: `notifications by ${channel}, except those that everyone gets`, locked: "" };
    const rules = await db.sqlFor(recipient)<{ type: string; label: string | null; locked: boolean }[]>`
      select r.type, r.label, r.locked from unnest(${[...types]}::text[]) t, pgbell.rule_for(t, ${channel}) r`;
    const list = (isLocked: boolean): string => {
      const names = rules
        .filter(({ locked }) => locked === isLocked)
        .map(({ type, label }) => `“${label ?? humanize(type)}”`);
      return names.length > 0 ? `${names.join(", ")} by ${channel}` : "";
    };
    return { mutable: list(false), locked: list(true) };
  }

  await app.register(async (scope) => {
    // The body, a form or multipart, says nothing that the link does not.
    readBodiesWith(scope, () => ({}), MAX_BODY_BYTES);
    scope.route({
      method: ["GET", "POST"],
      url: "/unsubscribe",
      config: FROM_ANY_ORIGIN,
      schema: { summary: "The signed link in a message: GET asks, and POST unsubscribes" },
      async handler(request, reply) {
        const link = await links.read(textOf(dig(request.query, "token")));
        if (!link) return sendPage(reply, 400, "This link is not valid", "Copy the whole link from the message.");
        const { mutable, locked } = await describe(link);
        const stays = locked && `Everyone gets ${locked}.`;
        if (!mutable) return sendPage(reply, request.method === "POST" ? 409 : 200, "This cannot be turned off", stays);
        const text = `You will no longer get ${mutable}. ${stays}`.trim();
        if (request.method !== "POST") return sendPage(reply, 200, "Unsubscribe?", text, FORM);
        const { recipient, channel, types } = link;
        await db.sqlFor(
          recipient,
        )`select pgbell.mute_by_link(${recipient.type}, ${recipient.id}, ${channel}, ${[...types]}::text[])`;
        return sendPage(reply, 200, "You are unsubscribed", text);
      },
    });
  });
}
