import { BRAND_SETTINGS } from "../config/channels.ts";
import type { Env } from "../config/env.ts";
import { readSettings } from "../config/setting.ts";
import type { Database } from "../db/database.ts";
import { FairSemaphore } from "../db/fair-semaphore.ts";
import type { InboxWords, Profile } from "../define/types.ts";
import { messageOf } from "../shared/errors.ts";
import { memberTexts } from "../shared/json-text.ts";
import type { Log } from "../shared/log.ts";
import type { Recipient } from "../shared/recipient.ts";
import { callCode, type Definitions, mergeProfiles } from "./definitions.ts";
import { notificationRow } from "./json.ts";
import { chooseTemplate, type TemplateRow } from "./templates/choose.ts";
import type { InboxText, Reader } from "./templates/rows.ts";
import { MAX_INBOX_BODY_LENGTH, MAX_SUBJECT_LENGTH } from "./templates/wording.ts";
import { type Brand, brandOf, tenantOf } from "./tenant.ts";
import { cut, oneLine } from "./text.ts";
import { TextSources } from "./text-sources.ts";
import { TimeSlices } from "./time-slices.ts";

export const MAX_TEMPLATED_ROW_BYTES = 1024 * 1024;
/** Rows longer than this are parsed one at a time. */
const LARGE_ROW_LENGTH = 64 * 1024;
const RENDERS_AT_ONCE = 16;
const RENDERS_PER_TEMPLATE = 4;
const ROW_TIME_MS = 250;
/** A caller that has waited this long goes without the text of rows that take more than `QUICK_SLICES`. */
const PATIENCE_MS = 1000;
/** In slices and not in time, so that one pause for garbage collection cannot cost a quick row its text. */
const QUICK_SLICES = 5;
const WARNING_INTERVAL_MS = 60_000;

/** Undefined for a row that is too large or came without its data. */
function identify(row: string): { id: string; type: string } | undefined {
  if (row.length > MAX_TEMPLATED_ROW_BYTES) return undefined;
  const columns = memberTexts(row);
  const type: unknown = columns.has("data") && JSON.parse(columns.get("type") ?? "null");
  return typeof type === "string" ? { type, id: JSON.parse(columns.get("id") ?? "null") } : undefined;
}

/**
 * Gives rows their `pgbell_text`. Templates run in slices of time, and take turns, so that a slow one holds up only
 * the rows that it is for.
 */
export class InboxTexts {
  readonly #sources: TextSources;
  readonly #definitions: Definitions;
  readonly #brand: Brand;
  readonly #log: Log;
  readonly #turns = new FairSemaphore(RENDERS_AT_ONCE);
  readonly #slices = new TimeSlices();
  readonly #warnedAt = new Map<string, number>();
  #renderer: Promise<typeof import("./templates/inbox-text.ts")> | undefined;

  constructor(db: Database, env: Env, log: Log, definitions: Definitions) {
    this.#definitions = definitions;
    this.#sources = new TextSources(db);
    this.#brand = readSettings(env, BRAND_SETTINGS);
    this.#log = log;
  }

  /** The same rows, as JSON text and in order. It never rejects: a row whose text cannot be made stays as it is. */
  async addTo(rows: readonly string[], recipient: Recipient, askedLocale: string | undefined): Promise<string[]> {
    const result = [...rows];
    try {
      const named = rows.map(identify);
      const known = named.filter((one) => one !== undefined);
      const [{ templates, tenants, profile: stored }, found] = await Promise.all([
        this.#sources.read(
          recipient,
          known.map(({ type }) => type),
          known.map(({ id }) => id),
        ),
        this.#findRecipient(recipient),
      ]);
      this.#renderer ??= import("./templates/inbox-text.ts");
      const { renderInboxText } = await this.#renderer;
      const profile = mergeProfiles(stored, found);
      const locale = askedLocale ?? profile.locale ?? "";
      const readerOf = (index: number): Reader => {
        const [tenantId, storedTenant] = tenants?.[named[index]?.id ?? ""] ?? [];
        const tenant = tenantOf(tenantId, storedTenant);
        return { ...brandOf(this.#brand, tenant), locale, recipient, profile, tenant };
      };
      const fromCode = await Promise.all(
        rows.map((row, index) => this.#fromCode(named[index]?.type, row, readerOf(index))),
      );
      const patientUntil = performance.now() + PATIENCE_MS;
      for (const [index, row] of rows.entries()) {
        const type = named[index]?.type;
        let text = fromCode[index];
        const template =
          text === undefined && type !== undefined && chooseTemplate(templates, { type, channel: "inbox", locale });
        if (template) {
          const begin = () => renderInboxText(template, notificationRow(row), readerOf(index));
          text = await this.#render(template, row.length > LARGE_ROW_LENGTH, patientUntil, begin);
        }
        if (text) result[index] = `${row.slice(0, row.lastIndexOf("}"))},"pgbell_text":${JSON.stringify(text)}}`;
      }
    } catch (error) {
      this.#warn("The inbox's templates could not be read", error);
    }
    return result;
  }

  /** The inbox does without what `recipient()` cannot tell in time. */
  async #findRecipient(recipient: Recipient): Promise<Profile | undefined> {
    if (!this.#definitions.findsRecipients) return undefined;
    return callCode("recipient()", PATIENCE_MS, () => this.#definitions.findRecipient(recipient)).catch((error) => {
      this.#warn("A recipient could not be looked up for the inbox", error);
      return undefined;
    });
  }

  /** Undefined leaves the row to a template, and null leaves it without a text. */
  async #fromCode(type: string | undefined, row: string, reader: Reader): Promise<InboxWords | null | undefined> {
    if (type === undefined || !this.#definitions.has(type)) return undefined;
    try {
      const words = await callCode("The renderer", PATIENCE_MS, () =>
        this.#definitions.inboxWords(notificationRow(row), reader),
      );
      if (!words) return undefined;
      const { title = "", body, url } = words;
      return { title: cut(oneLine(title), MAX_SUBJECT_LENGTH), body: body && cut(body, MAX_INBOX_BODY_LENGTH), url };
    } catch (error) {
      this.#warn(`A row of the type ${JSON.stringify(type)} got no words in the inbox`, error);
      return null;
    }
  }

  async #render(
    { type, locale }: TemplateRow,
    isLarge: boolean,
    patientUntil: number,
    begin: () => Iterator<void, InboxText>,
  ): Promise<InboxText | undefined> {
    const name = `${JSON.stringify(type)} in the locale ${JSON.stringify(locale)}`;
    const [key, share] = isLarge ? ["large rows", 1] : [name, RENDERS_PER_TEMPLATE];
    let spentMs = 0;
    let slices = 0;
    const spend = (ms: number): void => {
      spentMs += ms;
      const isLate = ++slices > QUICK_SLICES && performance.now() > patientUntil;
      if (isLate || spentMs > ROW_TIME_MS) throw new Error("It took too long.");
    };
    try {
      return await this.#turns.run(key, share, () => this.#slices.run(key, begin(), spend));
    } catch (error) {
      this.#warn(`The inbox's template for ${name} failed`, error);
      return undefined;
    }
  }

  #warn(message: string, error: unknown): void {
    const now = performance.now();
    if (now - (this.#warnedAt.get(message) ?? -WARNING_INTERVAL_MS) < WARNING_INTERVAL_MS) return;
    this.#warnedAt.set(message, now);
    this.#log.warn({ cause: messageOf(error) }, message);
  }
}
