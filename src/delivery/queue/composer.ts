// Renders a delivery's message.

import type { Profile } from "../../define/types.ts";
import { boundedRow } from "../../messages/bounded-row.ts";
import type { Message } from "../../messages/channel.ts";
import { callCode, type Definitions, mergeProfiles } from "../../messages/definitions.ts";
import { isObject, parseWithStoredDigits } from "../../messages/json.ts";
import { invalidOption, textOption } from "../../messages/options.ts";
import type { RenderRequest } from "../../messages/templates/render.ts";
import { threadOf } from "../../messages/templates/wording.ts";
import { tenantOf } from "../../messages/tenant.ts";
import type { Channels } from "../../side-channels/index.ts";
import type { DeliveryEvent } from "../events.ts";
import type { UnsubscribeLinks } from "../unsubscribe/links.ts";
import { templateAddress } from "./decide.ts";
import type { Delivery, Route, Row, Shared } from "./facts.ts";
import { RenderTime } from "./render-time.ts";

const MAX_ADDRESS_LENGTH = 8192;
/** No preference can name a longer type. */
const MAX_TYPE_BYTES = 2048;
/** How long the rows of one digest may take to tell who reads them. */
const AUDIENCE_MS = 250;

export function profileOf({ profile, found }: Delivery): RenderRequest["profile"] {
  const stored = profile === null ? null : (parseWithStoredDigits(profile) as Profile);
  return found ? mergeProfiles(stored, found) : stored;
}

export class Composer {
  readonly #channels: Channels;
  readonly #links: UnsubscribeLinks;
  readonly #renderTime = new RenderTime();
  readonly #definitions: Definitions;
  readonly #codeTimeoutMs: number;

  constructor(channels: Channels, links: UnsubscribeLinks, definitions: Definitions, codeTimeoutMs: number) {
    this.#definitions = definitions;
    this.#codeTimeoutMs = codeTimeoutMs;
    this.#channels = channels;
    this.#links = links;
  }

  /** The time until a slow message may be rendered again. */
  get slowWaitMs(): number {
    return this.#renderTime.waitMs;
  }

  /** `Situation.audienceOf`, for one digest. */
  audiences(channel: string, { templates, tenants }: Shared): (row: Row, delivery: Delivery) => string | undefined {
    let deadline: number | undefined;
    return (row, delivery) => {
      deadline ??= performance.now() + AUDIENCE_MS;
      if (performance.now() > deadline) return undefined;
      if (templates.length === 0) return "";
      const { recipient, locale } = delivery;
      const profile = profileOf(delivery);
      const notifications = [boundedRow(row.json ?? "{}")];
      return this.#channels.audienceOf({
        channel,
        templates,
        notifications,
        recipient,
        profile,
        tenant: tenantOf(delivery.tenant, tenants?.[delivery.tenant ?? ""]),
        locale: locale ?? "",
        timeLimitMs: AUDIENCE_MS,
      });
    };
  }

  /** Gives undefined if the template is slow, and slow ones have had their share of the time. A faulty one throws. */
  async compose(
    { id, channel, notifications }: DeliveryEvent,
    delivery: Delivery,
    { route, rows }: { route: Route; rows: Row[] },
    shared: Shared,
  ): Promise<Message | undefined> {
    const { recipient, isSibling, lastOutcome } = delivery;
    const profile = profileOf(delivery);
    const newest = rows.at(-1) as Row;
    const options = newest.options ?? {};
    if (!isObject(options)) throw invalidOption(`_delivery.${channel}`, "an object");
    const locale = textOption(options, "locale") ?? textOption(route.options, "locale") ?? delivery.locale ?? "";
    const mutable = rows.filter(({ isLocked, type }) => !isLocked && Buffer.byteLength(type) <= MAX_TYPE_BYTES);
    const tenant = tenantOf(delivery.tenant, shared.tenants?.[delivery.tenant ?? ""]);
    const types = [...new Set(mutable.map(({ type }) => type))];
    const unsubscribeUrl = recipient
      ? this.#links.urlFor({ recipient, channel, types, tenant: tenant?.id })
      : undefined;
    const thread = threadOf(notifications);
    const unfollowUrl = recipient && thread ? this.#links.unfollowUrlFor({ recipient, ...thread }) : undefined;
    let request: RenderRequest = {
      channel,
      recipient,
      locale,
      unsubscribeUrl,
      unfollowUrl,
      notifications,
      tenant,
      profile,
      options,
      templates: shared.templates,
      routeOptions: route.options,
      address: route.address,
      withoutCopies: isSibling,
    };
    if (rows.some(({ type }) => this.#definitions.has(type))) {
      request = await callCode("The renderer", this.#codeTimeoutMs, () => this.#definitions.withWords(request));
    }
    const content = this.#renderTime.spend(`${channel} ${newest.type}`, (timeLimitMs) =>
      this.#channels.render(Object.assign(request, { timeLimitMs })),
    );
    if (!content) return undefined;

    const rendered = recipient && lastOutcome !== "moved" ? textOption(content.options, "address") : undefined;
    if (recipient && rendered === undefined && templateAddress(newest.type, shared) === route.address) {
      throw invalidOption("address", "filled in by the data");
    }
    const address = rendered ?? route.address;
    if (address.length > MAX_ADDRESS_LENGTH) throw invalidOption("address", `within ${MAX_ADDRESS_LENGTH} characters`);
    return Object.assign(
      { id, address, channel, recipient, locale, unsubscribeUrl, unfollowUrl, notifications, tenant: tenant?.id },
      content,
    );
  }
}
