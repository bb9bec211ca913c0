import type { EventEmitter } from "node:events";
import type { FastifyInstance } from "fastify";
import type { Runtime } from "../runtime.ts";

export type PusherOptions = Record<never, never>;
export type PusherEvents = Record<never, never>;

/** Answers whether the Pusher protocol is turned on. */
export async function registerPusher(
  _app: FastifyInstance,
  _runtime: Runtime,
  _events: Pick<EventEmitter<PusherEvents>, "emit" | "listenerCount">,
): Promise<boolean> {
  return false;
}
