// A node's side of the notifications that the app defines in code. Every call of the app's functions is made here.
import { parseData } from "../define/schema.ts";
import type {
  ActionContext,
  AnyDefinition,
  AnyNotifications,
  ChannelRule,
  DigestContext,
  InboxWords,
  MessageWords,
  Profile,
  RecipientDetails,
  RenderContext,
} from "../define/types.ts";
import { codeOf, messageOf } from "../shared/errors.ts";
import type { Recipient } from "../shared/recipient.ts";
import type { NotificationRow, Options } from "./channel.ts";
import { isObject, textOf, withPlainNumbers } from "./json.ts";
import { hasOtherReaders, NO_LINKS, separatingOptions } from "./templates/audience.ts";
import { LAYOUT, type TemplateRow } from "./templates/choose.ts";
import type { RenderRequest } from "./templates/render.ts";

const MAX_PART_LENGTH = 2_000_000;

type Reading = Pick<RenderRequest, "recipient" | "profile" | "locale" | "tenant">;

/** One of the app's functions threw, hung or gave nonsense. Another try may go better. */
export class CodeFault extends Error {}

/** Rejects with a `CodeFault`, unless the data failed its schema, which it would do again. */
export async function callCode<Value>(name: string, limitMs: number, call: () => Value): Promise<Awaited<Value>> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`it gave no answer within ${limitMs / 1000} s`)), limitMs).unref();
  });
  try {
    return await Promise.race([call(), late]);
  } catch (cause) {
    if (cause instanceof CodeFault || codeOf(cause) === "data_invalid") throw cause;
    throw new CodeFault(`${name} failed: ${messageOf(cause)}`, { cause });
  } finally {
    clearTimeout(timer);
  }
}

/** What the person has stored goes first. */
export function mergeProfiles(stored: Profile | null | undefined, found: Profile | undefined): Profile {
  return {
    name: stored?.name ?? found?.name,
    locale: stored?.locale ?? found?.locale,
    timezone: stored?.timezone ?? found?.timezone,
    data: { ...found?.data, ...stored?.data },
  };
}

export function addressesOf(found: RecipientDetails | undefined, channel: string): string[] {
  return [found?.addresses?.[channel]].flat().map(textOf).filter(Boolean);
}

/** Plain JavaScript may give anything, such as a React element in place of its HTML. */
function checkWords<Words extends object>(given: Words, texts: readonly (keyof Words & string)[]): Words {
  if (!isObject(given)) throw new Error(`it must give an object with any of ${texts.join(", ")}`);
  const present = texts.filter((key) => given[key] !== undefined && given[key] !== null);
  const unfit = present.find((key) => typeof given[key] !== "string" || given[key].length > MAX_PART_LENGTH);
  if (unfit) throw new Error(`its ${unfit} must be a text of up to ${MAX_PART_LENGTH} characters`);
  return Object.fromEntries(present.map((key) => [key, given[key]])) as Words;
}

const typeOf = ({ value }: NotificationRow): string => textOf(value.type);

export class Definitions {
  readonly #byType: ReadonlyMap<string, AnyDefinition>;
  readonly #recipient: AnyNotifications["recipient"];
  readonly types: readonly string[];

  constructor(notifications?: AnyNotifications) {
    this.#byType = new Map(Object.entries(notifications?.definitions ?? {}));
    this.#recipient = notifications?.recipient;
    this.types = [...this.#byType.keys()];
  }

  get findsRecipients(): boolean {
    return this.#recipient !== undefined;
  }

  get isEmpty(): boolean {
    return this.types.length === 0 && !this.findsRecipients;
  }

  has(type: string): boolean {
    return this.#byType.has(type);
  }

  renders(type: string, channel: string): boolean {
    return this.#byType.get(type)?.channels?.[channel]?.render !== undefined;
  }

  /** The channels that a type names, also as fallbacks. */
  channelsOf(type: string): string[] {
    const { channels = {} } = this.#byType.get(type) ?? {};
    const fallbacks = Object.values<ChannelRule>(channels).flatMap(({ fallback = "none" }) =>
      fallback === "none" ? [] : fallback,
    );
    return [...Object.keys(channels), ...fallbacks];
  }

  typesWithAction(action: string): string[] {
    return this.types.filter((type) => Object.hasOwn(this.#byType.get(type)?.actions ?? {}, action));
  }

  /** Where every row has a renderer, no template of the channel has a say, not even on the address. */
  templatesFor(types: readonly string[], channel: string, templates: TemplateRow[]): TemplateRow[] {
    const isRendered = types.length > 0 && types.every((type) => this.renders(type, channel));
    return isRendered ? templates.filter((one) => one.channel === "inbox" || one.type === LAYOUT) : templates;
  }

  async findRecipient({ type, id }: Recipient): Promise<RecipientDetails | undefined> {
    const found = await this.#recipient?.({ type, id });
    return found ? { ...found, ...checkWords(found, ["name", "locale", "timezone"]) } : undefined;
  }

  /** The row's data as its schema gives it. Throws `data_invalid`. */
  dataOf(row: NotificationRow): Promise<unknown> {
    return parseData(typeOf(row), this.#byType.get(typeOf(row))?.data, withPlainNumbers(row).data);
  }

  /** Undefined if the type has no renderer for the inbox. Throws `data_invalid` if the row fails its schema. */
  async inboxWords(row: NotificationRow, reading: Reading): Promise<InboxWords | undefined> {
    return this.#inboxWords(await this.#contextOf(row, reading));
  }

  /** The options of the row's renderer on which the rows of a digest must agree. Throws `data_invalid`. */
  async readersOf(row: NotificationRow, channel: string, reading: Reading): Promise<Options> {
    const own = this.#byType.get(typeOf(row))?.channels?.[channel];
    const context = await this.#contextOf(row, reading);
    const options = (await own?.render?.(context))?.options;
    return isObject(options) ? separatingOptions(channel, options, own?.renderDigest !== undefined) : {};
  }

  /** The request with what the app's renderers make of it, which `renderContent` takes in place of templates. */
  async withWords(request: RenderRequest): Promise<RenderRequest> {
    const { channel, notifications: rows } = request;
    const types = [...new Set(rows.map(typeOf))];
    if (!types.some((type) => this.has(type))) return request;
    const contexts = await Promise.all(rows.map((row) => this.#contextOf(row, request)));
    const own = types.length === 1 ? this.#byType.get(types[0] as string)?.channels?.[channel] : undefined;
    const renderer = channel === "inbox" ? undefined : rows.length > 1 ? own?.renderDigest : own?.render;
    const inboxWords = await Promise.all(
      // A message with words of its own does not fail with those of the inbox, nor a digest with those of one row.
      contexts.map((context) =>
        this.#inboxWords(context).catch((error) => (renderer || rows.length > 1 ? undefined : Promise.reject(error))),
      ),
    );
    const worded = { ...request, inboxWords, templates: this.templatesFor(types, channel, [...request.templates]) };
    if (!renderer && rows.length === 1) return worded;
    if (!renderer) {
      // The rows of a digest agree on their readers, and it goes where each would have gone.
      const readers = await this.readersOf(rows.at(-1) as NotificationRow, channel, request);
      return { ...worded, readers };
    }

    const notifications = contexts.map(({ notification }) => notification);
    const context = { ...contexts.at(-1), notifications } as DigestContext;
    const render = async ({ unsubscribeUrl, unfollowUrl }: Partial<RenderRequest>): Promise<MessageWords> => {
      const given = await renderer.call(own, { ...context, unsubscribeUrl, unfollowUrl });
      const words = checkWords(given, ["subject", "text", "html", "url"]);
      return { ...words, options: isObject(given.options) ? given.options : {} };
    };
    const words = await render(request);
    // Only the options tell who else reads the message, and its words may hold the link by then.
    const isShared = hasOtherReaders(request, { ...words.options, ...request.routeOptions, ...request.options });
    return { ...worded, words: (request.unsubscribeUrl || request.unfollowUrl) && isShared ? await render({}) : words };
  }

  async run(
    action: string,
    row: NotificationRow,
    recipient: Recipient,
    claims: ActionContext["claims"],
  ): Promise<void> {
    const { data, notification } = await this.#contextOf(row, {});
    await this.#byType.get(typeOf(row))?.actions?.[action]?.run({ data, notification, recipient, claims });
  }

  async #contextOf(row: NotificationRow, { recipient, profile, locale, tenant }: Reading): Promise<RenderContext> {
    const data = await this.dataOf(row);
    return {
      data,
      notification: { ...row.value, data } as RenderContext["notification"],
      recipient: { ...profile, ...(recipient ?? { type: "", id: "" }) },
      locale: locale || undefined,
      tenant,
      ...NO_LINKS,
    };
  }

  async #inboxWords(context: RenderContext): Promise<InboxWords | undefined> {
    const inbox = this.#byType.get(context.notification.type)?.channels?.inbox;
    return inbox?.render && checkWords(await inbox.render(context), ["title", "body", "url"]);
  }
}
