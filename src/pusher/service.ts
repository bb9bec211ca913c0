import type { PusherSettings } from "../config/pusher.ts";
import type { Runtime } from "../runtime.ts";
import type { Publisher } from "./publisher.ts";
import type { Registry } from "./registry.ts";

/** What the routes of the Pusher protocol share. */
export interface Service {
  runtime: Runtime;
  settings: PusherSettings;
  registry: Registry;
  publisher: Publisher;
}
