import type { EventEmitter } from "node:events";
import type { FastifyInstance } from "fastify";
import type { Runtime } from "../runtime.ts";

export type DeliveryOptions = Record<never, never>;
export type DeliveryEvents = Record<never, never>;

export async function registerDelivery(
  _app: FastifyInstance,
  _runtime: Runtime,
  _options: DeliveryOptions,
  _events: Pick<EventEmitter<DeliveryEvents>, "emit" | "listenerCount">,
): Promise<void> {}
