// /pgbell-sw.js, which an app's service worker loads with importScripts(). The DOM's types, which the other browser
// code needs, cannot be mixed with a worker's, so the little that is used is described here.

interface WorkerEvent {
  waitUntil(work: Promise<unknown>): void;
}

interface WorkerScope {
  registration: ServiceWorkerRegistration;
  clients: {
    matchAll(options: object): Promise<{ url: string; focus(): Promise<unknown> }[]>;
    openWindow(url: string): Promise<unknown>;
  };
  addEventListener(type: "push", listener: (event: WorkerEvent & { data: { json(): unknown } | null }) => void): void;
  addEventListener(
    type: "notificationclick",
    listener: (event: WorkerEvent & { notification: Notification }) => void,
  ): void;
  addEventListener(type: "message", listener: (event: WorkerEvent & MessageEvent) => void): void;
}

// All in one function, since an imported script shares its names with the app's worker.
((worker: WorkerScope): void => {
  /** Nothing for a push of another shape, which is the app's own to show. */
  function read(data: { json(): unknown } | null): Record<string, string | undefined> | undefined {
    try {
      const push = Object.entries(data?.json() ?? {}).filter(([, value]) => typeof value === "string");
      return push.some(([key]) => key === "title") ? Object.fromEntries(push) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Without a link, any tab of the app will do. */
  async function open(link: string): Promise<unknown> {
    const tabs = await worker.clients.matchAll({ type: "window", includeUncontrolled: true });
    const url = /^https?:\/\//i.test(link) ? link : undefined;
    const tab = tabs.find((candidate) => url === undefined || candidate.url === url);
    return tab ? tab.focus() : worker.clients.openWindow(url ?? "/");
  }

  /** As the client reads the answer of a token route. Undefined if it tells nothing. */
  async function isSignedIn(url: string): Promise<boolean | undefined> {
    const response = await fetch(url, { credentials: "include", cache: "no-store" }).catch(() => undefined);
    if (!response) return undefined;
    const isSignInPage = response.redirected && response.headers.get("content-type")?.includes("html");
    if (isSignInPage || [204, 401, 403].includes(response.status)) return false;
    return response.ok || undefined;
  }

  async function endIfSignedOut(url: string, endpoint: string, waitMs: number): Promise<void> {
    await new Promise((resolve) => setTimeout(resolve, waitMs));
    const subscription = await worker.registration.pushManager.getSubscription();
    if (subscription?.endpoint !== endpoint || (await isSignedIn(url)) !== false) return;
    for (const shown of await worker.registration.getNotifications()) {
      if (typeof shown.data?.pgbellUrl === "string") shown.close();
    }
    await subscription.unsubscribe();
  }

  // From src/client/element/preferences/push-subscription.ts: a question, which brings a port, or the news that a page is gone.
  worker.addEventListener("message", (event) => {
    const { pgbellSessionUrl: url, endpoint, waitMs } = Object(event.data);
    if (typeof url !== "string") return;
    const [port] = event.ports;
    event.waitUntil(port ? isSignedIn(url).then((is) => port.postMessage(is)) : endIfSignedOut(url, endpoint, waitMs));
  });

  worker.addEventListener("push", (event) => {
    const push = read(event.data);
    if (!push) return;
    const { title, body = "", url = "", icon, tag } = push;
    // Without `renotify`, a push that takes the place of one with its tag would do so in silence.
    const options = { body: title ? body : "", icon, tag, renotify: Boolean(tag), data: { pgbellUrl: url } };
    event.waitUntil(worker.registration.showNotification(title || body, options));
  });

  worker.addEventListener("notificationclick", (event) => {
    const link: unknown = event.notification.data?.pgbellUrl;
    if (typeof link !== "string") return;
    event.notification.close();
    event.waitUntil(open(link));
  });
})(self as unknown as WorkerScope);
