// Answers a web Request by real HTTP over a connection in memory, so that streams, limits and aborts work as on a socket.
import { type IncomingMessage, type Server, request as sendRequest } from "node:http";
import { Duplex, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { TRANSPORTS_HEADER } from "../shared/claims.ts";

/** These tell of one connection. The host compresses answers, and may have changed the request's length. */
const HOP_HEADERS = ["connection", "keep-alive", "upgrade", "expect", "transfer-encoding"];
const NOT_PASSED_IN = [...HOP_HEADERS, "accept-encoding", "content-length"];

/** The client's and the server's end of a connection. Each waits while the other does not read, and ends with it. */
function createConnection(): [Duplex, Duplex] {
  const waitingWrites = new Map<number, () => void>();
  const createEnd = (own: 0 | 1, other: 0 | 1): Duplex =>
    new Duplex({
      read() {
        const done = waitingWrites.get(own);
        waitingWrites.delete(own);
        done?.();
      },
      write(chunk: Buffer, _encoding, done) {
        if (ends[other].destroyed || ends[other].push(chunk)) done();
        else waitingWrites.set(other, done);
      },
      final(done) {
        ends[other].push(null);
        done();
      },
      destroy(error, done) {
        // The client may still read what the server has written.
        if (other === 0) ends[other].push(null);
        else ends[other].destroy();
        done(error);
      },
    });
  const ends: [Duplex, Duplex] = [createEnd(0, 1), createEnd(1, 0)];
  return ends;
}

function toResponse(answer: IncomingMessage, method: string): Response {
  const { statusCode: status = 500, headersDistinct } = answer;
  const headers = new Headers({ [TRANSPORTS_HEADER]: "sse, poll" });
  for (const [name, values = []] of Object.entries(headersDistinct)) {
    if (!HOP_HEADERS.includes(name)) for (const value of values) headers.append(name, value);
  }
  if (headers.has("access-control-allow-origin")) headers.append("access-control-expose-headers", TRANSPORTS_HEADER);
  if (method === "HEAD" || status === 204 || status === 304) {
    answer.resume();
    return new Response(null, { status, headers });
  }
  const chunks = answer[Symbol.asyncIterator]();
  const body = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void answer.destroy(),
  });
  return new Response(body, { status, headers });
}

export async function answerFetch(server: Server, request: Request): Promise<Response> {
  const { method, body, signal } = request;
  const { protocol, host, pathname, search } = new URL(request.url);
  const passed = [...request.headers].filter(([name]) => !NOT_PASSED_IN.includes(name));
  const [client, socket] = createConnection();
  // A Request has no address. This one is no loopback, so nothing that trusts the local machine trusts it.
  server.emit("connection", Object.assign(socket, { remoteAddress: "0.0.0.0", encrypted: protocol === "https:" }));
  const outgoing = sendRequest({
    ...{ method, signal, path: pathname + search, createConnection: () => client },
    headers: { host, ...Object.fromEntries(passed) },
  });
  const answered = new Promise<IncomingMessage>((resolve, reject) =>
    outgoing.on("response", resolve).on("error", reject),
  );
  // Some hosts give every request a body, so its first chunk decides whether it has one.
  async function* announce(chunks: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    for await (const chunk of chunks) {
      if (chunk.length === 0) continue;
      if (!outgoing.headersSent) outgoing.setHeader("transfer-encoding", "chunked");
      yield chunk;
    }
  }
  // A failure destroys `outgoing`, and so rejects the answer if it has not come yet.
  pipeline(Readable.from(body ?? []), announce, outgoing).catch(() => undefined);
  try {
    return toResponse(await answered, method);
  } catch (error) {
    // The visitor has left, so nobody reads this answer. The host would log a rejection as an error of the app's route.
    if (signal.aborted) return new Response(null, { status: 499 });
    throw error;
  }
}
