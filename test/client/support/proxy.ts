import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { type AddressInfo, connect, type Socket } from "node:net";
import { onTestFinished } from "vitest";

interface Rules {
  /** Refuses upgrades, as many company proxies do. */
  blockWebSockets?: boolean;
  /** Holds event streams back, as a virus scanner does. */
  bufferStreams?: boolean;
  /** Answers everything with 503 and this Retry-After. */
  busy?: string;
}

const CORS = { "access-control-allow-origin": "*", "access-control-expose-headers": "retry-after" };

/** A network between a client and a node on loopback, whose faults a test switches on and off. */
export async function startProxy(nodeUrl: string, rules: Rules = {}) {
  const port = Number(new URL(nodeUrl).port);
  const sockets = new Set<Socket>();
  const requests: { url: string }[] = [];
  const track = (socket: Socket) => {
    sockets.add(socket);
    return socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  };

  const server = createServer((request, response) => {
    const { url = "", method, headers } = request;
    requests.push({ url });
    if (rules.busy && method !== "OPTIONS")
      return response.writeHead(503, { "retry-after": rules.busy, ...CORS }).end();
    const upstream = forward({ host: "127.0.0.1", port, path: url, method, headers, agent: false }, (answer) => {
      if (rules.bufferStreams && answer.headers["content-type"]?.includes("event-stream")) return;
      response.writeHead(answer.statusCode ?? 502, answer.headers).flushHeaders();
      answer.on("error", () => response.destroy()).pipe(response);
    });
    upstream.on("error", () => response.destroy());
    response.on("close", () => upstream.destroy());
    request.pipe(upstream);
  });
  server.on("connection", track);
  const tunnels = new Set<Socket>();
  server.on("upgrade", (request, socket: Socket) => {
    requests.push({ url: request.url ?? "" });
    if (rules.blockWebSockets) return socket.end("HTTP/1.1 403 Forbidden\r\n\r\n");
    const upstream = track(connect(port, "127.0.0.1"));
    const lines = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}\r\n`);
    upstream.write(`GET ${request.url} HTTP/1.1\r\n${lines.join("")}\r\n`);
    socket.pipe(upstream).pipe(socket);
    upstream.on("close", () => socket.destroy());
    tunnels.add(upstream);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    server.close();
    cut();
  });
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    rules,
    requests,
    count: (path: string) => requests.filter(({ url }) => url.startsWith(path)).length,
    cut,
    /** Open WebSockets stay open, but nothing more reaches the client. */
    silence: () => {
      for (const upstream of tunnels) upstream.unpipe();
    },
  };
}
