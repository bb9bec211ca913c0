import type { PgbellError } from "../../../shared/errors.ts";
import type { Device } from "../../types.ts";
import type { Context } from "../context.ts";

const STORAGE_KEY = "pgbell:push";
/** So many users of one browser get their pushes back when they sign in again. */
const MAX_REMEMBERED = 10;
/** How long an app may take to find its session after a start, or to end it after a sign-out. */
export const SESSION_WAIT_MS = 3000;

/** The endpoints that the switch has registered from this browser. Any other subscription is the app's own. */
export function rememberedEndpoints(): string[] {
  try {
    return localStorage.getItem(STORAGE_KEY)?.split(" ").filter(Boolean) ?? [];
  } catch {
    return [];
  }
}

function remember(endpoint: string): void {
  const endpoints = [...new Set([endpoint, ...rememberedEndpoints()])].slice(0, MAX_REMEMBERED);
  try {
    localStorage.setItem(STORAGE_KEY, endpoints.join(" "));
  } catch {
    // Storage is full or forbidden. Pushes work without it.
  }
}

export function canPush({ has }: Context): boolean {
  return has("push") && Boolean(globalThis.PushManager && navigator.serviceWorker);
}

function workerUrlOf({ host }: Context): string {
  return host.getAttribute("push") || "/sw.js";
}

export function pushError(context: Context, cause: unknown): PgbellError {
  const { messageOf, PgbellError } = context.shared;
  if (cause instanceof PgbellError) return cause;
  return new PgbellError("push_failed", `The browser could not change its push subscription: ${messageOf(cause)}`, {
    hint: `Check that ${workerUrlOf(context)} is a service worker on this page's origin.`,
    status: 0,
    cause,
  });
}

export function deviceAt(endpoint: string): Device {
  return { channel: "webpush", subscription: { endpoint } };
}

/** A worker that the page has registered itself keeps its own options. */
export async function findWorker(context: Context): Promise<ServiceWorkerRegistration | undefined> {
  const { href } = new URL(workerUrlOf(context), document.baseURI);
  const all = await navigator.serviceWorker.getRegistrations();
  return all.find(({ active, waiting, installing }) => (active ?? waiting ?? installing)?.scriptURL === href);
}

export async function findSubscription(context: Context): Promise<PushSubscription | null | undefined> {
  return (await findWorker(context))?.pushManager.getSubscription();
}

async function activeWorker(context: Context): Promise<ServiceWorkerRegistration> {
  const registration = (await findWorker(context)) ?? (await navigator.serviceWorker.register(workerUrlOf(context)));
  const worker = registration.active ?? registration.waiting ?? registration.installing;
  while (worker && !registration.active) {
    if (worker.state === "redundant") throw new Error("the service worker did not install");
    await new Promise((resolve) => worker.addEventListener("statechange", resolve, { once: true }));
  }
  return registration;
}

/** A sign-out may load a page without a bell, so the worker checks the session whenever this page is left. */
export async function checkSessionAfterLeaving(context: Context, endpoint: string): Promise<void> {
  const { sessionUrl } = context.client;
  const worker = (await findWorker(context))?.active;
  if (!sessionUrl || !worker) return;
  const message = { pgbellSessionUrl: new URL(sessionUrl, document.baseURI).href, endpoint, waitMs: SESSION_WAIT_MS };
  // An app may add credentials to its page's requests. The worker would then take every user for signed out.
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = ({ data: seesSession }) =>
    seesSession && addEventListener("pagehide", () => worker.postMessage(message));
  worker.postMessage(message, [port2]);
}

/** Subscribes this browser, and registers it as a device of the user. Answers its endpoint. */
export async function subscribe(context: Context, key: string): Promise<string> {
  const { pushManager } = await context.shared.withDeadline(activeWorker(context));
  const options = { userVisibleOnly: true, applicationServerKey: key };
  const subscription = await pushManager.subscribe(options).catch(async (error) => {
    // A subscription that was made with another key is in the way.
    const old = error.name === "InvalidStateError" && (await pushManager.getSubscription());
    if (!old) throw error;
    await old.unsubscribe();
    return pushManager.subscribe(options);
  });
  // The user may have changed while the browser asked.
  if (context.signal.aborted) throw new Error("the user has changed");
  await context.client.addDevice({ channel: "webpush", subscription: subscription.toJSON() });
  remember(subscription.endpoint);
  await checkSessionAfterLeaving(context, subscription.endpoint);
  return subscription.endpoint;
}

/** The tabs and bells of a site share one subscription, so they change it in turn. */
export function inTurn<T>(work: () => Promise<T>): Promise<T> {
  return navigator.locks.request(STORAGE_KEY, work) as Promise<T>;
}
