import type { EventEmitter } from "node:events";
import type { FastifyInstance } from "fastify";
import { readDeliverySettings } from "../config/delivery.ts";
import { invalidSetting } from "../config/env.ts";
import type { Channel } from "../messages/channel.ts";
import { AttemptCounts } from "../runtime/attempt-counts.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Log } from "../shared/log.ts";
import { checkChannelNames, openChannels, whyChannelIsOff } from "../side-channels/index.ts";
import { registerBounces } from "./bounces.ts";
import { registerDevices } from "./devices.ts";
import type { Announce, DeliveryEvents } from "./events.ts";
import { QueueStore } from "./queue/store.ts";
import { runWorker } from "./queue/worker.ts";
import { UnsubscribeLinks } from "./unsubscribe/links.ts";
import { registerUnsubscribe } from "./unsubscribe/routes.ts";

export type { DeliveryEvents };

/** A listener that throws or rejects affects neither the delivery nor other listeners. */
function announcer(events: Pick<EventEmitter, "rawListeners">, log: Log): Announce {
  return (name, event) => {
    for (const listener of events.rawListeners(name)) {
      (async () => listener.call(events, event))().catch((err) => log.error({ err }, `A listener of "${name}" threw`));
    }
  };
}

export async function registerDelivery(
  app: FastifyInstance,
  runtime: Runtime,
  ownChannels: readonly Channel[] | undefined,
  events: Pick<EventEmitter, "rawListeners">,
): Promise<AttemptCounts> {
  const { env, db, log, definitions } = runtime;
  const settings = readDeliverySettings(env);
  const channels = await openChannels(env, ownChannels);
  checkChannelNames(definitions, channels);
  const missing = settings.channels?.find((name) => !channels.names.includes(name));
  if (missing) throw invalidSetting(`PGBELL_DELIVERY_CHANNELS names "${missing}".`, whyChannelIsOff(missing));
  const unrated = [...(settings.rates?.keys() ?? [])].find((name) => !channels.names.includes(name));
  // Nodes may share their settings and differ in their channels.
  if (unrated) log.warn(`PGBELL_DELIVERY_RATES names "${unrated}", which this node does not have.`);
  const names = [...new Set(settings.channels ?? channels.names)];
  for (const warning of names.flatMap(channels.warningsOf)) log.warn(warning);

  const links = new UnsubscribeLinks(db, settings.publicUrl);
  await registerUnsubscribe(app, runtime, links);
  await registerBounces(app, runtime);
  await registerDevices(app, runtime);
  const announce = announcer(events, log);
  const attempts = new AttemptCounts(names);
  const store = new QueueStore(db, settings, definitions);
  let shifts = 0;
  runtime.inEachShift((shift) => {
    const untilEnded = runWorker(shift, { store, channels, served: names, announce, attempts, links });
    shifts++;
    shift.onStop(async () => {
      await untilEnded();
      if (--shifts === 0) await (runtime.stopping.aborted ? channels.close() : channels.disconnect());
    });
  });
  runtime.onStop(async () => {
    if (shifts === 0) await channels.close();
  });
  return attempts;
}
