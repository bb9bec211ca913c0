import type { FastifyRequest } from "fastify";
import { PgbellError } from "../errors.ts";

const LOOPBACK_ADDRESS = /^(::1|(::ffff:)?127(\.\d+){3})$/;
const LOOPBACK_HOST = /^(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/i;
const PROXY_HEADERS = ["forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip"];

function refusal(cause: string): PgbellError {
  return new PgbellError("playground_forbidden", `The playground refuses ${cause}.`, {
    hint: "Open it as http://localhost:<port>/ on the machine that runs pgbell dev.",
    status: 403,
  });
}

/** The playground runs any SQL and hands out tokens, so only its own page, on this machine, may call it. */
export function refuseOutsiders({ socket, headers, method }: FastifyRequest): void {
  if (!LOOPBACK_ADDRESS.test(socket.remoteAddress ?? "")) throw refusal("other machines");
  if (PROXY_HEADERS.some((name) => name in headers)) throw refusal("requests through a proxy or tunnel");
  // Another site can point its own name at 127.0.0.1, and is then the same origin to the browser.
  if (!LOOPBACK_HOST.test(headers.host ?? "")) throw refusal("other host names");
  const foreignOrigin = headers.origin !== undefined && headers.origin !== `http://${headers.host}`;
  const foreignSite = ["cross-site", "same-site"].includes(String(headers["sec-fetch-site"]));
  const followedLink = method === "GET" && headers["sec-fetch-dest"] === "document";
  if (foreignOrigin || (foreignSite && !followedLink)) throw refusal("other origins");
}
