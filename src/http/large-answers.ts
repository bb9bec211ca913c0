import { Socket } from "node:net";
import type { FastifyReply } from "fastify";
import { FairSemaphore } from "../db/fair-semaphore.ts";
import { type Recipient, recipientKey } from "../shared/recipient.ts";

const LARGE_BYTES = 512 * 1024;
const LARGE_ANSWERS_AT_ONCE = 12;
const STALLED_READER_MS = 10_000;

type Body = Buffer | string;

/** Bounds the memory of large responses that wait for slow clients: each recipient gets one at a time. */
export class LargeAnswers {
  readonly #turns = new FairSemaphore(LARGE_ANSWERS_AT_ONCE);

  /** The body to send. `read` must change nothing: a large body that has to wait is dropped, and read again in its turn. */
  async read(recipient: Recipient, { raw }: Pick<FastifyReply, "raw">, read: () => Promise<Body>): Promise<Body> {
    const key = recipientKey(recipient.type, recipient.id);
    let body: Body | undefined = await read();
    if (body.length < LARGE_BYTES) return body;
    let release = this.#turns.tryTake(key, 1);
    if (!release) {
      body = undefined;
      release = await this.#turns.take(key, 1);
    }
    if (raw.destroyed) {
      release();
      return Buffer.alloc(0);
    }
    raw.once("close", release);
    body ??= await read();
    // A response that app.inject() made has no real socket.
    const stalled = (): void => void raw.destroy();
    if (raw.socket instanceof Socket) raw.setTimeout(STALLED_READER_MS, stalled);
    return body;
  }
}
