// Socket.IO on its Postgres adapter. The trigger NOTIFYs in the adapter's own format, so no process sits in between.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { createAdapter } from "@socket.io/postgres-adapter";
import pg from "pg";
import { Server } from "socket.io";

const http = createServer();
const io = new Server(http, { transports: ["websocket"], serveClient: false });
io.adapter(createAdapter(new pg.Pool({ connectionString: process.env.DATABASE_URL })));
// Its documentation advises dropping the request to save memory.
io.engine.on("connection", (connection) => {
  connection.request = null;
});
io.on("connection", (socket) => void socket.join(String(socket.handshake.auth.room)));

await once(http.listen({ host: "127.0.0.1", port: 0, backlog: 65_535 }), "listening");
console.log(`listening at http://127.0.0.1:${(http.address() as AddressInfo).port}`);
