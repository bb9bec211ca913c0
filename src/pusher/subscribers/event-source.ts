import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import type { FastifyInstance } from "fastify";
import { endEventStream, eventStreamHeaders } from "../../http/event-stream.ts";
import { PgbellError } from "../../shared/errors.ts";
import { checkChannelName } from "../protocol/limits.ts";
import { isPublic } from "../protocol/names.ts";
import type { Service } from "../service.ts";
import { Subscriber } from "./subscriber.ts";

class EventSourceReader extends Subscriber {
  readonly #service: Service;
  readonly #response: ServerResponse;
  readonly #headers: OutgoingHttpHeaders;

  /** The caller has counted it with `runtime.sockets.take()`. It releases that count when it ends. */
  constructor(service: Service, response: ServerResponse, headers: OutgoingHttpHeaders) {
    super(response, "eventStream");
    this.#service = service;
    this.#response = response;
    this.#headers = headers;
    service.registry.subscribers.add(this);
    response.once("close", () => this.#drop());
  }

  protected get isOpen(): boolean {
    return !this.#response.writableEnded && !this.#response.destroyed;
  }

  /** The headers wait until now, so that the client's `open` means that it misses nothing from here on. */
  confirmed(): void {
    if (this.#response.headersSent) return;
    this.#response.writeHead(200, this.#headers).write("retry: 1000\n\n");
  }

  refused(): void {
    this.end();
  }

  heartbeat(): void {
    if (this.#response.headersSent && this.isOpen) this.#response.write(":\n\n");
  }

  /** EventSource reconnects after a stream that ends, but gives up after an error status. */
  end(): void {
    this.#drop();
    this.confirmed();
    endEventStream(this.#response);
  }

  #drop(): void {
    if (this.#service.registry.drop(this)) this.#service.runtime.sockets.release();
  }
}

export function declareEventSource(app: FastifyInstance, service: Service): void {
  const { runtime, settings, registry } = service;
  const schema = { summary: "A public channel as server-sent events" };
  // A wildcard, since the router holds a named parameter to 100 characters.
  app.get<{ Params: { key: string; "*": string } }>(
    "/app/:key/channels/*",
    { schema, exposeHeadRoute: false },
    async (request, reply) => {
      if (request.params.key !== settings.app.key) {
        throw new PgbellError("app_unknown", "No app has this key.", {
          hint: "Put the value of PUSHER_APP_KEY or REVERB_APP_KEY in the URL.",
          status: 404,
        });
      }
      const channel = checkChannelName(request.params["*"]);
      if (!isPublic(channel)) {
        throw new PgbellError("channel_not_public", "Only a public channel can be read as an event stream.", {
          hint: "Subscribe with Echo or a Pusher client.",
          status: 403,
        });
      }
      if (request.raw.socket.destroyed) return reply.hijack();
      runtime.sockets.take();
      const reader = new EventSourceReader(service, reply.raw, eventStreamHeaders(reply));
      reply.hijack();
      if (runtime.stopping.aborted || service.reporter.conflict) reader.end();
      else registry.join(reader, channel);
      return reply;
    },
  );
}
