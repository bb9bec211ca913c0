import { WebSocket } from "ws";
import { cleanUp } from "./cleanup.ts";
import { Mailbox } from "./mailbox.ts";

/** A WebSocket whose parsed frames can be awaited. A frame's own text is in its hidden property `text`. */
export class InboxSocket extends Mailbox {
  constructor(url, { keepPings = false, ...options } = {}) {
    super();
    this.socket = new WebSocket(url, options);
    this.socket.on("error", (error) => this.end(error.message));
    this.socket.on("message", (data) => {
      const frame = Object.defineProperty(JSON.parse(data), "text", { value: data.toString() });
      if (keepPings || frame.event !== "ping") this.push(frame);
    });
    /** Resolves with the close code. */
    this.closed = new Promise((resolve) => {
      this.socket.on("close", (code, reason) => {
        this.end(`closed with ${code} ${reason}`);
        resolve(code);
      });
    });
    cleanUp(() => this.socket.terminate());
  }

  get cursor() {
    return this.all.at(-1)?.cursor;
  }

  untilReady() {
    return this.until((frame) => frame.event === "ready");
  }

  send(message) {
    this.socket.send(JSON.stringify(message));
  }

  async close() {
    this.socket.terminate();
    await this.closed;
  }
}
