import type { FastifyInstance } from "fastify";
import type { Runtime } from "../runtime.ts";

export async function registerPlayground(_app: FastifyInstance, _runtime: Runtime): Promise<void> {}
