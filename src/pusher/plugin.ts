import type { EventEmitter } from "node:events";
import type { FastifyInstance } from "fastify";
import { type PusherSettings, readPusherSettings } from "../config/pusher.ts";
import { REVERB_SERVER_SETTINGS, readAsLaravel, readReverbSettings } from "../config/reverb.ts";
import type { MemberChange } from "../feed/channel-messages.ts";
import { whenDue } from "../runtime/jobs.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { declareHttpApi } from "./api/routes.ts";
import { declareAuthRoutes } from "./auth/auth-routes.ts";
import { MembershipReporter } from "./channels/membership-reporter.ts";
import { Registry } from "./channels/registry.ts";
import { dispatchChannelEvents } from "./events/dispatch.ts";
import { Publisher } from "./events/publisher.ts";
import { runPresenceHook } from "./hooks/presence-hook.ts";
import { startQueueJob } from "./hooks/queue-job.ts";
import { sendWebhooks } from "./hooks/webhooks.ts";
import type { Service } from "./service.ts";
import { declareEventSource } from "./subscribers/event-source.ts";
import { declareSocketRoute } from "./subscribers/socket-route.ts";

const PRUNE_INTERVAL_MS = 10_000;

export interface PresenceEvent {
  channel: string;
  userId: string;
  userInfo: unknown;
}

/** Every node emits these events, for the members of all nodes. */
export interface PusherEvents {
  "presence.join": [PresenceEvent];
  "presence.leave": [PresenceEvent];
}

type Emitter = Pick<EventEmitter<PusherEvents>, "emit">;

function emitPresence(events: Emitter, { log }: Runtime, { kind, channel, userId, userInfo }: MemberChange): void {
  try {
    events.emit(kind === "member_added" ? "presence.join" : "presence.leave", { channel, userId, userInfo });
  } catch (error) {
    log.error({ err: error }, "A listener of presence threw");
  }
}

function warnOfUnusedSettings({ env, log, isStandalone }: Runtime, settings: PusherSettings | undefined): void {
  const { reverb, warnings } = readReverbSettings(env, isStandalone);
  const given: string[] = Object.entries(REVERB_SERVER_SETTINGS).flatMap(([key, { name }]) =>
    key in reverb ? name : [],
  );
  if (env.PGBELL_ECHO_TYPES) given.push("PGBELL_ECHO_TYPES");
  if (!settings) warnings.push(...given.map((name) => `${name} has no effect without PUSHER_APP_* or REVERB_APP_*`));
  if (settings && (readAsLaravel(env, "REVERB_APP_KEY") ?? settings.app.key) !== settings.app.key) {
    warnings.push(
      "REVERB_APP_ID, REVERB_APP_KEY and REVERB_APP_SECRET are ignored. PUSHER_APP_* go first, unless BROADCAST_CONNECTION is reverb.",
    );
  }
  for (const warning of warnings) {
    // The logger of a host application has no level while it is off.
    if ("level" in log && log.level) log.warn(warning);
    else process.emitWarning(warning, "PgbellWarning");
  }
}

async function declareRoutes(app: FastifyInstance, service: Service): Promise<void> {
  declareSocketRoute(app, service);
  declareEventSource(app, service);
  await app.register(async (scope) => declareHttpApi(scope, service));
  // A host's root may have an /up of its own.
  if (service.runtime.isStandalone || app.prefix.length > 1) {
    app.get("/up", { schema: { summary: "Reverb: 200 while the process runs" } }, async () => ({ health: "OK" }));
  }
}

/** Answers whether the Pusher protocol is turned on. */
export async function registerPusher(app: FastifyInstance, runtime: Runtime, events: Emitter): Promise<boolean> {
  // `pgbell.broadcast` fills the cache whether or not the protocol is on.
  whenDue(
    runtime,
    "Pruning cached events",
    "channel_pruning_due_at",
    async () => {
      await runtime.db.sql`select pgbell.prune_channels()`;
      return false;
    },
    { needsTable: false, restMs: PRUNE_INTERVAL_MS },
  );
  const settings = readPusherSettings(runtime.env);
  warnOfUnusedSettings(runtime, settings);
  if (!settings) return false;
  if (!runtime.background) {
    runtime.log.warn("The Pusher protocol is off on this node, since it needs one that stays up.");
    return false;
  }

  const { webhookUrl } = settings;
  const presenceHook = startQueueJob(runtime, "Running the presence hook", "presence_hook_due_at", () =>
    runPresenceHook(runtime),
  );
  const webhooks = webhookUrl
    ? startQueueJob(
        runtime,
        "Sending Pusher webhooks",
        "channel_webhooks_due_at",
        async () => !reporter.conflict && sendWebhooks(runtime, settings, webhookUrl),
      )
    : undefined;
  const onWritten = (): void => {
    runtime.feed.wake();
    webhooks?.wake();
  };
  const registry = new Registry(settings.maxMembers);
  const publisher = new Publisher(runtime, settings.app.id, onWritten);
  const reporter: MembershipReporter = new MembershipReporter(runtime, settings, registry, onWritten);
  const service: Service = { runtime, settings, registry, publisher, reporter };
  whenDue(
    runtime,
    "Clearing the members of dead nodes",
    "lease_clearing_due_at",
    async () => {
      reporter.clearExpired();
      return false;
    },
    { needsTable: false },
  );

  dispatchChannelEvents(service, (change) => {
    presenceHook.wake();
    emitPresence(events, runtime, change);
  });

  let reporting: Promise<void> | undefined;
  let heartbeat: NodeJS.Timeout | undefined;
  runtime.beforeStart(() => reporter.start());
  runtime.onStart(() => {
    reporting = reporter.run();
    heartbeat = setInterval(
      () => {
        for (const subscriber of registry.subscribers) subscriber.heartbeat();
      },
      (settings.reverb.pingIntervalSeconds ?? runtime.settings.pingIntervalSeconds) * 1000,
    );
  });
  runtime.onStop(async () => {
    clearInterval(heartbeat);
    for (const subscriber of registry.subscribers) subscriber.end("shutdown");
    await Promise.all([reporting, publisher.finish()]);
    await Promise.all([presenceHook.finish(), webhooks?.finish()]);
  });

  await declareRoutes(app, service);
  if (settings.reverb.path)
    await app.register((scope) => declareRoutes(scope, service), { prefix: settings.reverb.path });
  await app.register(async (scope) => declareAuthRoutes(scope, service));
  return true;
}
