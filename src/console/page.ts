import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { serveAsset } from "../http/assets.ts";

const NOTHING = "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:";
const PAGE_POLICY = `${NOTHING}; script-src 'self'; style-src 'self'; connect-src 'self'; frame-src 'self'; frame-ancestors 'none'`;
/** Mail is styled inline, which the page itself must not allow. */
const MAIL_POLICY = `${NOTHING}; style-src 'unsafe-inline'; frame-ancestors 'self'; sandbox allow-same-origin`;

const hasTrailingSlash = (request: FastifyRequest): boolean => /^[^?]*\/console\/(\?|$)/.test(request.url);

/** The page names its files relative to /console, so that it works under any prefix, even one that a proxy strips. */
const dropTrailingSlash = (reply: FastifyReply): FastifyReply => reply.redirect("../console");

/** Serves the page and its files, which hold no data, and sets the headers of everything else in `app`. */
export function declarePage(app: FastifyInstance): void {
  app.addHook("onRequest", async (_request, reply) => {
    reply.removeHeader("access-control-allow-origin").removeHeader("access-control-allow-credentials");
    reply.headers({
      "content-security-policy": PAGE_POLICY,
      "cross-origin-opener-policy": "same-origin",
      "cross-origin-resource-policy": "same-origin",
      "referrer-policy": "same-origin",
      "x-content-type-options": "nosniff",
    });
  });

  const servePage = serveAsset("console.html");
  // Which of these two gets /console/ depends on the host application's `ignoreTrailingSlash`.
  app.get("/console", (request, reply) =>
    hasTrailingSlash(request) ? dropTrailingSlash(reply) : servePage(request, reply),
  );
  app.get("/console/*", (request, reply) =>
    hasTrailingSlash(request) ? dropTrailingSlash(reply) : reply.callNotFound(),
  );
  app.get("/console/console.js", serveAsset("console.js"));
  app.get("/console/console.css", serveAsset("console.css"));
  app.get("/console/mail-frame", (_request, reply) =>
    reply.header("content-security-policy", MAIL_POLICY).type("text/html; charset=utf-8").send("<!doctype html>"),
  );
}
