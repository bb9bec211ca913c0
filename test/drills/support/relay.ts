import { once } from "node:events";
import { connect, createServer } from "node:net";
import { cleanUp } from "../../support/cleanup.ts";

/** A loopback address that leads to the database at `url`, until a drill cuts, silences or redirects it. */
export async function startRelay(url) {
  const sockets = new Set();
  let target = url;
  let silent = false;
  const track = (socket) => {
    sockets.add(socket);
    return socket.on("error", () => {}).on("close", () => sockets.delete(socket));
  };
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    track(client);
    if (silent) return;
    if (!target) return client.destroy();
    const { hostname: host, port } = new URL(target);
    const upstream = track(connect({ host, port, noDelay: true, allowHalfOpen: true }));
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      from.pipe(to);
      from.on("close", () => from.silenced || to.end());
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const relay = {
    url: Object.assign(new URL(url), { hostname: "127.0.0.1", port: server.address().port }).href,

    /** Closes every connection, and leads new ones to `next`, or nowhere. */
    redirect(next) {
      target = next;
      for (const socket of sockets) socket.destroy();
    },

    /** Open connections carry nothing ever again, not even their end. Nor do new ones, until `heal`. */
    silence() {
      silent = true;
      for (const socket of sockets) Object.assign(socket.unpipe().pause(), { silenced: true });
    },

    /** Holds back what open connections carry while `work` runs, and then passes it on. */
    async delay(work) {
      const held = [...sockets];
      for (const socket of held) socket.cork();
      await work();
      for (const socket of held) socket.uncork();
    },

    heal() {
      silent = false;
    },
  };
  cleanUp(() => {
    relay.redirect();
    server.close();
  });
  return relay;
}
