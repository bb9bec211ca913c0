import { BRAND_SETTINGS, CHANNEL_SETTINGS } from "../config/channels.ts";
import type { Env } from "../config/env.ts";
import { readSettings } from "../config/setting.ts";
import { invalidDefinition } from "../define/check.ts";
import type { Channel, Message, Outcome } from "../messages/channel.ts";
import type { Definitions } from "../messages/definitions.ts";
import { audienceOf } from "../messages/templates/audience.ts";
import type { RenderRequest } from "../messages/templates/render.ts";
import { brandOf } from "../messages/tenant.ts";
import { attempt } from "./attempt.ts";
import { BUILT_IN_CHANNELS } from "./built-in.ts";
import { type ChannelDefinition, needsOf, type OpenChannel, openIfSet } from "./definition.ts";
import { watchForOutages } from "./outages.ts";
import { createOutbound } from "./outbound/client.ts";
import { checkChannel, loadChannels } from "./own.ts";
import { createRenderer, type Render } from "./render.ts";

const DEFINITIONS: readonly ChannelDefinition[] = BUILT_IN_CHANNELS;

export interface Channels {
  /** The channels that are on. */
  names: readonly string[];
  warningsOf(name: string): readonly string[];
  /** Which provider a fault of the account pauses; nothing for the whole channel. */
  providerOf(message: Message): string | undefined;
  render: Render;
  /** For a request of one row. Only rows with equal texts may share a digest. It never throws. */
  audienceOf(request: RenderRequest): string;
  /** One attempt. It never rejects, ends when `signal` aborts, and its error text holds no secret. */
  send(message: Message, signal: AbortSignal): Promise<Outcome>;
  /** Ends the connections that are kept for the next message. */
  disconnect(): Promise<void>;
  close(): Promise<void>;
}

/** Cause and remedy for a delivery on a channel that is not on. */
export function whyChannelIsOff(name: string): string {
  const known = DEFINITIONS.find((definition) => definition.name === name);
  if (known) return `The channel "${name}" is off. Set ${needsOf(known)}.`;
  return `There is no channel "${name}". Check its spelling, or add it with PGBELL_CHANNELS_MODULE.`;
}

/** A built-in channel that is off here may be on for another node. */
export function checkChannelNames(definitions: Definitions, { names }: Channels): void {
  const known = [...new Set(["inbox", ...DEFINITIONS.map(({ name }) => name), ...names])];
  for (const type of definitions.types) {
    const unknown = definitions.channelsOf(type).find((name) => !known.includes(name));
    if (unknown === undefined) continue;
    throw invalidDefinition(
      `The definition of "${type}" names the channel "${unknown}", which pgbell does not know.`,
      `Use one of ${known.join(", ")}, or give the node that channel.`,
    );
  }
}

/** The built-in channels that have settings, then the module's, then `own`. A later one replaces its namesake. */
export async function openChannels(env: Env, own: readonly Channel[] = []): Promise<Channels> {
  const settings = readSettings(env, CHANNEL_SETTINGS);
  const brand = readSettings(env, BRAND_SETTINGS);
  const render = createRenderer(env);
  const builtIn: (Channel & OpenChannel)[] = [];
  for (const definition of DEFINITIONS) {
    const channel = openIfSet(env, definition);
    if (channel) builtIn.push({ name: definition.name, ...channel, send: watchForOutages(channel) });
  }
  const all: Channel[] = [...builtIn];
  for (const channel of [...(settings.module ? await loadChannels(settings.module) : []), ...own]) {
    checkChannel(channel);
    all.push(channel);
  }
  const byName = new Map(all.map((channel) => [channel.name, channel]));
  const outbound = createOutbound(settings.allowPrivateUrls ? { allows: () => true } : {});
  const builtInNamed = (name: string): OpenChannel | undefined => builtIn.find((one) => one === byName.get(name));
  return {
    names: [...byName.keys()],
    warningsOf: (name) => builtInNamed(name)?.warnings ?? [],
    providerOf: (message) => builtInNamed(message.channel)?.providerOf?.(message),
    render,
    audienceOf: (request) => audienceOf({ ...request, ...brandOf(brand, request.tenant) }),
    async send(message, signal) {
      const channel = byName.get(message.channel);
      if (!channel) return { status: "failed", error: whyChannelIsOff(message.channel) };
      const address = message.address.trim();
      const trimmed = address === message.address ? message : { ...message, address };
      return attempt(channel, trimmed, { signal, http: (request) => outbound.request(request, signal) });
    },
    async disconnect() {
      outbound.close();
      await Promise.allSettled(builtIn.map(async (channel) => channel.close?.()));
    },
    async close() {
      outbound.close();
      await Promise.allSettled(all.map(async (channel) => channel.close?.()));
    },
  };
}
