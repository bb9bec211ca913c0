// The usual recipe: a row trigger NOTIFYs the row, and a bare Fastify server passes the text on.
// It checks no token, counts nothing and cannot resume. The recipient leads the payload, so nothing is parsed.
import websocket from "@fastify/websocket";
import Fastify from "fastify";
import postgres from "postgres";
import type { WebSocket } from "ws";

const sockets = new Map<string, Set<WebSocket>>();
const app = Fastify();
await app.register(websocket);
app.get<{ Querystring: { user: string } }>("/ws", { websocket: true }, (socket, request) => {
  const { user } = request.query;
  sockets.set(user, (sockets.get(user) ?? new Set()).add(socket));
  socket.on("close", () => sockets.get(user)?.delete(socket));
  socket.send("ready");
});

await postgres(process.env.DATABASE_URL ?? "").listen("rows", (payload) => {
  const space = payload.indexOf(" ");
  for (const socket of sockets.get(payload.slice(0, space)) ?? []) socket.send(payload.slice(space + 1));
});
console.log(`listening at ${await app.listen({ host: "127.0.0.1", port: 0, backlog: 65_535 })}`);
