import type { Context } from "../context.ts";
import {
  canPush,
  checkSessionAfterLeaving,
  deviceAt,
  findSubscription,
  findWorker,
  inTurn,
  pushError,
  rememberedEndpoints,
  SESSION_WAIT_MS,
  subscribe,
} from "./push-subscription.ts";

const hadUser = new WeakSet<Element>();

/** A signed-out page has no token to delete its device with. The node learns from the push service that the subscription has ended. */
async function endPushes(context: Context, subscription: PushSubscription): Promise<void> {
  await subscription.unsubscribe();
  for (const shown of (await (await findWorker(context))?.getNotifications()) ?? []) {
    if (typeof shown.data?.pgbellUrl === "string") shown.close();
  }
}

async function matchUser(context: Context, signedIn: boolean): Promise<void> {
  const { client } = context;
  const remembered = rememberedEndpoints();
  if (remembered.length === 0) return;
  const devices = signedIn ? await client.getDevices() : undefined;
  const own = remembered.filter((endpoint) => devices?.items.some(({ address }) => address === endpoint));
  const subscription = await findSubscription(context);
  if (subscription) {
    if (own.includes(subscription.endpoint)) return checkSessionAfterLeaving(context, subscription.endpoint);
    if (!remembered.includes(subscription.endpoint)) return;
    await endPushes(context, subscription);
  }
  if (context.signal.aborted || own.length === 0 || !devices?.vapid_public_key || Notification.permission !== "granted")
    return;
  const renewed = await subscribe(context, devices.vapid_public_key);
  for (const ended of own) if (ended !== renewed) await client.removeDevice(deviceAt(ended));
}

/** An app often removes its bell at sign-out, perhaps just before its server has ended the session. */
async function matchUserAfterRemoval(context: Context): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, SESSION_WAIT_MS));
  if (context.host.isConnected || rememberedEndpoints().length === 0) return;
  await context.client.checkUser();
  await inTurn(() =>
    matchUser(context, true).catch((error) => (error.status === 401 ? matchUser(context, false) : undefined)),
  );
}

/** Ends this browser's pushes when their user is no longer the one signed in, and resumes them when they are back. */
export function keepPushesWithUser(context: Context): void {
  const { client, host, signal, emit } = context;
  if (!canPush(context) || signal.aborted) return;
  let signedIn: boolean | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const match = (): void => {
    inTurn(async () => signal.aborted || matchUser(context, signedIn === true)).catch((cause) => {
      if (!signal.aborted) emit("error", pushError(context, cause));
    });
  };
  const onState = (): void => {
    const { connection } = client.state;
    const now = connection === "live";
    // A sign-out makes a new context. Within one, "unauthorized" after "live" is only a token that has expired.
    if (signedIn || signedIn === now || !(now || connection === "unauthorized")) return;
    signedIn = now;
    clearTimeout(timer);
    if (now) hadUser.add(host);
    if (hadUser.has(host)) match();
    else timer = setTimeout(match, SESSION_WAIT_MS);
  };
  signal.addEventListener("abort", client.subscribe(onState));
  signal.addEventListener("abort", () => host.isConnected || matchUserAfterRemoval(context).catch(console.warn));
  onState();
}
