import { parseJson } from "../shared/json.ts";
import type { Api } from "./api.ts";
import { BusyError, StreamEnded, unauthorized } from "./errors.ts";
import { sleep } from "./timers.ts";
import { BY_COOKIE } from "./tokens.ts";
import type { ClientOptions, Frame, TransportName } from "./types.ts";

export interface Link {
  api: Api;
  token: string;
  cursor: string;
  signal: AbortSignal;
  WebSocket: ClientOptions["WebSocket"];
  onFrame(frame: Frame): void;
  /** Set by a transport that can take a new token without reconnecting. */
  renew?(token: string): void;
}

const POLL_WAIT_SECONDS = 25;

function streamPath(api: Api, path: string, cursor: string): string {
  return api.inboxPath(path, `cursor=${encodeURIComponent(cursor)}`);
}

function websocket(link: Link): Promise<void> {
  return new Promise((resolve, reject) => {
    const url = link.api.url(streamPath(link.api, "ws", link.cursor)).replace(/^http/, "ws");
    const socket = new (link.WebSocket ?? WebSocket)(url) as WebSocket;
    socket.onopen = () => {
      if (link.token === BY_COOKIE) return;
      link.renew = (token) => socket.send(JSON.stringify({ action: "auth", token }));
      link.renew(link.token);
    };
    socket.onmessage = ({ data }) => {
      try {
        link.onFrame(parseJson(data));
      } catch (error) {
        reject(error);
      }
    };
    socket.onerror = () => reject(new Error("the WebSocket failed"));
    socket.onclose = ({ code }) => {
      if (code === 4401) reject(unauthorized("The server refused the token."));
      else if (code === 1012 || code === 1013) reject(new BusyError(503));
      else resolve();
    };
    // A dead peer never answers the closing handshake, so this does not wait for it.
    link.signal.addEventListener("abort", () => {
      socket.close();
      resolve();
    });
  });
}

/** Read through fetch: EventSource is missing in Node, hides the status, and cannot send a header. */
async function sse({ api, token, cursor, signal, onFrame }: Link): Promise<void> {
  const response = await api.send(streamPath(api, "api/stream", cursor), token, { signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  let data = "";
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    const lines = (rest + chunk.value).split(/\r?\n/);
    rest = lines.pop() ?? "";
    for (const line of lines) {
      if (line.startsWith("data:")) data += `${line.slice(5)}\n`;
      if (line !== "" || data === "") continue;
      onFrame(parseJson(data));
      data = "";
    }
  }
  throw new StreamEnded();
}

/** Polls without waiting until it has caught up, and then supplies the `ready` and `ping` that polls lack. */
async function poll({ api, token, cursor, signal, onFrame }: Link): Promise<void> {
  let live = false;
  while (!signal.aborted) {
    const askedAt = Date.now();
    const path = `${streamPath(api, "api/poll", cursor)}&wait=${live ? POLL_WAIT_SECONDS : 0}`;
    const response = await api.send(path, token, { signal });
    const answer = parseJson<{ events: Frame[]; cursor: string; unread: number }>(await response.text());
    const quiet = answer.events.length === 0;
    cursor = answer.cursor;
    for (const frame of answer.events) onFrame(frame);
    onFrame({ event: quiet && !live ? "ready" : "ping", cursor, unread: answer.unread });
    // A proxy that cuts every wait short must not make this spin.
    if (quiet && live) await sleep(askedAt + 1000 - Date.now(), signal);
    live ||= quiet;
  }
}

/** Each delivers frames until its connection ends or `signal` aborts. */
export const TRANSPORTS: Record<TransportName, (link: Link) => Promise<void>> = { websocket, sse, poll };

/** The best first. */
export const TRANSPORT_NAMES = Object.keys(TRANSPORTS) as TransportName[];
