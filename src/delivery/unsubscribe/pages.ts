import type { FastifyReply } from "fastify";
import { escapeHtml } from "../../messages/text.ts";

const HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "cache-control": "no-store",
  "referrer-policy": "same-origin",
  "x-robots-tag": "noindex",
  "content-security-policy":
    "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'",
};

export interface Page {
  status?: number;
  heading: string;
  text: string;
  /** Each posts to the page's own URL, or else to its `query`. */
  buttons?: { label: string; query?: string }[];
}

/** A lone button with a `query` stands lower than the one that led to its page, where a double click would press it too. */
export function sendPage(reply: FastifyReply, { status = 200, heading, text, buttons = [] }: Page): FastifyReply {
  const forms = buttons.map(
    ({ label, query }) =>
      `<form method="post"${query ? ` action="?${escapeHtml(query)}"` : ""}><button name="List-Unsubscribe" value="One-Click">${escapeHtml(label)}</button></form>`,
  );
  return reply
    .code(status)
    .headers(HEADERS)
    .send(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${escapeHtml(heading)}</title>
<style>
:root{color-scheme:light dark}
body{max-width:28rem;margin:15vh auto;padding:0 1.5rem;font:1rem/1.55 system-ui,sans-serif;overflow-wrap:break-word}
button{padding:.75rem 1.75rem;border:0;border-radius:.5rem;background:#2f54d4;color:#fff;font:inherit;font-weight:600;cursor:pointer}
p+form[action]{margin-top:7rem}
form+form button{margin-top:.75rem;background:none;color:inherit;box-shadow:inset 0 0 0 1px}
</style>
<main><h1>${escapeHtml(heading)}</h1><p>${escapeHtml(text)}</p>${forms.join("")}</main>
</html>`);
}
