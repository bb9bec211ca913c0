import { Socket } from "node:net";
import type { ClientOptions } from "./connect.ts";

const CANCEL_REQUEST_CODE = 80_877_102;

function isCancelRequest(data: unknown): data is Buffer {
  return Buffer.isBuffer(data) && data.length >= 16 && data.readInt32BE(4) === CANCEL_REQUEST_CODE;
}

/** The driver half-closes the socket of a cancel request, which makes PgBouncer 1.18 exit. This one lets the peer close. */
class PatientSocket extends Socket {
  override end(data?: unknown): this {
    if (isCancelRequest(data)) this.write(data);
    else if (Buffer.isBuffer(data)) super.end(data);
    else super.end();
    return this;
  }
}

/** For a client with a query timeout that talks to a pooler. It has no effect under TLS. */
export const POOLER_OPTIONS: ClientOptions = {
  socket: ({ path }, host, port) => new PatientSocket().setNoDelay().connect(path ? { path } : { host, port }),
};
