import { BRAND_SETTINGS } from "../config/channels.ts";
import type { Env } from "../config/env.ts";
import { readSettings } from "../config/setting.ts";
import type { Content } from "../messages/channel.ts";
import { type RenderRequest, renderContent } from "../messages/templates/render.ts";
import { brandOf } from "../messages/tenant.ts";
import { BUILT_IN_CHANNELS } from "./built-in.ts";

export type Render = (request: RenderRequest) => Content;

/** `renderContent`, in the markup of the request's channel. */
export function renderMessage(request: RenderRequest, brand?: Partial<RenderRequest>): Content {
  const dialect = BUILT_IN_CHANNELS.find(({ name }) => name === request.channel)?.markup;
  return renderContent(Object.assign({ dialect }, request, brand));
}

/** `renderMessage`, with what the settings say of the app. */
export function createRenderer(env: Env): Render {
  const brand = readSettings(env, BRAND_SETTINGS);
  return (request) => renderMessage(request, brandOf(brand, request.tenant));
}
