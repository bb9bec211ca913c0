import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { type ClientOptions, createClient } from "../../../src/client/index.ts";

function signal<T = void>() {
  let fire!: (value: T) => void;
  const fired = new Promise<T>((resolve) => {
    fire = resolve;
  });
  return { fire, fired };
}

export function openClient(options: ClientOptions, onFinished = onTestFinished) {
  const timing = { minBackoffMs: 10, maxBackoffMs: 50, confirmMs: 30_000, ...options.timing };
  const client = createClient({ WebSocket, ...options, timing });
  onFinished(() => client.close());
  return client;
}

/** Subscribes for the rest of the test, and keeps every state that a user could have seen. */
export function observe<State>(
  store: { state: State; subscribe(listener: (state: State) => void): () => void },
  onFinished = onTestFinished,
) {
  const history: State[] = [];
  const stop = store.subscribe((state) => history.push(state));
  onFinished(stop);
  const until = (holds: (state: State) => unknown) =>
    new Promise<State>((resolve, reject) => {
      if (holds(store.state)) return resolve(store.state);
      const timer = setTimeout(() => reject(new Error(`Never ${holds}, in ${JSON.stringify(store.state)}`)), 30_000);
      const unsubscribe = store.subscribe((state) => {
        if (!holds(state)) return;
        clearTimeout(timer);
        unsubscribe();
        resolve(state);
      });
    });
  return { history, until, stop };
}

export const isLive = (state) => state.connection === "live" && !state.loading;
export const titles = (state) => state.items.map((row) => row.data.title);

/** A real fetch, in which a test can stop the next matching request before it leaves, or its answer before it arrives. */
export function gatedFetch() {
  const gates: { pattern: RegExp; stage: string; pass(): Promise<void> }[] = [];
  const passGate = async (url: string, stage: string) => {
    const at = gates.findIndex((gate) => gate.stage === stage && gate.pattern.test(url));
    if (at >= 0) await gates.splice(at, 1)[0].pass();
  };
  return {
    fetch: (async (url: string, init: RequestInit) => {
      await passGate(url, "request");
      const response = await fetch(url, init);
      await passGate(url, "answer");
      return response;
    }) as typeof fetch,
    hold(stage: "request" | "answer", pattern: RegExp) {
      const reached = signal();
      const verdict = signal<Error | undefined>();
      const pass = async () => {
        reached.fire();
        const error = await verdict.fired;
        if (error) throw error;
      };
      gates.push({ pattern, stage, pass });
      return {
        reached: reached.fired,
        release: () => verdict.fire(undefined),
        fail: () => verdict.fire(new TypeError("fetch failed")),
      };
    },
  };
}

export function nextNotification(client) {
  const next = signal<{ id: string; data: Record<string, unknown> }>();
  const stop = client.onNotification(next.fire);
  return next.fired.finally(stop);
}
