import { lookup } from "node:dns/promises";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { urlToHttpOptions } from "node:url";
import type { HttpRequest, HttpResponse } from "../../messages/channel.ts";
import { PgbellError } from "../../shared/errors.ts";
import { parseObject } from "../../shared/json.ts";
import { type AddressPolicy, checkedLookup, checkUrl, type Resolver } from "./guard.ts";
import { isPublicAddress } from "./ranges.ts";

const DEFAULT_MAX_BYTES = 64 * 1024;
const MAX_REDIRECTS = 3;
/** Below the 5 s after which many servers drop an idle connection, so that a request does not race that. */
const IDLE_SOCKET_MS = 4_000;

interface OutboundOptions {
  /** Which IP addresses an untrusted URL may reach; public ones by default. */
  allows?: AddressPolicy;
  resolve?: Resolver;
}

interface Outbound {
  request(request: HttpRequest, signal: AbortSignal): Promise<HttpResponse>;
  close(): void;
}

interface Pool {
  allows: AddressPolicy;
  http: http.Agent;
  https: https.Agent;
}

function createPool(resolve: Resolver, allows: AddressPolicy): Pool {
  const options = { keepAlive: true, timeout: IDLE_SOCKET_MS, lookup: checkedLookup(resolve, allows) };
  return { allows, http: new http.Agent(options), https: new https.Agent(options) };
}

function encodeBody({ json, form, body }: HttpRequest): { body?: HttpRequest["body"]; type?: string } {
  if (json !== undefined) return { body: JSON.stringify(json), type: "application/json; charset=utf-8" };
  if (form) return { body: new URLSearchParams(form).toString(), type: "application/x-www-form-urlencoded" };
  return { body };
}

function headersOf(request: HttpRequest, type: string | undefined): Record<string, string> {
  const headers: Record<string, string> = { "user-agent": "pgbell" };
  if (type) headers["content-type"] = type;
  for (const [name, value] of Object.entries(request.headers ?? {})) {
    try {
      http.validateHeaderName(name);
      http.validateHeaderValue(name, value);
    } catch {
      throw new PgbellError("header_invalid", `The header "${name}" holds a character that HTTP forbids.`, {
        hint: "Keep its name and value to printable ASCII.",
      });
    }
    headers[name.toLowerCase()] = value;
  }
  return headers;
}

class Answer implements HttpResponse {
  readonly status: number;
  readonly headers: Record<string, string> = {};
  readonly body: Buffer;
  readonly truncated: boolean;

  constructor({ statusCode = 0, headers }: IncomingMessage, body: Buffer, truncated: boolean) {
    this.status = statusCode;
    for (const name in headers) this.headers[name] = String(headers[name]);
    this.body = body;
    this.truncated = truncated;
  }

  get text(): string {
    return this.body.toString();
  }

  get json(): HttpResponse["json"] {
    return parseObject(this.text) ?? {};
  }
}

function readResponse(response: IncomingMessage, maxBytes: number): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const finish = (): void =>
      resolve(new Answer(response, Buffer.concat(chunks, Math.min(size, maxBytes)), size > maxBytes));
    response.on("error", reject).on("end", finish);
    response.on("data", (chunk: Buffer) => {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= maxBytes) return;
      finish();
      response.destroy();
    });
  });
}

function exchange(url: URL, request: HttpRequest, pool: Pool, signal: AbortSignal): Promise<HttpResponse> {
  signal.throwIfAborted();
  const { body, type } = encodeBody(request);
  const [client, agent] = url.protocol === "https:" ? [https, pool.https] : [http, pool.http];
  // Node copies the options several times, which costs far more for those that it derives from a URL.
  const { hostname, port, path, auth } = urlToHttpOptions(url);
  const options = {
    hostname,
    port,
    path,
    auth,
    method: request.method ?? "POST",
    headers: headersOf(request, type),
    agent,
  };
  return new Promise((resolve, reject) => {
    const outgoing = client.request(options);
    // The option `signal` would do this too, at many times the cost.
    const abort = (): void => {
      reject(signal.reason);
      outgoing.destroy();
    };
    signal.addEventListener("abort", abort);
    outgoing.on("error", reject).on("close", () => {
      signal.removeEventListener("abort", abort);
      if (outgoing.listenerCount("response")) reject(new Error("The server hung up."));
    });
    outgoing.once("response", (response) =>
      readResponse(response, request.maxBytes ?? DEFAULT_MAX_BYTES).then(resolve, reject),
    );
    outgoing.end(body);
  });
}

async function follow(request: HttpRequest, pool: Pool, signal: AbortSignal): Promise<HttpResponse> {
  const first = checkUrl(request.url, pool.allows);
  let url = first;
  for (let redirects = 0; ; redirects++) {
    // Headers may hold credentials, which are for the first origin alone.
    const sent = url === first || url.origin === first.origin ? request : { ...request, headers: {} };
    const response = await exchange(url, sent, pool, signal);
    const location = response.status >= 300 && response.status < 400 ? response.headers.location : undefined;
    if (request.method !== "GET" || !location || redirects === MAX_REDIRECTS) return response;
    url = checkUrl(location, pool.allows, url);
  }
}

export function createOutbound({
  allows = isPublicAddress,
  resolve = (hostname) => lookup(hostname, { all: true }),
}: OutboundOptions = {}): Outbound {
  // Apart, or a guarded request could reuse a socket that a trusted one opened.
  const guarded = createPool(resolve, allows);
  const trusted = createPool(resolve, () => true);
  return {
    request: (request, signal) => follow(request, request.trusted ? trusted : guarded, signal),
    close() {
      for (const agent of [guarded.http, guarded.https, trusted.http, trusted.https]) agent.destroy();
    },
  };
}
